"""From any cycler's records to discharge capacity and energy per cycle."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gptest._arrays import Bools, Floats
from gptest.data.cyclers.numbering import changes, number
from gptest.data.files.options import ROWS, Log

_REST = 2e-4  # of the largest current

Records = Mapping[str, Floats]


def reduce(records: Records, place: str, log: Log) -> pd.DataFrame:
    """`records` has the roles of `makes`, in Ah, Wh, s, A and V, and `state` as -1, 0, 1 or NaN.

    Returns a row a discharge: cycle, capacity, energy, hours and throughput, and the fields that
    `units` and `screening` judge it by. `counted` is whether capacity is the file's own.
    """
    sign, stepped = _direction(records, place, log), _steps(records)
    seconds, boundary = _intervals(records["time"], stepped), changes(sign) | stepped
    down, amperes = sign < 0, np.abs(records.get("current", 0 * seconds))
    flowed = _integral(amperes, seconds, boundary) * (sign != 0)
    worked = np.nan * seconds
    if {"current", "voltage"} <= records.keys():
        worked = _integral(amperes * np.abs(records["voltage"]), seconds, boundary)
    charge = _counted(records, ("discharge", "capacity"), sign, boundary, flowed)
    energy = _counted(records, ("discharge_energy", "energy"), sign, boundary, worked)
    discharge, cycle, lesser = number(records.get("cycle"), sign, flowed, place, log)
    rows = {
        "capacity": flowed * down if charge is None else charge,
        "energy": worked * down if energy is None else energy,
        "integrated": flowed * down,
        "hours": seconds / 3600,
        "discharging": seconds * down / 3600,
        "throughput": flowed if "current" in records or charge is None else 2 * charge,
        "steps": boundary & down,
        "weighted": amperes * flowed * down,
        ROWS: None,
    }
    cycles = pd.DataFrame({name: np.bincount(discharge, values) for name, values in rows.items()})
    cycles = cycles.assign(cycle=cycle, lesser=lesser, counted=charge is not None)
    cycles["current"] = cycles.pop("weighted") / cycles["integrated"]
    cycles[["hours", "throughput"]] = cycles[["hours", "throughput"]].cumsum()
    # An instrument's offset or a resistance pulse can look like a moment of discharge.
    real = down & (amperes >= 0.02 * cycles["current"].fillna(0).to_numpy()[discharge])
    volts = pd.Series(records.get("voltage", np.nan * seconds))
    cycles["end_voltage"] = volts[real].groupby(discharge[real]).min()
    cycles["swing"] = volts.groupby(discharge).max() - cycles["end_voltage"]
    cycles["open"] = cycles["running"] = cycles["joined_late"] = False
    if real.any():
        last = int(np.flatnonzero(real)[-1])
        cycles.loc[discharge[last], ["open", "running"]] = not (sign[last:] > 0).any(), last == len(sign) - 1
    counter = records.get("discharge", records.get("capacity"))
    if counter is not None and down[0]:
        cycles.loc[0, "joined_late"] = abs(counter[0]) > 0.02 * cycles["capacity"].iloc[0]
    return cycles


def slips(records: Records) -> Bools:
    """The records at which the clock falls back, only to go on at the next."""
    time = records["time"]
    slipped = np.zeros(len(time), bool)
    if not _restarts(time, _steps(records)):
        slipped[1:-1] = (time[1:-1] < time[:-2]) & (time[2:] >= time[:-2])
    return slipped


def _steps(records: Records) -> Bools:
    """Where the file says that a step begins."""
    begins: Bools = np.arange(len(records["time"])) == 0
    for role in {"step", "cycle", "state"} & records.keys():
        begins |= changes(np.nan_to_num(records[role], nan=2))
    return begins


def _restarts(time: Floats, stepped: Bools) -> bool:
    """Whether the clock is that of the step."""
    falls = 1 + np.flatnonzero(time[1:] < time[:-1])
    stays = time[np.minimum(falls + 1, len(time) - 1)] < time[falls - 1]
    return bool(2 * np.count_nonzero(stepped[falls] & stays) > np.count_nonzero(stepped[1:]) > 0)


def _intervals(time: Floats, stepped: Bools) -> Floats:
    """The seconds since the record before."""
    steps = np.diff(time, prepend=time[0])
    return np.where(stepped & (steps < 0) & _restarts(time, stepped), time, steps).clip(min=0)


def _direction(records: Records, place: str, log: Log) -> Floats:
    """-1 on discharge, 1 on charge and 0 at rest. A step of no stated direction follows its current."""
    state = records.get("state")
    if state is None or not (state < 0).any():
        return _by_current(records, place, log)
    unstated = np.isnan(state)
    if "current" not in records:
        return np.where(unstated, _by_current(records, place, log), state)
    current = records["current"]
    sign = _sign(current)
    if current[state < 0].sum() > 0 and current[state > 0].sum() < 0:
        sign = -sign
    elif not (sign < 0).any() and sign[unstated].any():
        sign = _by_current(records, place, log)
        if "discharge" not in records:
            log.warn(
                place, "some steps state no direction, and the current has no sign: they count as charge."
            )
    return np.where(unstated, sign, state)


def _sign(current: Floats) -> Floats:
    return np.asarray(np.sign(current) * (np.abs(current) > _REST * np.abs(current).max()))


def _by_current(records: Records, place: str, log: Log) -> Floats:
    rise = np.diff(np.abs(records["discharge"]), prepend=np.inf) > 0 if "discharge" in records else None
    if "current" not in records and rise is not None:
        return np.where(rise, -1.0, np.diff(records["voltage"], prepend=np.inf) > 0)
    sign = _sign(records["current"])
    if rise is not None and not (sign < 0).any():
        return np.where(rise, -1.0, sign)
    if rise is not None:
        flipped = sign[rise].sum() > 0
    else:
        volts = np.abs(records.get("voltage", 0 * sign))
        flipped = (sign * np.diff(volts, prepend=volts[0]))[~changes(sign)].sum() < 0
    if flipped and (sign < 0).any():
        log.note(place, "positive current is discharge.")
        return -sign
    return sign


def _integral(rate: Floats, seconds: Floats, boundary: Bools) -> Floats:
    """Per hour. A step's first record stands for the time since the step before ended."""
    return np.where(boundary, rate, (rate + np.roll(rate, 1)) / 2) * seconds / 3600


