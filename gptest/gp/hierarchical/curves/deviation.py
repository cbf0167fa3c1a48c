"""How one cell's curve departs from the population's."""

import gpytorch
import numpy as np
import torch
from torch import Tensor

from gptest.gp.hierarchical.curves.mean_curve import MeanCurve, matern
from gptest.gp.levels import COUNT, LEVELS, Passages

# Each hyperparameter is a logarithm; these are the mean and sd of its prior.
HYPERPRIOR = {
    "drift": (-1.3, 0.8),  # sd of a smooth drift in the cell's pace
    "tilt": (0.2, 0.7),  # how much larger that sd is at the end of life than in the middle
    "length": (-0.7, 0.5),  # the share of life over which the pace holds
    "scale": (-2.3, 1.0),  # sd of a factor on the whole life
    "rough": (-2.5, 1.0),  # sd of changes in pace that do not last
    "wiggle": (-5.0, 1.2),  # sd of the readings around the curve, in fade
    "break_in": (-2.0, 1.0),  # sd of the time to the first level
}
_U = torch.from_numpy(LEVELS)
_SPREAD_NOISE = 0.08  # the least noise at a level, as a share of the spread between cells
_GAP_NOISE = 0.1  # and of the distance between readings


class DeviationKernel(gpytorch.kernels.Kernel):  # type: ignore[misc]
    """The covariance of a cell's log ages at the levels.

    Its pace departs from the population's by a Matérn process over the share of life used. Age is
    the sum of the paces, so what is left to vary shrinks as the cell nears the threshold.
    """

    def __init__(self, curve: MeanCurve, seen: Passages) -> None:
        super().__init__()
        ages, slopes = curve.log_ages.exp(), curve.slopes
        self.slopes = slopes
        self.used = (ages - curve.steps / 2) / ages[-1]
        steepness = torch.from_numpy(np.gradient(np.append(0, ages), np.append(0, LEVELS))[1:]) / ages
        self.parts = torch.stack(
            [
                torch.ones(COUNT, COUNT, dtype=torch.float64),
                (slopes * (0.1 * ages[-1] / curve.steps)) @ slopes.T,
                steepness.outer(steepness) * (-(_U[:, None] - _U).abs() / 0.1).exp(),
                slopes[:, 0].outer(slopes[:, 0]),
            ]
        ).flatten(1)
        # Levels between two readings are interpolated, and so agree with each other too well.
        # Without a floor, that fine detail would set the hyperparameters that govern long forecasts.
        self.floor = torch.diag(_least_noise(seen) ** 2 + (_GAP_NOISE * seen.gap / ages) ** 2)

    def matrices(self, theta: Tensor) -> Tensor:
        """(batch, hyperparameters) to (batch, levels, levels)."""
        size = (theta[:, :1] + theta[:, 1:2] * (2 * self.used - 1)).exp()
        weights = self.slopes * size[:, None, :]
        drift = weights @ matern((self.used / theta[:, 2:3].exp())[..., None]) @ weights.mT
        return drift + ((2 * theta[:, 3:7]).exp() @ self.parts).view(-1, COUNT, COUNT) + self.floor

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, *, theta: Tensor, **_: object) -> Tensor:
        """The inputs are indices of levels, (n, 1)."""
        chosen = self.matrices(theta)[:, x1[:, 0].long()][:, :, x2[:, 0].long()]
        return chosen.diagonal(dim1=-2, dim2=-1) if diag else chosen


def _least_noise(seen: Passages) -> float:
    middle = min(int(np.median(seen.reached)), COUNT // 2)
    ages = seen.log_ages[seen.reached >= middle, max(middle - 1, 0)]
    return float(np.clip(_SPREAD_NOISE * ages.std(), 0.002, 0.02)) if len(ages) > 2 else 0.01
