"""The second stage of the hierarchical model: lives that agree with both their curves and a life family."""

from collections.abc import Callable

import numpy as np

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.curves.completion import EACH, Completion
from gptest.gp.hierarchical.curves.marginal import FREEDOM
from gptest.gp.hierarchical.population.families import Family, Populations
from gptest.gp.levels import COUNT, Passages

_SWEEPS = 2
_CANDIDATES = 8  # lives from which each sweep picks one
_KNEE_RISK = 0.4  # before any failure


def settle(
    seen: Passages,
    done: Completion,
    groups: Ints,
    shifts: Floats,
    draw: Callable[[Floats], Populations],
    rng: np.random.Generator,
) -> Floats:
    """Redraw the unfinished lives, with the family in place of the GP's own idea of the population.

    The GP's draws, divided by its density for a new cell, are what each curve says about its life.
    So a cell that has shown nothing changes nothing, and one that has only survived counts as a
    suspension. `shifts` (draws, cells) is what the cells' conditions add to their log lives.
    """
    lives = done.log_lives.copy()
    running = np.flatnonzero(seen.reached < COUNT)
    if not len(running):
        return lives
    # Draws with the same hyperparameters lend each other their innovations, which saves drawing more.
    own = (lives - done.centres)[:, running].reshape(-1, EACH, len(running))
    lent = np.stack([np.roll(own, turn, axis=1) for turn in range(_CANDIDATES)])
    candidates = lent.reshape(len(lent), len(lives), -1) + done.centres[:, running]
    distance = (candidates - done.means[:, groups[running], -1]) / done.scale[:, None]
    log_ratio = (FREEDOM + 1) / 2 * np.log1p(distance**2 / FREEDOM)
    log_ratio[1:][candidates[1:] < seen.log_ages[running, -1]] = -np.inf
    unshifted = (candidates - shifts[:, running]).transpose(1, 0, 2).reshape(len(lives), -1)

    for _ in range(_SWEEPS):
        density = draw(lives - shifts).each(Family.log_pdf, unshifted)
        log_weights = density.reshape(len(lives), len(lent), -1).transpose(1, 0, 2) + log_ratio
        weights = np.exp(log_weights - log_weights.max(0)).cumsum(0)
        picked = (weights < rng.random(weights.shape[1:]) * weights[-1]).sum(0)
        lives[:, running] = np.take_along_axis(candidates, picked[None], 0)[0]
    return lives


def unseen_knee(log_lives: Floats, seen: Passages, has_prior: bool, rng: np.random.Generator) -> Floats:
    """How much earlier each life ends, in the draws where a knee lies ahead that no cell has shown.

    The cells furthest along set the mean curve, and they may be odd ones. Each failure halves that
    risk, and so does an earlier test.
    """
    age = seen.log_ages[:, -1]
    risk = _KNEE_RISK * 0.5 ** (int(np.count_nonzero(seen.reached == COUNT)) + has_prior)
    room = (np.median(log_lives, axis=1) - age.max()).clip(min=0)
    shift = (rng.random(len(room)) < risk) * rng.random(len(room)) * room
    return np.asarray(np.minimum(shift[:, None], 0.85 * (log_lives - age)))
