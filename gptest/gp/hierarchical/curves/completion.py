"""Draws of the mean curves, and of the life of every cell that has not failed."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.curves.hyperparameters import Hyperposterior
from gptest.gp.hierarchical.curves.marginal import FREEDOM
from gptest.gp.hierarchical.curves.mean_curve import MeanCurve
from gptest.gp.levels import COUNT, Passages

EACH = 16  # draws for each draw of the hyperparameters


@dataclass(frozen=True)
class Completion:
    """Each array has a row a draw; runs of EACH rows share their hyperparameters."""

    latents: Floats  # (draws, latents)
    linear: Floats  # (draws, groups, levels): the mean log ages of the linear model
    means: Floats  # the same, rising also past the last level that a cell has passed
    scale: Floats  # (draws,): of a new cell's log life around its mean
    log_lives: Floats  # (draws, cells)
    centres: Floats  # the part of `log_lives` that the shared parameters account for


def complete(
    seen: Passages,
    groups: Ints,
    curve: MeanCurve,
    design: Tensor,
    posterior: Hyperposterior,
    rng: np.random.Generator,
) -> Completion:
    """`design` is that of the kept hyperparameters: (kept or 1, groups, levels, latents)."""
    solution, kept = posterior.solution, torch.from_numpy(posterior.kept)
    normals = torch.from_numpy(rng.standard_normal((len(kept), solution.mode.shape[1], EACH)))
    noise = torch.linalg.solve_triangular(solution.precision_root[kept].mT, normals, upper=True)
    shift = (design @ noise[:, None]).permute(0, 3, 1, 2)  # (kept, each, groups, levels)
    linear = solution.means[kept][:, None] + shift
    means = curve.unbend(linear)

    # Life is the mean plus each level's independent innovation times the last row of L.
    effect = solution.root[kept][:, -1].numpy()
    running = np.flatnonzero(seen.reached < COUNT)
    cell, group, level = np.arange(len(running)), groups[running], seen.reached[running]
    moved = (shift @ solution.whitener[kept].mT[:, None]).numpy()
    residuals = solution.residuals[kept][:, running].numpy()
    known = _before(residuals * effect[:, None])[:, cell, level][:, None]
    centre = means[..., -1].numpy()[:, :, group] + known
    centre -= _before(moved * effect[:, None, None])[:, :, group, level]
    bound = residuals[:, cell, level][:, None] - moved[:, :, group, level]
    later = np.sqrt(_before(effect[:, ::-1] ** 2)[:, ::-1])[:, None, level]

    # A cell that has behaved so far can still have a knee, so the tail stays as heavy as a new cell's.
    weights = solution.weights[kept][:, None, running].numpy()
    scale = np.sqrt(FREEDOM / (weights * rng.chisquare(FREEDOM, bound.shape)))
    age = seen.log_ages[running, -1]
    drawn = centre + effect[:, None, level] * _above(bound, scale, rng)
    drawn += _above(age - drawn, scale * later + 1e-4, rng)

    log_lives, centres = np.tile(seen.log_ages[:, -1], (2, len(kept) * EACH, 1))
    log_lives[:, running], centres[:, running] = (
        np.maximum(np.concatenate(drawn), age),
        np.concatenate(centre),
    )
    return Completion(
        (solution.mode[kept][..., None] + noise).mT.flatten(0, 1).numpy(),
        linear.flatten(0, 1).numpy(),
        means.flatten(0, 1).numpy(),
        np.linalg.norm(effect, axis=1).repeat(EACH),
        log_lives,
        centres,
    )


def new_cells(means: Floats, groups: Ints, roots: Floats, rng: np.random.Generator) -> Floats:
    """Log ages (draws, levels) of untested cells, from the same mix of groups."""
    deviations = np.concatenate(rng.standard_normal((len(roots), EACH, COUNT)) @ roots.mT)
    return np.asarray(means[np.arange(len(means)), rng.choice(groups, len(means))] + deviations)


def _before(terms: Floats) -> Floats:
    """The sum of the entries before each one."""
    return np.cumsum(terms, axis=-1) - terms


def _above(bound: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
    """Draws of a centred normal that lie above `bound`."""
    log_tail = special.log_ndtr(-bound / sd) - rng.standard_exponential(bound.shape)
    draws: Floats = -sd * special.ndtri_exp(log_tail)
    return draws
