"""The means, noises and kernels of the pooled model.

Each sees u, the age over the oldest age, as (n, 1). Means give retention, and noises its variance.
Their parameters are in units of `span`, the way to the threshold, so that all are of order one.
"""

import copy
from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest import _checks
from gptest._arrays import Floats
from gptest.errors import InputError

KERNELS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": None}
MOST_DEGREE = 8
_LEAST_NOISE = 1e-8  # in span squared; simulated curves may have none


def _parameter(values: Any) -> torch.nn.Parameter:
    return torch.nn.Parameter(torch.tensor(np.asarray(values, float)))


class LinearInItsTerms(gpytorch.means.Mean):  # type: ignore[misc]
    """Begins at the weighted least-squares fit to `y`."""

    def __init__(self, terms: Callable[[Tensor], Tensor], u: Floats, y: Floats, weights: Floats, span: float):
        super().__init__()
        self.terms, self.span = terms, span
        design = terms(torch.from_numpy(u)[:, None]).numpy() * weights[:, None]
        self.coefficients = _parameter(np.linalg.lstsq(design, y * weights, rcond=1e-9)[0] / span)
        self.misfit = float(((design @ self.coefficients.detach().numpy() * span - y * weights) ** 2).sum())

    def forward(self, u: Tensor) -> Tensor:
        return self.terms(u) @ self.coefficients * self.span


class TwoLines(gpytorch.means.Mean):  # type: ignore[misc]
    """Two straight lines that meet at a knee."""

    def __init__(self, u: Floats, y: Floats, weights: Floats, span: float) -> None:
        super().__init__()

        def through(knee: float) -> LinearInItsTerms:
            return LinearInItsTerms(lambda at: self.terms(at, torch.tensor(knee)), u, y, weights, span)

        knee = min(np.linspace(0.1, 0.9, 17).tolist(), key=lambda knee: through(knee).misfit)
        self.coefficients, self.span = through(knee).coefficients, span
        self.raw_knee = _parameter(np.log(knee / (1 - knee)))

    @staticmethod
    def terms(u: Tensor, knee: Tensor) -> Tensor:
        return torch.cat([torch.ones_like(u), u, (u - knee).clamp(min=0)], -1)

    def forward(self, u: Tensor) -> Tensor:
        return self.terms(u, self.raw_knee.sigmoid()) @ self.coefficients * self.span


class Given(gpytorch.means.Mean):  # type: ignore[misc]
    """A user's function of age, with nothing to learn."""

    def __init__(self, name: str, function: Callable[[Floats], Any], oldest: float) -> None:
        super().__init__()
        self.name, self.function, self.oldest = name, function, oldest

    def forward(self, u: Tensor) -> Tensor:
        ages = u[..., 0].numpy() * self.oldest
        try:
            values = np.broadcast_to(np.asarray(self.function(ages), float), ages.shape).copy()
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Your {self.name} must take an array of ages, and return one as long: {error}"
            ) from error
        if not np.isfinite(values).all() or (self.name == "noise" and values.min() <= 0):
            raise InputError(
                f"Your {self.name} gave {values.min():g}. It must be finite, and a noise above 0."
            )
        return torch.from_numpy(values)


class GrowingNoise(gpytorch.Module):  # type: ignore[misc]
    """h1 u + h2, or h1 u^p + h2. gpytorch has no noise that is a function of the input."""

    def __init__(self, early: float, late: float, span: float, power: bool) -> None:
        super().__init__()
        self.span = span
        self.logs = _parameter(np.log(np.array([late, early]) / span**2 + 100 * _LEAST_NOISE))
        self.log_power = _parameter(0.7) if power else torch.zeros((), dtype=torch.float64)

    def forward(self, u: Tensor) -> Tensor:
        h1, h2 = self.logs.exp()
        grown = u[..., 0].clamp(min=1e-12) ** self.log_power.clamp(max=2.5).exp()
        return torch.as_tensor((h1 * grown + h2 + _LEAST_NOISE) * self.span**2)


def build_mean(
    mean: object, degree: int | None, u: Floats, y: Floats, weights: Floats, span: float, oldest: float
) -> torch.nn.Module:
    if degree is not None and mean not in (None, "polynomial"):
        raise InputError("degree goes with the polynomial mean. Leave one of the two out.")
    if (own := _own("mean", mean, oldest)) is not None:
        return own
    name = _checks.choice(
        "mean", mean or ("quadratic" if degree is None else "polynomial"), ("quadratic", "polynomial", "knee")
    )
    if name == "knee":
        return TwoLines(u, y, weights, span)
    highest = _checks.count("degree", 2 if degree is None else degree, most=MOST_DEGREE)
    powers = torch.tensor([0, 2] if name == "quadratic" else range(highest + 1))
    return LinearInItsTerms(lambda at: at**powers, u, y, weights, span)


def build_noise(noise: object, early: float, late: float, span: float, oldest: float) -> torch.nn.Module:
    if (own := _own("noise", noise, oldest)) is not None:
        return own
    return GrowingNoise(early, late, span, _checks.choice("noise", noise, ("linear", "power")) == "power")


def build_kernel(kernel: object, variance: float) -> gpytorch.kernels.Kernel:
    if isinstance(kernel, gpytorch.kernels.Kernel):
        return copy.deepcopy(kernel).double()
    nu = KERNELS[_checks.choice("kernel", kernel, KERNELS)]
    by_log = {"transform": torch.exp, "inv_transform": torch.log}
    length = {"lengthscale_constraint": gpytorch.constraints.Positive(**by_log)}
    base = gpytorch.kernels.RBFKernel(**length) if nu is None else gpytorch.kernels.MaternKernel(nu, **length)
    scaled = gpytorch.kernels.ScaleKernel(
        base, outputscale_constraint=gpytorch.constraints.Positive(**by_log)
    ).double()
    base.lengthscale, scaled.outputscale = torch.tensor([0.3, variance], dtype=torch.float64)
    return scaled


def _own(name: str, given: object, oldest: float) -> torch.nn.Module | None:
    if isinstance(given, torch.nn.Module):
        return copy.deepcopy(given).double()
    return Given(name, given, oldest) if callable(given) else None
