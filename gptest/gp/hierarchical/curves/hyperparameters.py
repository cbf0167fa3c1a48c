"""The posterior of the hyperparameters: Fisher scoring to its mode, then importance sampling.

Torch spends its time per call and not per number at our sizes, so derivatives come from finite
differences over one batch, which is several times faster than automatic differentiation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.curves.marginal import Guess, Likelihood, Solution

DRAWS = 64
_STEP = 0.05
_NEAR = 0.5  # a squared step, in posterior sds, that the importance weights can make up for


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
    likelihood: Likelihood,
    prior: Floats,
    guess: Guess,
    rng: np.random.Generator,
) -> Hyperposterior:
    """`prior` has a row for each hyperparameter: the mean and sd of a normal."""
    centre, sd = prior.T

    def evaluate(points: Floats) -> tuple[Floats, Solution]:
        solution = solve(torch.from_numpy(points), guess)
        log_prior = -(((points - centre) / sd) ** 2 / 2 + np.log(sd)).sum(1)
        return solution.log_likelihood.numpy() + log_prior, solution

    size, mode, reach, last = len(centre), centre, 1.5, -np.inf
    stencil = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    for turn in range(20):
        values, solution = evaluate(mode + stencil)
        guess, up, down = solution.guess(), values[1 : size + 1], values[size + 1 :]
        reach, last = reach / 2 if values[0] < last else reach, values[0]
        changes = (solution.root[1 : size + 1] - solution.root[size + 1 :]) / (2 * _STEP)
        precision = likelihood.information(solution.whitener[0] @ changes) + np.diag(sd**-2.0)
        # That knows the kernel's hyperparameters alone. The others show their curvature in the values.
        precision += np.diag(((2 * values[0] - up - down) / _STEP**2 - precision.diagonal()).clip(min=0))
        gradient = (up - down) / (2 * _STEP)
        step = np.linalg.solve(precision, gradient)
        mode = mode + step / max(1, np.abs(step).max() / reach)
        if turn and gradient @ step < _NEAR:
            break

    # The symmetric root does not depend on the arbitrary signs of the eigenvectors.
    curvatures, axes = np.linalg.eigh(precision)
    root = (axes / np.sqrt(curvatures)) @ axes.T
    half = rng.standard_normal((DRAWS // 2, size))
    normals = np.concatenate([half, -half])
    points = mode + normals @ root
    values, solution = evaluate(points)
    log_weights = values + (normals**2).sum(1) / 2
    weights = np.exp(log_weights - log_weights.max())
    evidence = log_weights.max() + np.log(weights.sum()) - np.log(curvatures).sum() / 2
    # Capped (Ionides 2008), so that one lucky proposal cannot stand for the whole posterior.
    weights = np.minimum(weights, weights.mean() * np.sqrt(DRAWS))
    kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(DRAWS) + 0.5) / DRAWS)
    return Hyperposterior(mode, root @ root, float(evidence), torch.from_numpy(points), solution, kept)
