"""The shared factorisation against a dense GP over all the passages."""

import numpy as np
import pytest
import torch
from scipy import linalg, stats

from gptest.gp.hierarchical.curves import marginal
from gptest.gp.hierarchical.curves.deviation import HYPERPRIOR, DeviationKernel
from gptest.gp.hierarchical.curves.mean_curve import MeanCurve, vague_pace
from gptest.gp.levels import COUNT, LEVELS, Passages

REACHED = np.array([COUNT, COUNT, 9, 5, 2])


def solve(bounds):
    rng = np.random.default_rng(0)
    z = np.log(500 * LEVELS) + 0.2 * rng.normal(size=(5, 1)) + 0.01 * rng.normal(size=(5, COUNT))
    z = np.where(np.arange(COUNT) < REACHED[:, None], z, z + np.array(bounds)[:, None])
    seen = Passages(z, REACHED, 0.0, 1.0)
    curve = MeanCurve(seen, vague_pace())
    centre = torch.tensor([mean for mean, _ in HYPERPRIOR.values()], dtype=torch.float64)
    levels = torch.arange(COUNT)[:, None]
    covariance = DeviationKernel(curve, seen).forward(
        levels, levels, theta=torch.stack([centre, centre + 0.4])
    )
    likelihood = marginal.Likelihood(seen, np.zeros(5, np.int64))
    guess = likelihood.first_guess(curve.log_ages)
    solution = likelihood.solve(covariance, curve.mean, curve.root[None, None], guess)
    return z, curve, covariance.numpy(), solution


def test_the_likelihood_and_mean_equal_the_dense_ones(monkeypatch):
    monkeypatch.setattr(marginal, "FREEDOM", 1e9)
    z, curve, covariances, solution = solve(bounds=[0, 0, -5, -5, -5])
    cell, level = np.nonzero(np.arange(COUNT) < REACHED[:, None])
    prior, mean = (curve.root @ curve.root.T).numpy(), curve.mean.numpy()
    for i, covariance in enumerate(covariances):
        dense = prior[np.ix_(level, level)] + linalg.block_diag(*(covariance[:k, :k] for k in REACHED))
        root = np.linalg.cholesky(dense)
        white = np.linalg.solve(root, z[cell, level] - mean[level])
        expected = stats.norm.logpdf(white).sum() - np.log(root.diagonal()).sum()
        ours = solution.log_likelihood[i].item() - len(cell) / 2 * np.log(2 * np.pi)
        assert ours == pytest.approx(expected, abs=1e-4)
        posterior = mean + prior[:, level] @ np.linalg.solve(root.T, white)
        assert solution.means[i, 0].numpy() == pytest.approx(posterior, abs=1e-6)


def test_a_cell_that_is_overdue_delays_the_mean():
    on_time, overdue = solve([0, 0, -5, -5, -5])[3], solve([0, 0, 0.05, -5, -5])[3]
    assert (overdue.means[:, 0, 9] > on_time.means[:, 0, 9]).all()
    assert (overdue.log_likelihood < on_time.log_likelihood).all()
