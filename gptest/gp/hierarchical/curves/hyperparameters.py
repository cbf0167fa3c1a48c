"""The posterior of the hyperparameters: Newton's method to its mode, then importance sampling.

Torch spends its time per call and not per number at our sizes, so derivatives come from finite
differences over one batch, which is several times faster than automatic differentiation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.curves.marginal import Guess, Solution

PROPOSALS = 64
KEPT = 64
_STEP = 0.05
_FLATTEST = 0.6  # curvature below which a direction counts as held by its prior alone


@dataclass(frozen=True)
class Hyperposterior:
    mode: Floats
    covariance: Floats
    log_evidence: float
    theta: Tensor  # (proposals, hyperparameters)
    solution: Solution  # one for each proposal
    kept: Ints  # equally weighted draws among the proposals


def explore(
    solve: Callable[[Tensor, Guess], Solution],
    prior: Floats,
    guess: Guess,
    rng: np.random.Generator,
    start=None,
) -> Hyperposterior:
    """`prior` has a row for each hyperparameter: the mean and sd of a normal."""
    centre, sd = prior.T

    def evaluate(points: Floats) -> tuple[Floats, Solution]:
        solution = solve(torch.from_numpy(points), guess)
        log_prior = -(((points - centre) / sd) ** 2 / 2 + np.log(sd)).sum(1)
        return solution.log_likelihood.numpy() + log_prior, solution

    mode = centre.copy() if start is None else start
    guess = evaluate(mode[None])[1].guess()
    reach, last, step = 1.0, -np.inf, np.zeros_like(mode)
    for _ in range(20):
        values, solution = evaluate(mode + _STEP * _stencil(len(mode)))
        guess = solution.guess()
        if values[0] < last:
            reach /= 2
        last = values[0]
        gradient, hessian = _derivatives(values, len(mode))
        curvatures, axes = np.linalg.eigh(-hessian)
        curvatures = np.maximum(np.abs(curvatures), _FLATTEST)
        step = axes @ (axes.T @ gradient / curvatures)
        mode = mode + step / max(1, np.abs(step).max() / reach)
        if gradient @ step < 0.3:
            break

    # The symmetric root does not depend on the arbitrary signs of the eigenvectors.
    root = (axes / np.sqrt(curvatures)) @ axes.T
    half = rng.standard_normal((PROPOSALS // 2, len(mode)))
    normals = np.concatenate([half, -half])
    points = mode + normals @ root
    values, solution = evaluate(points)
    log_weights = values + (normals**2).sum(1) / 2
    weights = np.exp(log_weights - log_weights.max())
    evidence = log_weights.max() + np.log(weights.sum()) - np.log(curvatures).sum() / 2
    # Capped (Ionides 2008), so that one lucky proposal cannot stand for the whole posterior.
    weights = np.minimum(weights, weights.mean() * np.sqrt(PROPOSALS))
    kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(KEPT) + 0.5) / KEPT)
    return Hyperposterior(mode, root @ root, float(evidence), torch.from_numpy(points), solution, kept)


@cache
def _stencil(size: int) -> Floats:
    unit = np.eye(size)
    rows, columns = np.triu_indices(size, 1)
    return np.concatenate([np.zeros((1, size)), unit, -unit, unit[rows] + unit[columns]])


def _derivatives(values: Floats, size: int) -> tuple[Floats, Floats]:
    centre, up, down, pairs = np.split(values, [1, size + 1, 2 * size + 1])
    rows, columns = np.triu_indices(size, 1)
    hessian = np.diag(up + down - 2 * centre)
    hessian[rows, columns] = hessian[columns, rows] = pairs - up[rows] - up[columns] + centre
    return (up - down) / (2 * _STEP), hessian / _STEP**2
