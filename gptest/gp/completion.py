"""Draws of the mean curves, and of the life of every cell that has not failed."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gptest._arrays import Floats, Ints
from gptest.gp.hyper import Hyperposterior
from gptest.gp.levels import COUNT, Passages
from gptest.gp.marginal import FREEDOM
from gptest.gp.pace import MeanCurve

EACH = 16  # draws for each draw of the hyperparameters
TUNE = {"free": 8.0, "infl": 1.0, "knee": 0.4}


@dataclass(frozen=True)
class Completion:
    latents: Floats  # (draws, latents)
    linear: Floats  # (draws, groups, levels): the mean log ages of the linear model
    means: Floats  # the same, rising also past the last level that a cell has passed
    log_lives: Floats  # (draws, cells)
    centres: Floats  # the part of `log_lives` that the shared parameters account for


def complete(
    seen: Passages,
    groups: Ints,
    curve: MeanCurve,
    design: Tensor,
    posterior: Hyperposterior,
    has_prior: bool,
    rng: np.random.Generator,
) -> Completion:
    """`design` is that of the kept hyperparameters: (kept or 1, groups, levels, latents)."""
    solution, kept = posterior.solution, torch.from_numpy(posterior.kept)
    normals = torch.from_numpy(rng.standard_normal((len(kept), solution.mode.shape[1], EACH)))
    noise = torch.linalg.solve_triangular(solution.precision_root[kept].mT, normals, upper=True)
    shift = (design @ noise[:, None]).permute(0, 3, 1, 2)  # (kept, each, groups, levels)
    linear = solution.means[kept][:, None] + shift
    means = curve.unbend(linear)

    log_lives = np.tile(seen.log_ages[:, -1], (len(kept), EACH, 1))
    centres = log_lives.copy()
    running = np.flatnonzero(seen.reached < COUNT)
    if len(running):
        group, level = groups[running], seen.reached[running]
        # Life is the mean plus each level's independent innovation times the last row of L.
        effect = solution.root[kept][:, -1].numpy()
        moved = (shift @ solution.whitener[kept].mT[:, None]).numpy()
        residuals = solution.residuals[kept][:, running].numpy()
        cell = np.arange(len(running))
        known = _before(residuals * effect[:, None])[:, cell, level][:, None]
        known = known - _before(moved * effect[:, None, None])[:, :, group, level]
        bound = residuals[:, cell, level][:, None] - moved[:, :, group, level]
        later = np.sqrt(_before(effect[:, ::-1] ** 2)[:, ::-1])[:, None, level]

        # A cell that has behaved so far can still have a knee, so the tail stays heavy.
        typical = 1 / solution.weights[kept][:, None, running].numpy()
        scale = TUNE["infl"] * np.sqrt(typical * TUNE["free"] / rng.chisquare(TUNE["free"], bound.shape))
        centre = means[..., -1].numpy()[:, :, group] + known
        centres[:, :, running] = centre
        centre += effect[:, None, level] * _above(bound, scale, rng)
        age = seen.log_ages[running, -1]
        log_lives[:, :, running] = np.maximum(centre + _above(age - centre, scale * later + 1e-4, rng), age)

    latents = (solution.mode[kept][..., None] + noise).mT
    lives = np.concatenate(log_lives)
    earlier = _unseen_knee(lives, seen, has_prior, rng)
    return Completion(
        latents.flatten(0, 1).numpy(),
        linear.flatten(0, 1).numpy(),
        means.flatten(0, 1).numpy(),
        lives - earlier,
        np.concatenate(centres) - earlier,
    )


def new_cells(means: Floats, groups: Ints, roots: Floats, rng: np.random.Generator) -> Floats:
    """Log ages (draws, levels) of untested cells, from the same mix of groups."""
    deviations = rng.standard_normal((len(roots), EACH, COUNT)) @ roots.mT
    return np.asarray(
        means[np.arange(len(means)), rng.choice(groups, len(means))] + np.concatenate(deviations)
    )


def _unseen_knee(log_lives: Floats, seen: Passages, has_prior: bool, rng: np.random.Generator) -> Floats:
    """How much earlier each life ends, in the draws where a knee lies ahead that no cell has shown.

    The cells furthest along set the mean curve, and they may be odd ones. Each failure halves that
    risk, and so does an earlier test.
    """
    age = seen.log_ages[:, -1]
    risk = TUNE["knee"] * 0.5 ** (np.count_nonzero(seen.reached == COUNT) + has_prior)
    room = np.median(log_lives - age.max(), axis=1).clip(min=0)
    shift = (rng.random(len(room)) < risk) * rng.random(len(room)) * room
    return np.minimum(shift[:, None], 0.85 * (log_lives - age))


def _before(terms: Floats) -> Floats:
    """The sum of the entries before each one."""
    return np.cumsum(terms, axis=-1) - terms


def _above(bound: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
    """Draws of a centred normal that lie above `bound`."""
    log_tail = special.log_ndtr(-bound / sd) - rng.standard_exponential(bound.shape)
    draws: Floats = -sd * special.ndtri_exp(log_tail)
    return draws
