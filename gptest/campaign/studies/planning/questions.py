"""What each goal means for a plan: the truth that a simulated campaign is run against, and its outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any, ClassVar

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.goals import AtUse, Best, Qualify
from gptest.campaign.strategy import Goal
from gptest.life.laws import linearised

UNDECIDED = "undecided"
_CELLS_A_LEVEL = 3


@dataclass(frozen=True)
class Lot:
    """The cells of one simulated campaign, dealt in turn to each level of a condition.

    Attributes:
        factors: each level's life, over that of the population that was drawn.
        b_life: the true target B-life of that population.
    """

    factors: Floats
    b_life: float
    column: str = ""
    levels: Sequence[float | str] = ()


@dataclass(frozen=True)
class Question:
    """That of a campaign with no goal: the target B-life of one population.

    Attributes:
        truth: what the operating curve varies.
        outcomes: those that a campaign can have, if it ends in a verdict.
    """

    goal: Goal | None = None
    truth: ClassVar[str] = ""
    outcomes: ClassVar[tuple[str, ...]] = ()

    @property
    def levels(self) -> int:
        return 1

    @property
    def fewest_cells(self) -> int:
        return _CELLS_A_LEVEL * self.levels

    @property
    def pace(self) -> float:
        """The typical life on test, over the assumed one."""
        return 1.0

    def truths(self) -> list[float]:
        """The points of the operating curve."""
        return []

    def lot(self, b_life: float, which: int, truth: float | None) -> Lot:
        """`which` is a random number, and `truth` a point of the operating curve, if it is for that."""
        return Lot(np.ones(1), b_life)

    def judge(self, lot: Lot, row: Mapping[str, Any]) -> tuple[str, bool, float]:
        """A campaign's outcome, whether that is right, and the true value of what it estimated."""
        return "", True, lot.b_life


@dataclass(frozen=True)
class Deciding(Question):
    """`Qualify`, or a goal of the user's own. We cannot judge the latter, so any verdict of it will do."""

    centre: float = 1.0
    spread: float = 0.2
    truth = "true_life"
    outcomes: ClassVar[tuple[str, ...]] = (UNDECIDED,)

    def truths(self) -> list[float]:
        return [self.centre * float(np.exp(self.spread * z)) for z in (-1.25, -0.5, 0, 0.5, 1, 2)]

    def lot(self, b_life: float, which: int, truth: float | None) -> Lot:
        return Lot(np.array([(truth or b_life) / b_life]), truth or b_life)

    def judge(self, lot: Lot, row: Mapping[str, Any]) -> tuple[str, bool, float]:
        return str(row["verdict"]) if row["decided"] else UNDECIDED, row["decided"], lot.b_life


@dataclass(frozen=True)
class Qualifying(Deciding):
    outcomes = ("pass", "fail", UNDECIDED)

    def judge(self, lot: Lot, row: Mapping[str, Any]) -> tuple[str, bool, float]:
        assert isinstance(self.goal, Qualify)
        outcome = super().judge(lot, row)[0]
        return outcome, outcome == ("pass" if lot.b_life >= self.goal.life else "fail"), lot.b_life


@dataclass(frozen=True)
class Choosing(Question):
    """One of the groups lives `gap` longer than the others, which are alike."""

    groups: int = 2
    gap: float = 0.2
    truth = "true_gap"
    outcomes = ("best", "other", UNDECIDED)

    @property
    def levels(self) -> int:
        return self.groups

    def truths(self) -> list[float]:
        return [round((self.gap or 0.1) * share, 9) for share in (0, 0.25, 0.5, 1, 1.5, 2)]

    def lot(self, b_life: float, which: int, truth: float | None) -> Lot:
        assert isinstance(self.goal, Best)
        # Among equal groups too, one is the best, by a hair.
        gap = max(self.gap if truth is None else truth, 1e-9)
        factors = 1 + gap * (np.arange(self.groups) == which % self.groups)
        return Lot(factors, b_life, self.goal.column, list(ascii_uppercase[: self.groups]))

    def judge(self, lot: Lot, row: Mapping[str, Any]) -> tuple[str, bool, float]:
        assert isinstance(self.goal, Best)
        best = float(lot.factors.max())
        chosen = float(lot.factors[lot.levels.index(row["verdict"])]) if row["verdict"] else best
        outcome = UNDECIDED if not row["decided"] else "best" if chosen == best else "other"
        return outcome, row["decided"] and chosen >= (1 - self.goal.margin - 1e-6) * best, lot.b_life * chosen


@dataclass(frozen=True)
class Extrapolating(Question):
    """The population is that in use, and life falls with temperature by Arrhenius' law.

    Attributes:
        energies: equally likely activation energies, in eV, in the order of the assumed populations.
    """

    tested: tuple[float, ...] = ()
    energies: tuple[float, ...] = ()
    truth = "true_activation_energy"

    @property
    def levels(self) -> int:
        return len(self.tested)

    @property
    def pace(self) -> float:
        return float(np.exp(np.log(self.lot(1.0, 0, float(np.median(self.energies))).factors).mean()))

    def truths(self) -> list[float]:
        middle, sd = np.median(self.energies), max(float(np.std(self.energies)), 0.02)
        return [round(float(middle + sd * z), 2) for z in (-2, -1, 0, 1, 2)]

    def lot(self, b_life: float, which: int, truth: float | None) -> Lot:
        assert isinstance(self.goal, AtUse)
        ((column, use),) = self.goal.conditions.items()
        energy = self.energies[which % len(self.energies)] if truth is None else truth
        return Lot(np.exp(energy * heat_step(column, float(use), self.tested)), b_life, column, self.tested)


def heat_step(column: str, start: float, ends: Sequence[float]) -> Floats:
    """The change in log life from one temperature to others, for each eV of activation energy."""
    stress = linearised("arrhenius", column, np.array([start, *ends], float))
    return np.asarray(stress[1:] - stress[0])