def _counted(
    records: Records, roles: tuple[str, str], sign: Floats, boundary: Bools, integral: Floats
) -> Floats | None:
    """What each record adds to the discharge, by a counter of discharge alone or else by one of both ways."""
    own, shared = roles
    if (given := records.get(own, records.get(shared))) is None or not given.any():
        return None
    down, stepped = sign < 0, _steps(records)
    if own not in records and (step := np.diff(given, prepend=given[0]))[down & ~boundary].sum() < 0:
        # It runs backwards on discharge: from zero, or from wherever the charge left it.
        return np.asarray(-np.where(boundary & (np.abs(given) < np.abs(step)), given, step) * down)
    counter = np.abs(given)
    before = np.append(counter[0], counter[:-1])
    fell = counter < before
    reset = fell & (boundary | (counter < before / 2))
    # After a short step the next one's first record can be the larger, which would hide a reset.
    for edges in (boundary, stepped, changes(records.get("cycle", 0 * counter))):
        telling = edges & (before > 0)
        if telling[1:].any() and fell[telling].mean() > 0.8:
            reset[1:] |= edges[1:]
    added = np.where(reset, counter, counter - before)
    if own in records:
        return added
    if "state" in records and (records["state"] < 0).any():
        # In a drive cycle one counter nets the two directions, or shows each in turn.
        steps = np.cumsum(stepped) - 1
        mixed = (np.bincount(steps, down) > 0) & (np.bincount(steps, sign > 0) > 0)
        added = np.where(mixed[steps], integral, added)
    return np.asarray(added * down)
