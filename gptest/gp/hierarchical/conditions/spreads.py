"""How the spread of life differs between test conditions: as much as the lives show, and no more."""

from typing import NamedTuple

import numpy as np
from scipy import special

from gptest._arrays import Floats, Ints

# The sd between conditions of the log of their spread, and the weight of each value before the data.
_VARIATIONS, _WEIGHTS = np.array([0.0, 0.2, 0.4, 0.8]), np.array([0.75, 0.1, 0.1, 0.05])
_TAILS = 1.6  # by which the log of a sample's sd varies more for lives than for normal values


class Spreads(NamedTuple):
    """Attributes:
    sd: (draws, conditions): of log life.
    factors: the log of each over that of the typical condition.
    variation: (draws,): the sd of such a factor, at a condition not tested.
    """

    sd: Floats
    factors: Floats
    variation: Floats


def group_means(values: Floats, groups: Ints) -> Floats:
    """(draws, cells) to (draws, conditions)."""
    return np.asarray(values @ np.eye(groups.max() + 1)[groups] / np.bincount(groups))


def draw_spreads(log_lives: Floats, groups: Ints, guess: Floats, rng: np.random.Generator) -> Spreads:
    """One draw for each set of lives. `guess` (draws,) serves where few conditions have a second cell."""
    counts = np.bincount(groups)
    half = np.maximum(counts - 1, 1) / 2
    squares = group_means((log_lives - group_means(log_lives, groups)[:, groups]) ** 2, groups) * counts
    # Each condition's log sd, without its bias, as a normal measurement.
    seen = (np.log(squares / 2 + 1e-6 * half) - special.digamma(half)) / 2
    noise = np.where(counts > 1, _TAILS * special.polygamma(1, half) / 4, 1e8)

    precisions = 1 / (noise + _VARIATIONS[:, None] ** 2)
    total = precisions.sum(1) + 1
    centres = (seen @ precisions.T + np.log(guess)[:, None]) / total
    misfit = ((seen[:, None] - centres[..., None]) ** 2 * precisions).sum(2) + (
        centres - np.log(guess)[:, None]
    ) ** 2
    merit = np.log(_WEIGHTS) + (np.log(precisions).sum(1) - np.log(total) - misfit) / 2
    chosen = (merit + rng.gumbel(size=merit.shape)).argmax(1)

    variation = _VARIATIONS[chosen, None]
    centre = rng.normal(centres[np.arange(len(chosen)), chosen], total[chosen] ** -0.5)[:, None]
    trust = variation**2 * precisions[chosen]
    factors = rng.normal(trust * (seen - centre), np.sqrt(trust * noise))
    return Spreads(np.exp(centre + factors), factors, variation[:, 0])
