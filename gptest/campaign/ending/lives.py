"""Equally likely lives of all a campaign's cells: those that have run, and those still to come."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gptest._arrays import Floats, Ints
from gptest.campaign.cells.record import ON_TEST
from gptest.campaign.goals.shared import forecast
from gptest.campaign.strategy import Snapshot

if TYPE_CHECKING:  # slow to import
    from gptest.gp.hierarchical.conditions.covariates import Value
    from gptest.gp.hierarchical.posterior import Posterior

_FUTURES = 200
_NUMBERS = 250_000  # futures times cells, past which there are fewer futures
_SHARES = (np.arange(16) + 0.5) / 16  # a new cell's life is one of these quantiles of its population
_POLLS = (0.02, 0.16)  # of a life: how often a campaign may be asked, which its readings do not show


@dataclass(frozen=True)
class Lives:
    """A row is a future. The columns are the cells that have left, those on test, and then the queue.

    Attributes:
        names, ages, failed: of each cell, now.
        first, queued: the columns at which the cells on test and the queue begin.
        lives: (futures, cells).
        rows: the posterior's population in each future.
        means: (populations, kinds): the mean log life at each condition of the campaign.
        kinds: each cell's column of `means`.
        sd: (populations,): of log life at one condition.
        poll: (futures, 1): the age from one decision to the next.
    """

    names: list[str]
    ages: Floats
    failed: Floats
    first: int
    queued: int
    lives: Floats
    rows: Ints
    means: Floats
    kinds: Ints
    sd: Floats
    poll: Floats


def draw_lives(snapshot: Snapshot, queue: Sequence[str], rng: np.random.Generator) -> Lives:
    from gptest.gp.hierarchical.population.families import REPEATS, quantiles

    fit = forecast(snapshot)
    posterior, places = fit.posterior, {curve.name: i for i, curve in enumerate(fit.curves)}
    on_test = [c for c in snapshot.cells if c.state in ON_TEST and not c.failed]
    staying, waiting = {c.name for c in on_test}, {c.name: c for c in snapshot.waiting}
    left = [c for c in snapshot.cells if c.name in places and c.name not in staying]
    cells = [*left, *on_test, *(waiting[name] for name in queue)]
    names, ages = [c.name for c in cells], np.array([c.age for c in cells])

    known, count = fit.life_draws(), int(np.clip(_NUMBERS // len(cells), 32, _FUTURES))
    rows = np.linspace(0, len(known) - 1, count).astype(np.int64) * REPEATS
    own = posterior.by_condition.populations if posterior.by_condition else posterior.populations
    kinds, means, sds = _by_kind(snapshot, posterior, names)
    scores = np.array([quantiles(share) for share in _SHARES])
    scores = scores[rng.integers(len(scores), size=(count, len(cells))), own.family[rows, None]]
    lives = np.exp((means[rows][:, kinds] + sds[rows][:, kinds] * scores).clip(-300, 300))
    if (sudden := posterior.populations.sudden) is not None:
        shape, log_scale = sudden[:, rows, None]
        lives = np.minimum(lives, np.exp(log_scale) * rng.standard_exponential(lives.shape) ** (1 / shape))
    measured = [i for i, name in enumerate(names) if name in places]
    lives[:, measured] = known[rows // REPEATS][:, [places[names[i]] for i in measured]]

    spacing = np.median([c.x[-1] - c.x[-2] for c in fit.curves if len(c.x) > 1] or [0.0])
    poll = np.maximum(spacing, np.median(lives) * rng.uniform(*_POLLS, (count, 1)))
    failed, sd = np.array([c.failed for c in cells], float), np.exp(np.log(sds).mean(1))
    lives = np.where(failed, np.minimum(lives, ages), np.maximum(lives, ages * 1.001)).clip(min=1e-9)
    return Lives(
        names, ages, failed, len(left), len(left) + len(on_test), lives, rows, means, kinds, sd, poll
    )


def _by_kind(snapshot: Snapshot, posterior: "Posterior", names: list[str]) -> tuple[Ints, Floats, Floats]:
    """Each cell's kind, and the mean and sd of log life (populations, kinds)."""
    from gptest.gp.hierarchical.conditions.covariates import MOST_CONDITIONS

    if by := posterior.by_condition:
        covariates = by.effects.covariates
        columns = [map(c.parse, snapshot.conditions[c.name].loc[names].tolist()) for c in covariates]
        index: dict[tuple[Value, ...], int] = {}
        kinds = np.array([index.setdefault(point, len(index)) for point in zip(*columns, strict=True)])
        if len(index) <= MOST_CONDITIONS:
            means = by.populations.mean[:, None] + by.shifts(list(index), posterior.seed)
            return kinds, means, np.transpose([by.sd(point, posterior.seed) for point in index])
    mixed = posterior.populations
    return np.zeros(len(names), np.int64), mixed.mean[:, None], mixed.sd[:, None]
