"""The level at which a cell has failed, and how its readings are held against it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gptest import _checks
from gptest._arrays import Floats
from gptest.data import glitches
from gptest.data.cells import Cells
from gptest.data.failure.curve import Curve
from gptest.data.glitches import DROP_OUT, LONG_DROP_OUT, LONGEST_RUN, WINDOW
from gptest.errors import InputError

DENSE = 50  # readings from which any record is read as a log, not as check-ups
LATE_START = 0.05  # of the record's length
NOISY = 0.05  # of the way to the threshold: the scatter that brings failures noticeably forward


@dataclass(frozen=True)
class FailureRule:
    """The level at which a cell counts as failed.

    `threshold` is a share of `nominal`, or else of each cell's own early value; above 1 the
    metric rises with age. `limit` gives an absolute level instead.
    """

    threshold: float = 0.8
    nominal: float | None = None
    limit: float | None = None
    metric: str = "capacity"

    def __post_init__(self) -> None:
        _checks.between("threshold", self.threshold, 0, 20, "0.8 means 80%; for an absolute level give limit")
        if self.threshold == 1:
            raise InputError("threshold must differ from 1, or a cell would fail on its first reading.")
        if self.nominal is not None:
            _checks.positive("nominal", self.nominal)
        if self.limit is not None and _checks.finite("limit", self.limit) == self.nominal:
            raise InputError("limit must differ from nominal, or a cell would fail on its first reading.")

    def __str__(self) -> str:
        if self.limit is not None:
            return f"{self.metric} reaches {self.limit:g}"
        base = "its early value" if self.nominal is None else f"the nominal {self.nominal:g}"
        return f"{self.metric} reaches {100 * self.threshold:g}% of {base}"

    def for_cells(self, cells: Cells) -> "FailureRule":
        """With the metric under the name that these cells have for it."""
        return replace(self, metric=cells.metric_named(self.metric))

    def series(self, cells: Cells) -> dict[str, tuple[Floats, Floats]]:
        """In the unit of nominal or limit, which may be the file's own rather than Ah or Wh."""
        series = {n: xy for n, xy in cells.series(self.metric).items() if np.isfinite(xy[1]).any()}
        level, factor = self.nominal or self.limit, cells.other_unit.get(cells.metric_named(self.metric))
        if level and factor and series:
            size = abs(np.median([np.nanmedian(y) for _, y in series.values()]) / level)
            if 0.2 < size * factor < 5:
                return {name: (x, y * factor) for name, (x, y) in series.items()}
        return series

    def curves(self, cells: Cells, *, last_drop: bool = False) -> tuple[Curve, ...]:
        """Apply the rule to every cell that has a reading.

        `last_drop` says that no later reading will come, so a sharp last drop past the level is a failure.
        """
        if not (series := self.series(cells)):
            raise InputError(f"No cell has a reading of {self.metric}.")
        rising = None
        if self.limit is not None and self.nominal is None:
            # The cells share one direction, so one that starts beyond the limit is not read as rising.
            typical = np.median([np.median(y[np.isfinite(y)][:3]) for _, y in series.values()])
            rising = bool(typical < self.limit)
        return self.together([self.curve(n, x, y, cells.axis, rising) for n, (x, y) in series.items()])

    def together(self, curves: Sequence[Curve]) -> tuple[Curve, ...]:
        """What only the cells side by side can show. A curve that it leaves alone stays the same object."""
        return tuple(curves)

    def curve(
        self, name: str, x: Floats, y: Floats, axis: str = "cycle", rising: bool | None = None
    ) -> Curve:
        """Apply the rule to one cell: `x` in rising order, and at least one finite `y`."""
        x, y = _one_reading_an_age(x, y)
        every_cycle = axis == "cycle" and len(x) >= 3 and (x[-1] - x[0]) <= 2 * (len(x) - 1)
        dense = bool(every_cycle or len(x) >= DENSE)
        formation = glitches.formation(y) if every_cycle and x[0] <= LONGEST_RUN else 0
        x, y = x[formation:], y[formation:]
        early = y[:WINDOW] if every_cycle else y[:WINDOW][x[:WINDOW] - x[0] <= 0.01 * (x[-1] - x[0])]
        reference, level = self._span(name, float(np.median(early)), rising)
        raw = (y - reference) / (level - reference)

        unconfirmed = glitches.unconfirmed(x, raw, dense)
        x, y, raw = (a[: len(a) - unconfirmed] for a in (x, y, raw))
        if dense:
            fade = glitches.running_median(raw)
            keep = ~glitches.long_drop_outs(raw, fade)
            if not keep.all():
                x, y, raw, fade = x[keep], y[keep], raw[keep], glitches.running_median(raw[keep])
            dropped = int(np.count_nonzero(raw - fade > DROP_OUT) + np.count_nonzero(~keep))
        else:
            keep = ~glitches.isolated(raw)
            x, y, fade, dropped = x[keep], y[keep], raw[keep], int(np.count_nonzero(~keep))

        # A reading exactly at the level has reached it, in whatever unit it was rounded.
        past = fade >= 1 - 1e-12
        i = int(np.argmax(past))
        failed = bool(past[i]) and (i > 0 or len(x) > 1)
        if failed and i > 0:
            life, last_good = float(np.interp(1.0, fade[i - 1 : i + 1], x[i - 1 : i + 1])), float(x[i - 1])
        elif failed:
            life, last_good = float(x[0] if x[0] > 0 else x[1]), 0.0
        else:
            life = last_good = float(x[-1])
        counts = dropped, unconfirmed, formation
        return Curve(name, x, y, fade, reference, level, failed, life, last_good, dense, *counts)

    def review(self, curves: Sequence[Curve]) -> list[str]:
        """Warnings about the records. Raises if the rule cannot be meant for them."""
        dead = [c.name for c in curves if c.fade[0] >= 1]
        start = float(np.median([c.values[0] for c in curves]))
        if 2 * len(dead) > len(curves):
            raise InputError(
                f"{len(dead)} of {len(curves)} cells start beyond the failure level ({self}); their first "
                f"readings are near {start:g}. Give nominal or limit in the unit of the readings."
            )
        if self.nominal is not None and not 0.2 < start / self.nominal < 2:
            raise InputError(
                f"The first readings are near {start:g}, far from the nominal {self.nominal:g}. "
                "Give nominal in the unit of the readings, or leave it out."
            )
        own = self.nominal is None and self.limit is None
        findings = {
            "Already beyond the failure level at the first reading, and counted as failed there": [
                c.name for c in curves if c.failed and c.fade[0] >= 1
            ],
            "The first reading comes late, so earlier fade is missed and life overstated; give nominal": [
                c.name for c in curves if own and c.x[0] > max(LATE_START * c.x[-1], _early_enough(c))
            ],
            "The newest reading is far off its curve, and is no failure until later ones confirm it": [
                c.name for c in curves if c.unconfirmed and not c.failed
            ],
            "Counted as failed, but later far back from the threshold; check the test at that age": [
                c.name for c in curves if c.failed and c.fade[-WINDOW:].max() < 1 - DROP_OUT
            ],
            "Failed in one step at the same age, which suggests a fault or a change of the test": (
                _failed_together(curves)
            ),
            "The readings scatter so much that they reach the threshold early, which understates life": [
                c.name for c in curves if c.dense and len(c.x) >= 2 * LONGEST_RUN and c.scatter > NOISY
            ],
            f"Drop-outs were set aside, {sum(c.dropped for c in curves):,} in all": [
                c.name for c in curves if c.dropped
            ],
            f"Formation cycles were set aside, {sum(c.formation for c in curves):,} in all": [
                c.name for c in curves if c.formation
            ],
        }
        return [f"{text} (cells {_checks.listing(names)})." for text, names in findings.items() if names]

    def _span(self, name: str, early: float, rising: bool | None) -> tuple[float, float]:
        reference = early if self.nominal is None else self.nominal
        if self.limit is None:
            if reference <= 0:
                raise InputError(
                    f"Cell {name} starts at {reference:g}, so a share of its early value means nothing. "
                    "Give an absolute limit, or nominal."
                )
            return reference, self.threshold * reference
        if rising is None:
            rising = reference < self.limit
        if reference == self.limit or rising != (reference < self.limit):
            reference = self.limit + (-1 if rising else 1) * 0.25 * (abs(self.limit) or 1.0)
        return reference, self.limit


def _early_enough(curve: Curve) -> float:
    """A log that skips its first few cycles has not started late."""
    return (WINDOW + curve.formation) * float(curve.x[1] - curve.x[0]) if curve.dense else 0.0


def _failed_together(curves: Sequence[Curve]) -> list[str]:
    """The largest group of three or more cells that jumped past the threshold after the same reading."""
    groups = defaultdict(list)
    for curve in (curve for curve in curves if curve.failed and curve.dense):
        around = curve.fade[np.searchsorted(curve.x, curve.last_good) :][:2]
        if around[-1] - around[0] > LONG_DROP_OUT:
            groups[curve.last_good].append(curve.name)
    return max((names for names in groups.values() if len(names) >= 3), key=len, default=[])


def _one_reading_an_age(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(y)
    if not known.all():
        x, y = x[known], y[known]
    if (x[1:] == x[:-1]).any():
        x, index, repeats = np.unique(x, return_inverse=True, return_counts=True)
        y = np.bincount(index, y).astype(float) / repeats
    return x, y
