"""The population's mean curve. Its prior is on the pace: the log of the ageing time per unit of fade."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats
from gptest.gp.hierarchical.matern import matern
from gptest.gp.levels import COUNT, LEVELS, STEPS, Passages

MIDDLES = torch.from_numpy(LEVELS - STEPS / 2)
_STEPS = torch.from_numpy(STEPS)
FLAT = 100.0  # variance of the offset, which makes the unit of age irrelevant


class KneeMean(gpytorch.means.Mean):  # type: ignore[misc]
    """Fade that tends to speed up: where nothing has been seen, the safe side to err on."""

    def forward(self, x: Tensor) -> Tensor:
        return -0.8 * x[..., 0]


@dataclass(frozen=True)
class PacePrior:
    """A Gaussian over the pace between each level and the next, up to a constant."""

    mean: Tensor
    covariance: Tensor


@cache
def vague_pace() -> PacePrior:
    """A power law of any exponent, free to bend, and with a first step of its own."""
    trend = MIDDLES.log() - MIDDLES.log().mean()
    covariance = 0.25 * trend.outer(trend) + matern(MIDDLES.sqrt()[:, None] / 0.5)
    covariance += 0.05 * torch.eye(COUNT, dtype=torch.float64)
    covariance[0, 0] += 1.0
    return PacePrior(KneeMean()(MIDDLES[:, None]), covariance)


def lent_pace(mean: Sequence[float], covariance: Sequence[Sequence[float]]) -> PacePrior:
    """An earlier test's posterior, widened by what similar cells may differ in."""
    theirs = torch.tensor(covariance, dtype=torch.float64)
    return PacePrior(torch.tensor(mean, dtype=torch.float64), theirs + 0.02 * vague_pace().covariance)


def modelled_pace(ages: Floats) -> PacePrior:
    """The shape of a fade model that passes the levels at these ages."""
    pace = np.log(np.diff(ages, prepend=0.0).clip(min=1e-4 * ages[-1]) / STEPS)
    return PacePrior(torch.from_numpy(pace), 0.25 * vague_pace().covariance)


class MeanCurve:
    """The prior of the mean log age at each level, made linear around a first estimate of it.

    Attributes:
        log_ages: that estimate, (levels,).
        slopes: the change of each log age with each pace, (levels, levels), lower triangular.
        steepness: the change of log age with fade.
        mean, root: the prior is mean + root @ (unit normals).
    """

    def __init__(self, seen: Passages, prior: PacePrior) -> None:
        self.frontier = seen.frontier
        covariance = prior.covariance + FLAT
        known = _observed_pace(seen)
        f = len(known)
        mean = prior.mean + (known - prior.mean[:f]).mean()
        noisy = covariance[:f, :f] + 0.01 * torch.eye(f, dtype=torch.float64)
        ahead = mean[f:] + covariance[f:, :f] @ torch.linalg.solve(noisy, known - mean[:f])
        self.pace = torch.cat([known, ahead])
        self.steps = self.pace.exp() * _STEPS
        ages = self.steps.cumsum(0)
        self.log_ages = ages.log()
        self.slopes = (self.steps / ages[:, None]).tril()
        self.steepness = torch.from_numpy(np.gradient(np.append(0, ages), np.append(0, LEVELS))[1:]) / ages
        self.mean = self.log_ages + self.slopes @ (mean - self.pace)
        self.root = self.slopes @ torch.linalg.cholesky(covariance)

    def pace_of(self, means: Tensor) -> Tensor:
        """The paces of draws (..., levels) of the linear model."""
        shift = (means - self.log_ages)[..., None]
        return torch.as_tensor(
            self.pace + torch.linalg.solve_triangular(self.slopes, shift, upper=False)[..., 0]
        )

    def unbend(self, means: Tensor) -> Tensor:
        """Redo the levels that no cell has passed without the linearisation, so that they keep rising."""
        f = self.frontier
        if f == COUNT:
            return means
        steps = self.pace_of(means)[..., f:].clamp(max=self.pace.max().item() + 8).exp() * _STEPS[f:]
        return torch.cat([means[..., :f], (means[..., f - 1 : f].exp() + steps.cumsum(-1)).log()], -1)


def _observed_pace(seen: Passages) -> Tensor:
    # Ratios of ages, since the cells that got furthest are the fast ones.
    passed = (np.arange(COUNT) < seen.reached[:, None])[:, : seen.frontier]
    ratios = np.diff(seen.log_ages[:, : seen.frontier], axis=1, prepend=0.0)
    typical = (ratios * passed).sum(0) / passed.sum(0)
    typical[1:] = typical[1:].clip(min=1e-3)
    return torch.from_numpy(np.log(np.diff(np.exp(typical.cumsum()), prepend=0.0) / STEPS[: seen.frontier]))
