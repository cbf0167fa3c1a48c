"""How one cell's curve departs from the population's, as gpytorch modules.

Their inputs are indices of levels, (n, 1). Their parameters may have a batch dimension in front.
"""

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest.gp.hierarchical.curves.mean_curve import MeanCurve
from gptest.gp.levels import COUNT, LEVELS, Passages

# Each hyperparameter is a logarithm. These are the mean and sd of its prior, which spans what
# whole tests of cobalt, nickel and iron-phosphate cells give.
HYPERPRIOR = {
    "drift": (-1.7, 0.7),  # sd of a smooth drift in the cell's pace
    "tilt": (0.4, 0.8),  # how much larger that sd is at the end of life than in the middle
    "link": (0.0, 0.4),  # how much of the next two lasts to the end of life; it may be negative
    "scale": (-2.3, 1.0),  # sd of a factor on the whole life
    "shape": (-2.2, 1.1),  # sd of a factor on the early ages, which is gone by the end of life
    "offset": (-3.7, 1.1),  # sd of fade that a cell gains or is spared as it breaks in
    "wiggle": (-5.8, 1.0),  # sd of the readings around the curve, in fade
    "length": (-1.0, 0.7),  # the share of life over which the pace holds
}
INDICES = torch.arange(COUNT, device="cpu")[:, None]
_U = torch.from_numpy(LEVELS)
_BRIEF = 0.1  # of the way to the threshold: how long a break-in or a wiggle lasts
_STALLS = 20.0  # the sd of brief changes of log pace, over that of the wiggle; measured sets give 10 to 60
# Levels between two readings are interpolated, and so agree with each other too well. Without a
# floor on the noise, that fine detail would set the hyperparameters that govern long forecasts.
_SPREAD_NOISE = 0.08  # the floor, as a share of the spread between cells
_GAP_NOISE = 0.1  # and of the distance between readings


def pace_kernel() -> gpytorch.kernels.Kernel:
    by_log = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
    return gpytorch.kernels.MaternKernel(1.5, lengthscale_constraint=by_log).double()


class DeviationKernel(gpytorch.kernels.Kernel):  # type: ignore[misc]
    """The covariance of a cell's log ages at the levels.

    Its log pace departs from the population's by a GP over the share of life used, whose kernel is
    `pace`. Age is the sum of the paces, so what is left to vary shrinks as the cell nears the threshold.
    Two further terms move the early curve and hardly the life, so that an odd start need not foretell one.
    """

    def __init__(self, curve: MeanCurve, pace: gpytorch.kernels.Kernel) -> None:
        super().__init__()
        self.pace, self.logs = pace, torch.nn.Parameter(torch.zeros(6, dtype=torch.float64))
        ages = curve.log_ages.exp()
        self.slopes, self.used = curve.slopes, ((ages - curve.steps / 2) / ages[-1])[:, None]
        modes = torch.stack(
            [torch.ones_like(ages), 1 - ages / ages[-1], curve.steepness * _U / (_U + _BRIEF)]
        )
        self.modes, self.lasting = modes, modes[:, :4].mean(1, keepdim=True) * ages / ages[-1]
        self.lasting[0] = 0

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: object) -> Tensor:
        size = (self.logs[..., :1] + self.logs[..., 1:2] * (2 * self.used[:, 0] - 1)).exp()
        weights = self.slopes * size[..., None, :]
        drift = weights @ self.pace.forward(self.used, self.used).to_dense() @ weights.mT
        modes = self.logs[..., 3:, None].exp() * (self.modes + self.logs[..., 2:3, None] * self.lasting)
        chosen = _between(drift + modes.mT @ modes, x1, x2)
        return chosen.diagonal(dim1=-2, dim2=-1) if diag else chosen


class LevelNoise(gpytorch.Module):  # type: ignore[misc]
    """The covariance of the errors in a cell's log ages. Noise in fade counts most where a curve is flat."""

    def __init__(self, curve: MeanCurve, seen: Passages) -> None:
        super().__init__()
        self.log_sd = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64))
        wiggle = curve.steepness.outer(curve.steepness) * (-(_U[:, None] - _U).abs() / _BRIEF).exp()
        stalls = (curve.slopes * (_BRIEF * curve.log_ages[-1].exp() / curve.steps)) @ curve.slopes.T
        self.wiggle = wiggle + _STALLS**2 * stalls
        self.floor = torch.diag(_least_noise(seen) ** 2 + (_GAP_NOISE * seen.gap / curve.log_ages.exp()) ** 2)

    def forward(self, x: Tensor) -> Tensor:
        return _between((2 * self.log_sd[..., None]).exp() * self.wiggle + self.floor, x, x)


def _between(matrices: Tensor, x1: Tensor, x2: Tensor) -> Tensor:
    if x1 is x2 is INDICES:
        return matrices
    return matrices[..., x1[:, 0].long(), :][..., x2[:, 0].long()]


def _least_noise(seen: Passages) -> float:
    middle = min(int(np.median(seen.reached)), COUNT // 2)
    ages = seen.log_ages[seen.reached >= middle, max(middle - 1, 0)]
    return float(np.clip(_SPREAD_NOISE * ages.std(), 0.002, 0.02)) if len(ages) > 2 else 0.01
