"""One cell's record under a failure rule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gptest._arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """One cell's record under a failure rule.

    Attributes:
        name: the cell.
        x: the ages of the trusted readings, rising.
        values: those readings, in the user's unit.
        fade: their share of the way from `reference` (0) to `level` (1); smoothed if `dense`.
        reference: the nominal value, or else the cell's own early value.
        level: the value at which the cell fails.
        failed: whether it has passed that value.
        life: the age at which it did, or else its newest trusted reading.
        last_good: the last reading before the failure. Equal to `life` if it has not failed.
        dense: whether the record is a log rather than sparse check-ups.
        dropped: the number of drop-outs, which count for nothing.
        unconfirmed: the number of newest readings held back until later ones confirm them.
        formation: the number of first readings set aside because the curve steps away from them.
        cause: why it failed, where its curve does not show it, such as "short circuit". Empty for fade.
    """

    name: str
    x: Floats
    values: Floats
    fade: Floats
    reference: float
    level: float
    failed: bool
    life: float
    last_good: float
    dense: bool
    dropped: int
    unconfirmed: int
    formation: int = 0
    cause: str = ""

    @cached_property
    def scatter(self) -> float:
        """A robust sd of the newest readings before the failure, in shares of the way to the threshold.

        It comes from their second differences, so between check-ups it includes the curve's own bend.
        It is 0 with fewer than three readings.
        """
        values = self.values[: np.searchsorted(self.x, self.life, "right")][-200:]
        if len(values) < 3:
            return 0.0
        bends = np.sort(np.abs(np.diff(values, 2)))
        return float(bends[len(bends) // 2] / (0.6745 * 6**0.5 * abs(self.level - self.reference)))

    def failing(self, age: float, cause: str) -> "Curve":
        """With a failure at `age` that the readings do not show. An earlier one by fade stands."""
        if self.failed and self.life < age:
            return self
        kept = slice(max(int(np.searchsorted(self.x, age, "right")), 1))
        x, values, fade = self.x[kept], self.values[kept], self.fade[kept]
        known = {"life": age, "last_good": age, "cause": cause or "recorded failure", "unconfirmed": 0}
        return replace(self, x=x, values=values, fade=fade, failed=True, **known)  # type: ignore[arg-type]
