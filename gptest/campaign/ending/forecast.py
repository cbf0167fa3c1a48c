"""From many futures to one forecast, and a sentence if the queue is too short."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.ending.answers import answered
from gptest.campaign.ending.lives import Lives, draw_lives
from gptest.campaign.ending.progress import progress
from gptest.campaign.ending.schedule import Schedule, schedule
from gptest.campaign.goals import AtUse, Best, Qualify
from gptest.campaign.goals.shared import forecast
from gptest.campaign.registry import describe
from gptest.campaign.strategy import Decision, Snapshot, Strategy
from gptest.errors import FitError
from gptest.life import Estimate

_MOMENTS = np.linspace(0, 1, 21)
_MORE = np.geomspace(0.1, 10, 17)  # the further cells that are tried, over those of the campaign
_UNLIKELY = 0.25  # the chance of an answer under which the cells are called too few
_LIKELY = 0.75  # and that which the further ones are to give
_BLUR = 0.07  # the sd of the log of what the futures leave out


@dataclass(frozen=True)
class Ending:
    """Attributes:
    remaining: the further age until the campaign ends; None while there is no fit.
    shortfall: a sentence, if the precision or the verdict is out of reach with the cells in the queue.
    more_cells: how many more would then do; None if no reasonable number would.
    """

    remaining: Estimate | None = None
    shortfall: str = ""
    more_cells: int | None = None


def forecast_end(snapshot: Snapshot, strategy: Strategy) -> Ending:
    """Raises `FitError` while the readings say too little."""
    rng, decision = np.random.default_rng([forecast(snapshot).posterior.seed, 6]), Decision()
    with suppress(FitError):
        decision = strategy.decide(snapshot)
    cells = draw_lives(snapshot, _queue(snapshot, decision), rng)
    plan = schedule(snapshot, strategy, decision, cells, rng)
    ends, goal, shortfall, count = plan.end, snapshot.goal, "", None

    if snapshot.precision is not None or isinstance(goal, Qualify | Best):
        more = np.unique(np.ceil(_MORE * max(len(cells.ages), 10)))
        ends, chances = _until_answered(snapshot, cells, plan, more, rng)
        if chances[0] < _UNLIKELY and not decision.enough:
            count = next((int(n) for n in more[chances[1:] >= _LIKELY]), None)
            shortfall = _shortfall(snapshot, strategy, count, more[-1])
    if goal is not None and not isinstance(goal, Qualify | Best | AtUse):
        # A user's goal may have its verdict at any reading, or never.
        share = rng.uniform(0, 1.1, len(ends)).clip(max=1) ** 2
        ends = np.maximum(ends * share, np.minimum(ends, cells.poll[:, 0] / 2))
    ends, tail = ends * rng.lognormal(0, _BLUR, len(ends)), (1 - snapshot.confidence) / 2
    return Ending(Estimate(*np.quantile(ends, [0.5, tail, 1 - tail]).tolist()), shortfall, count)


def _queue(snapshot: Snapshot, decision: Decision) -> list[str]:
    """Every waiting cell, in the order in which they are likely to start."""
    chosen, waiting = decision.start, dict.fromkeys(cell.name for cell in snapshot.waiting)
    if chosen is None and waiting and snapshot.goal is not None:
        with suppress(FitError):
            chosen = snapshot.goal.answer(snapshot).queue
    return list(dict.fromkeys(name for name in chosen or () if name in waiting) | waiting)


def _until_answered(
    snapshot: Snapshot, cells: Lives, plan: Schedule, more: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each future's end, and the chance of an answer with the queue alone and with each of `more`."""
    # The moments lie closer together at first, since a long queue may hardly be begun.
    life, ends, last = np.median(cells.lives, axis=1, keepdims=True), plan.end, len(_MOMENTS) - 2
    times = life * np.expm1(_MOMENTS * np.log1p(ends[:, None] / life))
    seen = progress(cells, plan, times[:, 1:] * (1 + 1e-9), more, _power(snapshot, plan), rng)
    done = np.logical_or.accumulate(answered(snapshot, cells, seen, rng), axis=1)
    first = done[:, : last + 1].argmax(1)[:, None]
    when = rng.uniform(np.take_along_axis(times, first, 1), np.take_along_axis(times, first + 1, 1))
    noticed = (np.ceil(when / cells.poll) * cells.poll)[:, 0]
    return np.where(done[:, last], np.minimum(ends, noticed), ends), done[:, last:].mean(0)


def _power(snapshot: Snapshot, plan: Schedule) -> float:
    """A model of failure times learns from a cell late. An informed stop comes when most is learnt."""
    try:
        of_curves = snapshot.fit().model != "weibull"
    except FitError:
        of_curves = False
    return 6.0 if not of_curves else 1.5 if plan.informed else 2.0


def _shortfall(snapshot: Snapshot, strategy: Strategy, count: int | None, most: float) -> str:
    goal, aims, why = snapshot.goal, [], "Ask for less precision."
    if isinstance(goal, Qualify):
        aims, why = ["a verdict"], f"B{snapshot.target:g} may lie too near {goal.life:g} to tell."
    elif isinstance(goal, Best):
        aims, why = ["a sure verdict"], "The best groups may be too alike for this margin."
    if snapshot.precision is not None:
        aims.append(f"the precision of ±{100 * snapshot.precision:g}%")
    text = f"The campaign's cells are unlikely to be enough for {' or '.join(aims)}."
    if count is not None:
        return f"{text} About {count:,} more would probably do."
    longer = "" if describe(strategy)[0] == "run-to-failure" else " Letting cells run longer may help."
    return f"{text} Even {most:,.0f} more might not do. {why}{longer}"
