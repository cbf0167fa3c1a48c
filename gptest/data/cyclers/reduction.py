"""From any cycler's records to discharge capacity and energy per cycle."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gptest._arrays import Bools, Floats, Ints
from gptest.data.options import Log
from gptest.errors import InputError

_REST = 2e-4  # of the largest current
_AGREE, _WRONG = 0.03, 0.25  # by which a capacity column may differ from the integrated current


def reduce(records: Mapping[str, Floats], place: str, log: Log, trusted: bool) -> pd.DataFrame:
    """`records` has the roles of `vendors`, in Ah, Wh, s, A and V, and `state` as -1, 0 or 1.

    Returns a row a cycle: cycle, capacity, energy, hours and throughput, and the fields that
    `screening` judges a cycle by. `trusted` says that the user chose the capacity column.
    """
    seconds = _intervals(records["time"], place, log)
    sign = _direction(records, place, log)
    boundary = _changes(sign)
    for role in {"step", "cycle"} & records.keys():
        boundary |= _changes(records[role])
    down, amperes = sign < 0, np.abs(records.get("current", 0 * seconds))
    flowed = _integral(amperes, seconds, boundary) * (sign != 0)

    charge = _counted(records, "discharge", "capacity", down, boundary)
    energy = _counted(records, "discharge_energy", "energy", down, boundary)
    if energy is None and {"current", "voltage"} <= records.keys():
        energy = _integral(amperes * np.abs(records["voltage"]), seconds, boundary) * down
    cycle = _cycles(records.get("cycle"), sign, flowed, place, log)
    rows = pd.DataFrame(
        {
            "capacity": flowed * down if charge is None else charge,
            "energy": np.nan if energy is None else energy,
            "integrated": flowed * down,
            "hours": seconds / 3600,
            "throughput": flowed if "current" in records or charge is None else 2 * charge,
            "steps": boundary & down,
            "weighted": amperes * flowed * down,
        }
    )
    cycles = rows.groupby(cycle).sum(min_count=1)
    cycles["current"] = cycles.pop("weighted") / cycles["integrated"]
    cycles[["hours", "throughput"]] = cycles[["hours", "throughput"]].cumsum()
    # An instrument's offset or a resistance pulse can look like a moment of discharge.
    real = down & (amperes >= 0.02 * cycles["current"].reindex(cycle).fillna(0).to_numpy())
    volts = pd.Series(records.get("voltage", np.nan * seconds))
    cycles["end_voltage"] = volts[real].groupby(cycle[real]).min()
    cycles["swing"] = volts.groupby(cycle).max() - cycles["end_voltage"]
    cycles["open"] = cycles["running"] = cycles["joined_late"] = False
    if real.any():
        last = int(np.flatnonzero(real)[-1])
        cycles.loc[cycle[last], ["open", "running"]] = not (sign[last:] > 0).any(), last == len(sign) - 1
    counter = records.get("discharge", records.get("capacity"))
    if counter is not None and down[0]:
        cycles.loc[cycle[0], "joined_late"] = abs(counter[0]) > 0.02 * cycles["capacity"].iloc[0]
    if charge is None:
        log.note(place, "capacity is the integral of the current.")
    elif "current" in records:
        _cross_check(cycles, place, log, trusted)
    return cycles.rename_axis("cycle").reset_index()


def _changes(values: Floats) -> Bools:
    return np.append(True, values[1:] != values[:-1])


def _intervals(time: Floats, place: str, log: Log) -> Floats:
    """The seconds since the record before. A clock may drop out for one record, or restart."""
    time = time.copy()
    slips = 1 + np.flatnonzero((time[1:-1] < time[:-2]) & (time[2:] >= time[:-2]))
    time[slips] = time[slips - 1]
    log.aside(place, "times that fall back for one record", len(slips), harmless=True)
    return np.diff(time, prepend=time[0]).clip(min=0)


def _direction(records: Mapping[str, Floats], place: str, log: Log) -> Floats:
    """-1 on discharge, 1 on charge and 0 at rest."""
    if "state" in records and (records["state"] < 0).any():
        return records["state"]
    rise = np.diff(np.abs(records["discharge"]), prepend=np.inf) > 0 if "discharge" in records else None
    if "current" not in records and rise is not None:
        return np.where(rise, -1.0, np.diff(records["voltage"], prepend=np.inf) > 0)
    current = records["current"]
    sign = np.sign(current) * (np.abs(current) > _REST * np.abs(current).max())
    if rise is not None and not (sign < 0).any():
        return np.where(rise, -1.0, sign)
    if rise is not None:
        flipped = sign[rise].sum() > 0
    else:
        volts = np.abs(records.get("voltage", 0 * sign))
        flipped = (sign * np.diff(volts, prepend=volts[0]))[~_changes(sign)].sum() < 0
    if flipped and (sign < 0).any():
        log.note(place, "positive current is discharge.")
        return np.asarray(-sign)
    return np.asarray(sign)


def _integral(rate: Floats, seconds: Floats, boundary: Bools) -> Floats:
    """Per hour. A step's first record stands for the time since the step before ended."""
    return np.where(boundary, rate, (rate + np.roll(rate, 1)) / 2) * seconds / 3600


