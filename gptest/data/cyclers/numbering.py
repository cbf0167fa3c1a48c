"""Which records make one reading, and at which cycle. A file's own numbers stand wherever they advance."""

import numpy as np
import pandas as pd

from gptest._arrays import Bools, Floats, Ints
from gptest.data.files.options import Log

_REFILL = 0.3  # of the cycle's largest charge: a charge that surely ends a discharge
_SHALLOW = 0.05  # of the same: one that does if it puts back half of what was taken
_TRACE = 0.01  # of the cycle's largest discharge: an offset or a pulse, and no discharge of its own
_WHOLE = 0.8  # of its neighbours: a further discharge that is a reading too
_STUCK = 2.5  # discharges a number, from which the numbers count something else


def changes(values: Floats | Ints) -> Bools:
    return np.append(True, values[1:] != values[:-1])


def number(
    given: Floats | None, sign: Floats, flowed: Floats, place: str, log: Log
) -> tuple[Ints, Floats, Bools]:
    """Each record's discharge, from 0; each discharge's cycle; and which are the lesser ones of a cycle."""
    if given is not None:
        own = given.round().astype(np.int64)
        steps = np.diff(own, prepend=own[0])
        if (steps < 0).any():
            log.warn(place, "the cycle number restarts, so later cycles were numbered on from there.")
            own = own[0] + np.cumsum(np.where(steps < 0, 1, steps))
        discharge = _discharges(own, sign, flowed)
        lost, cycle = pd.Series(np.bincount(discharge, flowed * (sign < 0))), own[changes(discharge)]
        lesser = _lesser(lost, cycle)
        counts = np.unique(cycle[~lesser & (lost > 0)], return_counts=True)[1]
        if counts.max(initial=1) == 1:
            return discharge, cycle.astype(float), lesser
        if len(counts) > 1 and counts.mean() < _STUCK:
            whole = pd.Series(~lesser).groupby(cycle)
            log.warn(
                place,
                f"{np.count_nonzero(counts > 1):,} of its cycles hold several discharges with a charge "
                "between them. Each is a reading, the later ones at a fraction of the cycle.",
            )
            share = (whole.cumsum() - 1).clip(lower=0) / whole.transform("sum")
            return discharge, np.asarray(cycle + share, float), lesser
        log.warn(
            place, "the cycle number does not advance with each discharge, so the discharges were counted."
        )
    else:
        log.note(place, "it has no cycle numbers, so the discharges were counted.")
    discharge = _discharges(np.zeros(len(sign), np.int64), sign, flowed)
    return discharge, np.arange(1.0, discharge[-1] + 2), np.zeros(discharge[-1] + 1, bool)


def _lesser(lost: "pd.Series[float]", cycle: Ints) -> Bools:
    """Well below the discharge beside it in its cycle, and below those of the cycles around."""
    within = lost.groupby(cycle)
    largest = within.max().where(lambda amounts: amounts > 0)
    around = largest.shift(1).combine_first(largest.shift(-1)).reindex(cycle).fillna(np.inf).to_numpy()
    return np.asarray(lost < _WHOLE * np.minimum(np.fmax(within.shift(1), within.shift(-1)), around))


def _discharges(cycle: Ints, sign: Floats, flowed: Floats) -> Ints:
    """Split each cycle at the charges that lie between two discharges."""
    held = sign[np.maximum.accumulate(np.where(sign == 0, 0, np.arange(len(sign))))]
    begins = changes(held) | changes(cycle)
    phase, own = np.cumsum(begins) - 1, cycle[begins]
    charged, lost = (np.bincount(phase, flowed * rows) for rows in (sign > 0, sign < 0))
    largest = pd.Series(charged).groupby(own).transform("max").to_numpy()
    # A cycle of pulses alone is not split at each pulse.
    largest = np.maximum(largest, _SHALLOW * charged.max())
    starts, taken, last = changes(own), np.cumsum(lost) - lost, 0
    for i in np.flatnonzero(starts | (charged > _SHALLOW * largest)).tolist():
        if starts[i] or charged[i] > _REFILL * largest[i] or 2 * charged[i] > taken[i] - taken[last]:
            starts[i], last = True, i
    lap, own = np.cumsum(starts) - 1, own[starts]
    amounts = pd.Series(np.bincount(lap, lost))
    real = amounts > _TRACE * amounts.groupby(own).transform("max")
    further = (real & (real.groupby(own).cumsum() > 1)).to_numpy()
    return np.asarray((np.cumsum(changes(own) | further) - 1)[lap][phase], np.int64)
