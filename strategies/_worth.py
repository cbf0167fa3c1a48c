"""What the two information strategies share: the value of each running cell, and of a new one."""

import math
from dataclasses import dataclass

from gptest import InputError, Snapshot
from gptest.gp import information_gain

LEAST_WORTH = 0.9  # of a running cell at a min_gain of 1
BUDGET = 0.44  # of a full test's machine time, past which no cell starts at that min_gain
COMMITTED = 0.7  # of a life: what a cell that stays on test is expected to use
ANCHORS = 3  # failures that must be seen, to check the model against
LEAST_CELLS = 12  # fewer say little about a tail, whatever they cost


@dataclass(frozen=True)
class Appraisal:
    """Attributes:
    worth: each running cell's gain per cycle, over that of a full life test. Infinite for a cell
        that has no reading yet, or must run on so that some failures are seen.
    life: the median life.
    """

    worth: dict[str, float]
    life: float


@dataclass(frozen=True)
class InformationStrategy:
    min_gain: float = 1.0

    def __post_init__(self) -> None:
        number = isinstance(self.min_gain, int | float) and not isinstance(self.min_gain, bool)
        if not number or not 0 < self.min_gain < math.inf:
            raise InputError(f"min_gain must be a number above 0, not {self.min_gain!r}.")

    def check(self, model: str) -> None:
        if model == "weibull":
            raise InputError(
                "This strategy stops cells for what their curves show, which biases the weibull model: "
                "it sees failure times only. Use the hierarchical model, or the sudden-death strategy."
            )

    @property
    def _least_worth(self) -> float:
        return LEAST_WORTH * self.min_gain

    def _appraise(self, snapshot: Snapshot) -> Appraisal | None:
        """None while no cell has failed: until then, the model has not seen how a curve ends."""
        failures = sum(cell.failed for cell in snapshot.cells)
        if not failures:
            return None
        fit = snapshot.forecast()
        worth = {cell.name: math.inf for cell in snapshot.running}
        measured = [curve.name for curve in fit.curves if curve.name in worth and not curve.failed]
        table = information_gain(fit, measured, target=snapshot.target, waiting=len(snapshot.waiting))
        ranked = sorted(zip(table["worth"], measured, strict=True), reverse=True)
        worth.update({name: value for value, name in ranked[max(ANCHORS - failures, 0) :]})
        return Appraisal(worth, fit.b_life(50).value)

    def _enough(self, snapshot: Snapshot, life: float, staying: set[str]) -> str:
        """A reason to start no more cells, or nothing.

        Variance falls as 1 / machine time, so a new cell's gain per cycle falls as 1 / the time spent.
        """
        started = len(snapshot.cells) - len(snapshot.waiting)
        if snapshot.precision is not None or started < LEAST_CELLS:
            return ""
        expected = COMMITTED * life
        used = sum(max(c.age + 0.1 * life, expected) if c.name in staying else c.age for c in snapshot.cells)
        share = used / (life * len(snapshot.cells))
        if share * self.min_gain < BUDGET:
            return ""
        return f"with {share:.0%} of a full test's machine time committed, a new cell would add too little"
