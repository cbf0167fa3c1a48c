"""What the cells will have shown at later moments."""

from dataclasses import dataclass

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.ending.lives import Lives
from gptest.campaign.ending.schedule import Schedule

# The shares of its life at which a cell is a quarter of the way to the threshold, and half-way.
# Curves without a knee get there first.
_AGED, _HALF_WAY = (0.1, 0.55), (0.35, 0.85)


@dataclass(frozen=True)
class Progress:
    """Each is (futures, moments).

    Attributes:
        evidence: what has been added since now, in cells run to failure.
        failures, aged, begun: how many cells have failed, have aged or been stopped, and have run at all.
        oldest: the largest age of any.
        half_way: 1 once a cell is half-way to failure.
    """

    evidence: Floats
    failures: Floats
    aged: Floats
    begun: Floats
    oldest: Floats
    half_way: Floats


def progress(
    cells: Lives, plan: Schedule, times: Floats, more: Floats, power: float, rng: np.random.Generator
) -> Progress:
    """At each of `times` (futures, moments), and then with each count of `more` cells after the queue.

    A cell counts for the share of its life that it has used, to the `power`.
    """

    def evidence(used: Floats) -> Floats:
        # Until one cell nears failure, they all share one extrapolation.
        return np.asarray((used**power).sum(1) * used.max(1) ** 2)

    aged, half_way = rng.uniform(*_AGED, (len(times), 1)), rng.uniform(*_HALF_WAY, len(times))
    ends = np.where(plan.spans > 0, plan.starts + plan.spans, np.where(cells.ages > 0, 0, np.inf))
    moments = []
    for now in times.T[:, :, None]:
        ages = np.minimum(cells.ages + (now - plan.starts).clip(0, plan.spans), cells.lives)
        used = ages / cells.lives
        counts = (flags.sum(1) for flags in (used > 1 - 1e-9, (used > aged) | (ends <= now), ages > 0))
        moments.append([evidence(used), *counts, ages.max(1), used.max(1) > half_way])
    figures = np.transpose(moments, (1, 2, 0))
    # Further cells will give what these gave on average.
    further = figures[:, :, -1:].repeat(len(more), axis=2)
    further[:4] *= 1 + more / figures[3, :, -1:].clip(min=1)
    total, *others = np.concatenate([figures, further], axis=2)
    before = evidence((cells.ages / cells.lives).clip(max=1))
    return Progress((total - before[:, None]).clip(min=0), *others)
