"""One GP over all readings. Those at one age collapse exactly to their count, mean and sum of squares."""

import math
from dataclasses import dataclass
from typing import Self

import gpytorch
import numpy as np
import torch
from scipy import optimize
from torch import Tensor

from gptest._arrays import Floats
from gptest.errors import FitError

SEARCH_POINTS = 200
MOST_POINTS = 1000  # of the final GP


@dataclass(frozen=True)
class Collapsed:
    """A row for each distinct age. `squares` is the sum of squares around `mean`."""

    u: Tensor
    count: Tensor
    mean: Tensor
    squares: Tensor

    @classmethod
    def of(cls, u: Floats, y: Floats) -> Self:
        distinct, index, count = np.unique(u, return_inverse=True, return_counts=True)
        mean = np.bincount(index, y) / count
        columns = distinct[:, None], count.astype(float), mean, np.bincount(index, (y - mean[index]) ** 2)
        return cls(*map(torch.from_numpy, columns))

    def bins(self, most: int) -> tuple[Tensor, Tensor]:
        """The bin of each row, and the age of each bin."""
        rows = len(self.u)
        index = torch.arange(rows) * min(most, rows) // rows
        return index, (torch.bincount(index, self.u[:, 0]) / torch.bincount(index))[:, None]


class LatentCurve(gpytorch.models.ExactGP):  # type: ignore[misc]
    """The latent curve's departure from the prior mean, given the collapsed readings."""

    def __init__(
        self, u: Tensor, residuals: Tensor, variances: Tensor, kernel: gpytorch.kernels.Kernel
    ) -> None:
        with gpytorch.settings.min_fixed_noise(double_value=1e-20):
            super().__init__(u, residuals, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(variances))
        self.kernel = kernel

    def forward(self, u: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(torch.zeros_like(u[..., 0]), self.kernel(u))


class PooledGP(torch.nn.Module):
    def __init__(
        self, data: Collapsed, mean: torch.nn.Module, noise: torch.nn.Module, kernel: gpytorch.kernels.Kernel
    ):
        super().__init__()
        self.data, self.mean, self.noise, self.kernel = data, mean, noise, kernel

    def _binned(self, index: Tensor, bins: int) -> tuple[Tensor, Tensor, Tensor]:
        """Each bin's residual and its variance, and the log likelihood of the readings around those.

        Within a bin the departure from the mean counts as constant, which is exact for a bin of one age.
        """
        data = self.data
        residual, noise = data.mean - self.mean(data.u), self.noise(data.u)
        weight, empty = data.count / noise, torch.zeros(bins, dtype=torch.float64)
        total = empty.index_add(0, index, weight)
        centre = empty.index_add(0, index, weight * residual) / total
        within = data.squares / noise + weight * (residual - centre[index]) ** 2 + data.count * noise.log()
        return (
            centre,
            1 / total,
            -(within.sum() + total.log().sum() + data.count.sum() * math.log(2 * math.pi)) / 2,
        )

    def log_likelihood(self, most: int = MOST_POINTS) -> Tensor:
        """Of all the readings."""
        index, u = self.data.bins(most)
        residuals, variances, around = self._binned(index, len(u))
        covariance = self.kernel(u).to_dense() + torch.diag(variances)
        with torch.no_grad():
            root = torch.linalg.cholesky(covariance)
            weights = torch.cholesky_solve(residuals[:, None], root)[:, 0]
            value = -residuals @ weights / 2 - root.diagonal().log().sum()
        if not torch.is_grad_enabled():
            return torch.as_tensor(around + value)
        # The known gradient, which costs a third of differentiating through the factorisation.
        pull = (
            (weights.outer(weights) - torch.cholesky_inverse(root)) * covariance
        ).sum() / 2 - weights @ residuals
        return torch.as_tensor(around + value + pull - pull.detach())

    def learn(self) -> None:
        """Maximise the marginal likelihood: roughly on few bins, then on many."""
        learnt = [p for p in self.parameters() if p.requires_grad]
        scale = float(self.data.count.sum()) ** 0.5

        def assign(vector: Floats) -> None:
            torch.nn.utils.vector_to_parameters(torch.from_numpy(vector.copy()), learnt)

        def loss(vector: Floats, most: int) -> tuple[float, Floats]:
            assign(vector)
            try:
                value = -self.log_likelihood(most) / scale
            except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
                return 1e12, np.zeros_like(vector)
            slopes = torch.cat(
                [g.flatten() for g in torch.autograd.grad(value, learnt, materialize_grads=True)]
            )
            sound = bool(value.isfinite() & slopes.isfinite().all())
            return (value.item(), slopes.numpy()) if sound else (1e12, np.zeros_like(vector))

        if not learnt:
            return
        best = torch.nn.utils.parameters_to_vector(learnt).detach().numpy()
        limits = optimize.Bounds(best - 12, best + 12)
        for most in (50, SEARCH_POINTS) if len(self.data.u) > 50 else (50,):
            options = {"maxfun": 80 if most == 50 else 40, "ftol": 1e-7, "maxcor": 20}
            with torch.enable_grad():
                found = optimize.minimize(
                    loss, best, (most,), "L-BFGS-B", jac=True, bounds=limits, options=options
                )
            best = found.x
        if found.fun >= 1e12:
            raise FitError("The pooled model cannot be fitted with this mean, noise and kernel. Try others.")
        assign(best)

    def predict(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        """The latent curve's mean and variance, and the noise variance."""
        index, u = self.data.bins(MOST_POINTS)
        points = torch.from_numpy(at)[:, None]
        latent = LatentCurve(u, *self._binned(index, len(u))[:2], self.kernel).eval()
        with gpytorch.settings.debug(False), gpytorch.settings.min_variance(double_value=-1.0):
            posterior = latent(points)
            variance = posterior.variance.clamp(min=0)
        return (self.mean(points) + posterior.mean).numpy(), variance.numpy(), self.noise(points).numpy()
