"""Does this lot pass?"""

from dataclasses import dataclass

from gptest import _checks
from gptest.campaign.strategy import Answer, Snapshot
from gptest.life.distribution import equally_plausible


@dataclass(frozen=True)
class Qualify:
    """Is the target B-life at least `life`? The verdict is "pass" or "fail"."""

    life: float

    def __post_init__(self) -> None:
        _checks.positive("life", self.life)

    def answer(self, snapshot: Snapshot) -> Answer:
        fit = snapshot.fit()
        good = float((equally_plausible(lambda c: fit.b_life(snapshot.target, c)) >= self.life).mean())
        leading, chance = ("pass", good) if good >= 0.5 else ("fail", 1 - good)
        decided = chance >= (1 + snapshot.confidence) / 2 and not fit.extrapolates
        summary = f"The chance that B{snapshot.target:g} is at least {self.life:g} is {good:.0%}."
        return Answer(leading if decided else None, leading, chance, summary=summary)
