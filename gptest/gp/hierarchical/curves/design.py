"""The mean curve of each tested condition, as a linear function of unit normals."""

from collections.abc import Sequence

import torch
from torch import Tensor

from gptest._arrays import Floats
from gptest.gp.hierarchical.conditions.covariates import Covariate
from gptest.gp.hierarchical.conditions.effects import Effects, correlations, slope_prior, trends_at
from gptest.gp.hierarchical.curves.mean_curve import MeanCurve, vague_pace

SHAPES = 4  # ways in which a condition may bend the curve without changing the life


class Design:
    """From unit normals to each tested condition's mean curve, besides its `expected` shift."""

    def __init__(self, covariates: Sequence[Covariate], curve: MeanCurve) -> None:
        self.covariates, self.shared = tuple(covariates), curve.root
        self.expected = torch.zeros(1, 1, dtype=torch.float64)
        if covariates:
            self.points = [covariate.tested for covariate in covariates]
            trends, (mean, sd) = trends_at(covariates, self.points), slope_prior(covariates)
            self.trends, self.expected = (
                torch.from_numpy(trends * sd),
                torch.from_numpy(trends @ mean)[:, None],
            )
            bends = curve.slopes - curve.slopes[-1]
            variances, axes = torch.linalg.eigh(bends @ vague_pace().covariance @ bends.T)
            self.bends = (axes * axes[0].sign() * variances.clamp(min=0).sqrt())[:, -SHAPES:]

    def __call__(self, theta: Tensor) -> Tensor:
        """(batch, 3) to (batch or 1, conditions, levels, latents)."""
        if not self.covariates:
            return torch.as_tensor(self.shared[None, None])
        root = torch.linalg.cholesky(correlations(self.covariates, self.points, theta))
        size = (len(theta), root.shape[1], len(self.shared), -1)
        life = theta[:, 0, None, None].exp() * root
        shape = torch.einsum("b,bgh,ks->bgkhs", theta[:, 2].exp(), root, self.bends).flatten(3)
        blocks = [self.shared, self.trends[:, None], life[:, :, None], shape]
        return torch.cat([block.expand(size) for block in blocks], -1)

    def effects(self, theta: Floats, latents: Floats) -> Effects:
        """`theta` has a row for each equal run of the rows of `latents`."""
        first, (conditions, laws) = len(self.shared), self.trends.shape
        mean, sd = slope_prior(self.covariates)
        slopes = mean + sd * latents[:, first : first + laws]
        return Effects(self.covariates, theta, slopes, latents[:, first + laws :][:, :conditions])
