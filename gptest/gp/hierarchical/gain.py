"""The expected information gain about a B-life, from running each cell on.

Log B-life is close to a sum of one influence for each cell's life. Watching a cell settles its own
influence, and through the shared parameters those of the other unfinished cells. With a near-normal
posterior the gain is half the share of variance removed, in nats.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gptest import _checks
from gptest._arrays import Floats, Ints
from gptest.errors import InputError
from gptest.gp.base import Fit
from gptest.gp.hierarchical.fitted import HierarchicalFit
from gptest.gp.hierarchical.population.families import REPEATS, Family, Populations
from gptest.gp.hierarchical.posterior import Outlook
from gptest.gp.levels import COUNT

_AHEAD = 0.5  # how much a waiting cell gains from the shared parameters, against a running one
_LEAST_COST = 0.04  # of a life: a decision holds until the next reading
_CHECK = 0.1  # what a failure is worth as a check, against a new cell run to failure
_GRID = np.linspace(-3, 3, 25)
_MOST_CONDITIONED = 24  # cells; those after them share next to nothing that is still unknown


def information_gain(fit: Fit, cells: Sequence[str], *, target: float = 10, waiting: int = 0) -> pd.DataFrame:
    """What running each of `cells` on would teach about the `target` B-life.

    `waiting` is the number of cells still to be tested, which gain from what these show about the
    curve. The result is indexed by cell, and holds:

    - `gain`: nats from running it to failure, given that the cells of higher worth run on too.
    - `remaining`: the age that this would take.
    - `worth`: its best gain per further age, to failure or to an earlier level, over that of a new
      cell run to failure. A cell of worth 2 teaches twice as fast as a full life test does.
    """
    outlook = fit.posterior.outlook if isinstance(fit, HierarchicalFit) else None
    if outlook is None:
        raise InputError(
            "Information gain needs a hierarchical fit without covariates, not read from a file."
        )
    unfailed = {curve.name: i for i, curve in enumerate(fit.curves) if not curve.failed}
    if strangers := [name for name in cells if name not in unfailed]:
        raise InputError(f"These are not unfailed cells of the fit: {_checks.listing(strangers)}.")
    chosen = np.array([unfailed[name] for name in cells], np.int64)
    share = _checks.percent(target, "target") / 100
    columns = _gains(outlook, chosen, share, _checks.count("waiting", waiting, least=0))
    return pd.DataFrame(
        dict(zip(("gain", "remaining", "worth"), columns, strict=True)), pd.Index(list(cells))
    )


def _influence(outlook: Outlook, share: float) -> tuple[Floats, Floats, float]:
    """The change in log B-life from one more life, on a grid of lives; and its variance over lives.

    Each population is taken relative to its own set of lives, which leaves the sampling error alone.
    """
    lives, drawn = outlook.log_lives, outlook.populations.take(slice(None, None, REPEATS))
    spread = lives.std(1) + 1e-3
    scale = np.median(spread) / spread
    relative = Populations((drawn.mean - lives.mean(1)) * scale, drawn.sd * scale, drawn.family)
    answer = relative.log_quantiles(share)
    answer = answer.clip(*np.quantile(answer, [0.01, 0.99]))
    grid = np.median(relative.sd) * _GRID
    density = np.exp(relative.each(Family.log_pdf, grid).T) / relative.sd + 1e-300
    influence = density @ answer / density.sum(1)
    chance = density.sum(1) / density.sum()
    return grid, influence, float(chance @ (influence - chance @ influence) ** 2)


def _gains(outlook: Outlook, chosen: Ints, share: float, waiting: int) -> tuple[Floats, Floats, Floats]:
    done, lives, centres = outlook.paths.completion, outlook.log_lives, outlook.centres
    lives = lives.clip(*np.quantile(lives, [0.005, 0.995], axis=0))
    relative = lives - lives.mean(1, keepdims=True)
    grid, influence, unit = _influence(outlook, share)

    # Each cell's influence, as a slope on its log life and a remainder.
    pull = np.interp(relative, grid, influence)
    variance = relative.var(0) + 1e-12
    slope = (pull * (relative - relative.mean(0))).mean(0) / variance
    curved = (pull.var(0) - slope**2 * variance).clip(min=0)[chosen]
    own = (lives - centres).var(0)[chosen] + 1e-12
    centres = centres - centres.mean(0)
    shared = centres @ slope * (1 + _AHEAD * waiting / lives.shape[1])
    covariance = centres[:, chosen].T @ centres[:, chosen] / len(lives) + np.diag(own)
    link = centres[:, chosen].T @ shared / len(lives) + slope[chosen] * own

    # Stopping at an earlier level settles a part of the cell's own life, for a part of the cost.
    reached, age = outlook.seen.reached[chosen], np.exp(outlook.seen.log_ages[chosen, -1])
    settled = (outlook.paths.innovations * (np.arange(COUNT) >= reached[:, None])).cumsum(1)
    settled /= settled[:, -1:]
    typical = np.append(0, np.exp(np.median(done.means[::8, 0], axis=0)))
    passed = typical[reached, None]
    remaining = (np.exp(np.median(lives[:, chosen], axis=0)) - age).clip(min=0)
    way = ((typical[1:] - passed) / (typical[-1] - passed).clip(min=1e-9)).clip(0, 1)
    cost = remaining[:, None] * way / np.exp(np.median(outlook.populations.mean)) + _LEAST_COST
    early = ((slope[chosen] ** 2 * own)[:, None] * settled + curved[:, None] * settled**2) / cost

    removed, worth = np.zeros(len(chosen)), np.zeros(len(chosen))
    left = np.ones(len(chosen), bool)
    while left.any():
        removed[left] = (link**2 / covariance.diagonal().clip(1e-12) + curved)[left]
        # A failure also checks the model, which the model itself cannot value.
        worth[left] = np.maximum((removed + _CHECK * unit) / cost[:, -1], early.max(1))[left] / unit
        best = np.flatnonzero(left)[worth[left].argmax()]
        left[best] = False
        if worth[best] < 1 or np.count_nonzero(~left) > _MOST_CONDITIONED:
            break
        told = covariance[:, best] / covariance[best, best]
        link, covariance = link - told * link[best], covariance - np.outer(told, covariance[best])
    total = outlook.populations.log_quantiles(share).var()
    return -np.log1p(-(removed / total).clip(max=0.99)) / 2, remaining, worth
