"""Strategy 3 of Harris and Noack (2023): end a batch when running it on would teach too little."""

import math
from dataclasses import dataclass
from statistics import fmean

from gptest import Decision, Snapshot

from ._worth import InformationStrategy


@dataclass(frozen=True)
class InformationGain(InformationStrategy):
    """Run cells in batches, and end each when its expected information gain per cycle is too small.

    Attributes:
        min_gain: trades cost for precision; higher is cheaper and less precise.
    """

    def decide(self, snapshot: Snapshot) -> Decision:
        names = [cell.name for cell in snapshot.running]
        appraisal = self._appraise(snapshot)
        if appraisal is None:
            return Decision(keep=dict.fromkeys(names, "no cell has failed yet"), refill=False)
        worth = fmean(appraisal.worth.values()) if names else 0.0
        rate = (
            f"the batch teaches {worth:.2f} times as much about B{snapshot.target:g} per cycle as a full test"
        )
        if worth >= self._least_worth:
            reason = rate if math.isfinite(worth) else "the model needs more of this batch's curves"
            return Decision(keep=dict.fromkeys(names, reason), refill=False)
        return Decision(
            stop=dict.fromkeys(names, f"{rate}, under the {self._least_worth:.2f} required"),
            refill=False,
            enough=self._enough(snapshot, appraisal.life, set()),
        )
