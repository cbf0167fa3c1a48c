"""Strategy 4 of Harris and Noack (2023): decide cell by cell, at every reading."""

import math
from dataclasses import dataclass

from gptest import Decision, Snapshot

from ._worth import InformationStrategy


@dataclass(frozen=True)
class PerCell(InformationStrategy):
    """Stop a cell when its expected information gain per further cycle is too small, and refill its channel.

    Attributes:
        min_gain: trades cost for precision. 1 uses about half the machine time of a full test;
            higher is cheaper and less precise.
    """

    def decide(self, snapshot: Snapshot) -> Decision:
        appraisal = self._appraise(snapshot)
        if appraisal is None:
            return Decision(keep={cell.name: "no cell has failed yet" for cell in snapshot.running})
        stop, keep = {}, {}
        for name, worth in appraisal.worth.items():
            rate = (
                f"a further cycle teaches {worth:.2f} times as much about B{snapshot.target:g} as "
                "in a full test"
            )
            if worth < self._least_worth:
                stop[name] = f"{rate}, under the {self._least_worth:.2f} required"
            else:
                keep[name] = rate if math.isfinite(worth) else "the model needs more of its curve"
        return Decision(stop=stop, keep=keep, enough=self._enough(snapshot, appraisal.life, set(keep)))