def _counted(
    records: Mapping[str, Floats], own: str, shared: str, down: Bools, boundary: Bools
) -> Floats | None:
    """What each record adds to a discharge counter that resets by step, by cycle or never."""
    if (given := records.get(own, records.get(shared))) is None or not given.any():
        return None
    counter = np.abs(given)
    before = np.append(counter[0], counter[:-1])
    fell = counter < before
    reset = fell & (boundary | (counter < before / 2))
    # After a short step the next one's first record can be the larger, which would hide a reset.
    for edges in (boundary, _changes(records.get("cycle", 0 * counter))):
        telling = edges & (before > 0)
        if telling[1:].any() and fell[telling].mean() > 0.8:
            reset[1:] |= edges[1:]
    added = np.where(reset, counter, counter - before)
    return added if own in records else added * down


def _cycles(given: Floats | None, sign: Floats, flowed: Floats, place: str, log: Log) -> Ints:
    """The file's own numbers where they count the discharges, and otherwise a count of those."""
    held = pd.Series(np.where(sign == 0, np.nan, sign)).ffill().fillna(0).to_numpy().astype(np.float64)
    phase = np.cumsum(_changes(held)) - 1
    charged = np.bincount(phase, flowed * (sign > 0))
    lap = np.cumsum(_changes(held) & (charged > 0.3 * charged.max())[phase])
    lost = flowed * (sign < 0)

    def discharges(labels: Ints) -> Bools:
        amounts = np.bincount(np.unique(labels, return_inverse=True)[1], lost)
        return np.asarray(amounts > 0.3 * np.bincount(lap, lost).max())

    if given is not None:
        own = given.round().astype(np.int64)
        steps = np.diff(own, prepend=own[0])
        if (steps < 0).any():
            log.warn(place, "the cycle number restarts, so later cycles were numbered on from there.")
            own = own[0] + np.cumsum(np.where(steps < 0, 1, steps))
        if discharges(lap).sum() <= 1.5 * discharges(own).sum():
            return own
        log.warn(
            place, "the cycle number does not advance with each discharge, so the discharges were counted."
        )
    return np.asarray(lap + (np.bincount(lap, lost)[0] > 0), np.int64)


def _cross_check(cycles: pd.DataFrame, place: str, log: Log, trusted: bool) -> None:
    real = cycles[cycles["integrated"] > 0.1 * cycles["integrated"].max()]
    if real.empty:
        return
    ratios = real["capacity"] / real["integrated"]
    typical = float(ratios.median())
    if abs(typical - 1) > _WRONG and not trusted:
        raise InputError(
            f"{place}: the capacity column gives {typical:.4g} times the integrated current, so a unit or a "
            "column is misread. Name the right one with --capacity-column (the current's column to integrate "
            "it), or give its --unit."
        )
    if (odd := real.index[(ratios - 1).abs() > _AGREE]).size:
        log.warn(
            place,
            f"the capacity column differs from the integrated current by over {_AGREE:.0%} in {len(odd)} of "
            f"{len(real)} cycles, first in cycle {odd[0]}. The column was used.",
        )
    else:
        log.note(place, f"the capacity column agrees with the integrated current within {_AGREE:.0%}.")
