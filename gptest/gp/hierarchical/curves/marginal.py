"""The likelihood of the cells' passages, with the mean curve integrated out by Laplace's method.

With L the Cholesky factor of a cell's covariance, the entries of L⁻¹(z - mean) are independent, and
each needs only the levels before it. So one factorisation serves every cell, however far it has got.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.population.inference import FREEDOM
from gptest.gp.levels import COUNT, Passages

_EYE = torch.eye(COUNT, dtype=torch.float64, device="cpu")


class Guess(NamedTuple):
    """Where the likelihood is expanded."""

    means: Tensor  # (groups, levels)
    weights: Tensor  # (cells,): each cell's precision, relative to the typical one


@dataclass(frozen=True)
class Solution:
    """The posterior of the unit normals behind the mean curves, for a batch of hyperparameters."""

    log_likelihood: Tensor  # (batch,)
    mode: Tensor  # (batch, latents)
    precision_root: Tensor  # (batch, latents, latents), lower triangular
    means: Tensor  # (batch, groups, levels), at the mode
    root: Tensor  # (batch, levels, levels): L
    whitener: Tensor  # L⁻¹
    residuals: Tensor  # (batch, cells, levels): L⁻¹(z - mean); the entry after the last passed is a bound
    weights: Tensor  # (batch, cells)

    def guess(self) -> Guess:
        return Guess(self.means[0], self.weights[0])


class Likelihood:
    """Cells in one group share a mean curve."""

    def __init__(self, seen: Passages, groups: Ints) -> None:
        self.z = torch.from_numpy(seen.log_ages)
        self.groups = torch.from_numpy(groups)
        self.members = torch.nn.functional.one_hot(self.groups).T.double()
        self.reached = torch.from_numpy(seen.reached).double()
        level = torch.arange(COUNT)
        self.passed = (level < self.reached[:, None]).double()
        self.pending = (level == self.reached[:, None]).double()
        self.running = self.pending.sum(1)
        self.counts = self.passed.sum(0)
        self.freedom = FREEDOM + self.reached
        # The weights in the information of a Student-t (Lange, Little and Taylor 1989).
        levels = np.arange(COUNT)
        self._by_trace = np.bincount(seen.reached, minlength=COUNT + 1)[1:] / (FREEDOM + levels + 3)
        beyond = (self._by_trace * (FREEDOM + levels + 1))[::-1].cumsum()[::-1]
        self._by_entry = beyond[np.maximum.outer(levels, levels)].ravel()

    def first_guess(self, log_ages: Tensor) -> Guess:
        """One curve, moved to the cells of each group."""
        passed = self.members @ self.reached
        shift = self.members @ ((self.z - log_ages) * self.passed).sum(1) / passed.clamp(min=1)
        return Guess(log_ages + shift[:, None], torch.ones_like(self.reached))

    def information(self, changes: Tensor) -> Floats:
        """Fisher's, about hyperparameters that each move L by L @ changes (count, levels, levels)."""
        whole = changes.numpy() + changes.numpy().mT
        traces = whole.diagonal(axis1=1, axis2=2).cumsum(1)
        flat = whole.reshape(len(whole), -1)
        return np.asarray(((flat * self._by_entry) @ flat.T - (traces * self._by_trace) @ traces.T) / 2)

    def solve(self, covariance: Tensor, mean: Tensor, design: Tensor, guess: Guess) -> Solution:
        """One Newton step from `guess`. The mean curves are mean + design @ (unit normals).

        Shapes: covariance (batch, levels, levels), mean (batch or 1, groups, levels), design
        (batch or 1, groups, levels, latents).
        """
        root = torch.linalg.cholesky(covariance)
        whitener = torch.linalg.solve_triangular(root, _EYE, upper=False)
        residuals = (self.z - guess.means[self.groups]) @ whitener.mT

        precision = guess.weights.sqrt()
        bound = (residuals * self.pending).sum(-1) * precision
        hazard = math.sqrt(2 / math.pi) / torch.special.erfcx(bound.clamp(min=-20) / math.sqrt(2))
        weighted = self.passed * guess.weights[:, None]
        slope = self.members @ (residuals * weighted + (hazard * precision)[..., None] * self.pending)
        bend = (hazard * (hazard - bound)).clamp(0, 1) * guess.weights
        curvature = self.members @ (weighted + bend[..., None] * self.pending)

        offset = (mean - guess.means) @ whitener.mT
        jacobian = (whitener[:, None] @ design).flatten(1, 2)
        hessian = jacobian.mT @ (curvature.flatten(1)[..., None] * jacobian)
        hessian.diagonal(dim1=1, dim2=2).add_(1)
        precision_root = torch.linalg.cholesky(hessian)
        pull = jacobian.mT @ (slope - curvature * offset).flatten(1)[..., None]
        mode = torch.cholesky_solve(pull, precision_root)
        residuals = residuals - (offset + (jacobian @ mode).view_as(offset))[:, self.groups]

        distance = (residuals.square() * self.passed).sum(-1)
        bound = (residuals * self.pending).sum(-1)
        # Wallace's approximation turns the bound on a Student-t variable into one on a normal.
        normal = (
            bound.sign() * ((self.freedom - 0.5) * (bound.square() / (FREEDOM + distance)).log1p()).sqrt()
        )
        log_likelihood = (
            torch.special.log_ndtr(-normal) @ self.running
            - (distance / FREEDOM).log1p() @ self.freedom / 2
            - root.diagonal(dim1=1, dim2=2).log() @ self.counts
            - precision_root.diagonal(dim1=1, dim2=2).log().sum(1)
            - mode.square().sum((1, 2)) / 2
        )
        weights = self.freedom / (FREEDOM + distance + bound.clamp(min=0).square())
        means = mean + (design @ mode[:, None])[..., 0]
        return Solution(
            log_likelihood, mode[..., 0], precision_root, means, root, whitener, residuals, weights
        )
