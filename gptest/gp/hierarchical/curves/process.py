"""The GP over a cell's log ages: its mean, kernel and noise, under a vector of hyperparameters."""

import copy
from collections.abc import Mapping

import gpytorch
import torch
from torch import Tensor

from gptest.errors import InputError
from gptest.gp.hierarchical.curves.deviation import (
    HYPERPRIOR,
    INDICES,
    DeviationKernel,
    LevelNoise,
    pace_kernel,
)
from gptest.gp.hierarchical.curves.mean_curve import MIDDLES, KneeMean, MeanCurve, PacePrior
from gptest.gp.levels import COUNT, Passages

MOST_PARAMETERS = 12  # of a user's modules: the search takes time as the square of their number
_OWN_SD = 1.0  # of the prior on each of their raw parameters, around the value that it came with


class Process:
    """`mean` and `kernel` are a user's own, or None. Copies of them are fitted.

    Attributes:
        hyperprior: the mean and sd of each hyperparameter, ours by name and a user's by number.
    """

    def __init__(
        self,
        seen: Passages,
        pace: PacePrior,
        lent: Mapping[str, tuple[float, float]],
        mean: gpytorch.means.Mean | None = None,
        kernel: gpytorch.kernels.Kernel | None = None,
    ) -> None:
        own = {name: copy.deepcopy(m).double() for name, m in {"mean": mean, "kernel": kernel}.items() if m}
        self.mean, self._own = own.get("mean") or KneeMean(), list(own.values())
        if mean is not None:
            pace = PacePrior(_tried("mean", self.mean, (COUNT,)), pace.covariance)
        if kernel is not None:
            _tried("kernel", own["kernel"], (COUNT, COUNT))
        self.curve, self._first_mean = MeanCurve(seen, pace), self.mean.forward(MIDDLES[:, None]).clone()
        self.kernel = DeviationKernel(self.curve, own.get("kernel") or pace_kernel())
        self.noise = LevelNoise(self.curve, seen)

        self.hyperprior = {name: lent.get(name, usual) for name, usual in HYPERPRIOR.items()}
        ours = [self.kernel.logs, self.noise.log_sd, *([] if kernel else [self.kernel.pace.raw_lengthscale])]
        theirs = [p for module in self._own for p in module.parameters() if p.requires_grad]
        values = [value for p in theirs for value in p.flatten().tolist()]
        if len(values) > MOST_PARAMETERS:
            raise InputError(
                f"Your mean and kernel have {len(values)} free parameters; the limit is {MOST_PARAMETERS}. "
                "Fix some with requires_grad_(False)."
            )
        if kernel is not None:
            del self.hyperprior["length"]
        self.hyperprior |= {str(i): (value, _OWN_SD) for i, value in enumerate(values)}
        self._parameters = [(p, p.shape) for p in (*ours, *theirs)]

    def assign(self, theta: Tensor) -> None:
        """Set the modules' parameters from (hyperparameters,) or (batch, hyperparameters)."""
        parts = torch.split(theta, [shape.numel() for _, shape in self._parameters], -1)
        for (parameter, shape), part in zip(self._parameters, parts, strict=True):
            parameter.data = part.reshape((*theta.shape[:-1], *shape))

    def __call__(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For a batch: the means (batch or 1, levels), the covariances, and the modules' log priors."""
        if not self._own:
            return self._evaluate(theta)
        # Not every module can take a batch of parameters.
        means, covariances, priors = zip(*map(self._evaluate, theta), strict=True)
        return torch.cat(means), torch.stack(covariances), torch.cat(priors)

    def _evaluate(self, theta: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        self.assign(theta)
        moved = self.curve.slopes @ (self.mean.forward(MIDDLES[:, None]) - self._first_mean)
        log_prior = torch.zeros(1, dtype=torch.float64)
        for own in self._own:
            for _, module, prior, value, _ in own.named_priors():
                log_prior += prior.log_prob(value(module)).sum()
        covariance = self.kernel.forward(INDICES, INDICES) + self.noise.forward(INDICES)
        return (self.curve.mean + moved)[None], covariance, log_prior


def _tried(name: str, module: gpytorch.Module, shape: tuple[int, ...]) -> Tensor:
    try:
        values: Tensor = module(MIDDLES[:, None]).to_dense().clone()
    except (RuntimeError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"Your {name} must take an (n, 1) tensor of shares from 0 to 1: {error}") from error
    if values.shape != shape or not values.isfinite().all():
        raise InputError(f"Your {name} must give finite values of the shape {shape} for {COUNT} points.")
    return values
