"""Cycles that only look like fade: unfinished ones, shallow ones, check-ups, pulse tests and formation."""

import numpy as np
import pandas as pd

from gptest._arrays import Bools
from gptest.data.files.options import OTHER_TESTS, UNFINISHED, Log

_SAME_CURRENT = 0.2
_DEEPER = 1.5  # times the usual capacity: a full discharge among partial ones


def sound_cycles(cycles: pd.DataFrame, place: str, log: Log, keep_all: bool) -> pd.DataFrame:
    """Of the rows of `reduction.reduce`. `growing` marks a cycle that is all but finished."""
    empty = ~(cycles["capacity"] > 1e-3 * cycles["capacity"].max()).to_numpy()
    cycles = cycles.assign(growing=False, dead=_dead(cycles, empty))
    cycles = log.drop(cycles, empty & ~cycles["dead"], place, "cycles with no discharge", harmless=True)
    if cycles.empty:
        return cycles
    if not keep_all and not cycles["dead"].any():
        before = cycles.iloc[:-1]
        unfinished, growing = _unfinished(cycles.iloc[-1], before[~before["lesser"]].iloc[-3:])
        cycles.loc[cycles.index[-1], "growing"] = growing
        cycles = log.drop(cycles, (cycles.index == cycles.index[-1]) & unfinished, place, UNFINISHED)
    cycles = log.drop(cycles, cycles["lesser"], place, "lesser discharges of cycles that hold several")
    if keep_all:
        return cycles
    cycles = log.drop(cycles, cycles["joined_late"], place, "first cycles that began before the file")
    if (shallow := _shallow(cycles)).any():
        return log.drop(cycles, shallow, place, "shallow cycles between full ones (--keep-all keeps them)")
    return log.drop(cycles, _off_protocol(cycles["current"].mask(cycles["dead"])), place, OTHER_TESTS)


def _dead(cycles: pd.DataFrame, empty: Bools) -> Bools:
    """The cycles at the end in which the cell gave nothing. A test may also end on a charge and a rest."""
    tail = np.logical_and.accumulate(empty[::-1])[::-1] & ~empty.all()
    tried = (cycles["steps"].to_numpy() > 0)[tail]
    return np.asarray(tail & (len(tried) > 2 or tried[:-1].any()))


def _unfinished(last: "pd.Series[float]", before: pd.DataFrame) -> tuple[bool, bool]:
    if not last["open"]:
        return False, False
    if before.empty:
        return bool(last["running"]), False
    # A discharge that was cut off has not reached the voltage at which the others ended.
    above = (last["end_voltage"] - before["end_voltage"].median()) / (before["swing"].max() or np.nan)
    share = last["capacity"] / before["capacity"].iloc[-1]
    short = share < 0.995 and (above > 0.02 if np.isfinite(above) else bool(last["running"]))
    unfinished = short or (share < 0.995 and last["steps"] < before["steps"].min())
    settled = not last["running"] and last["steps"] >= before["steps"].min()
    at_cutoff = last["end_voltage"] <= before["end_voltage"].max() + 5e-4 * before["swing"].max()
    return bool(unfinished), not (settled or (at_cutoff and before["steps"].max() == 1))


def _off_protocol(current: "pd.Series[float]") -> Bools:
    """Cycles at another discharge current than most. A test of rates has no such majority."""
    other = np.asarray((current / current.median() - 1).abs() > _SAME_CURRENT)
    return other if len(other) >= 8 and other.mean() <= 0.4 else np.zeros(len(other), bool)


def _shallow(cycles: pd.DataFrame) -> Bools:
    """Partial cycles, whose depth the protocol sets. The full ones that recur among them show the fade."""
    usual = cycles["capacity"].median()
    full = (cycles["capacity"] > _DEEPER * usual).to_numpy()
    at, rest = np.flatnonzero(full), cycles[~full & ~cycles["dead"]]
    if len(at) < 2 or 2 * (at[-1] - at[0] + 1 - len(at)) < len(rest) or rest.empty:
        return np.zeros(len(cycles), bool)
    fixed = (rest["capacity"] / usual - 1).abs().quantile(0.75) < 0.01
    early = rest["end_voltage"].median() - cycles["end_voltage"][full].median() > 0.1 * cycles["swing"].max()
    return np.asarray(~full & ~cycles["dead"].to_numpy() & (fixed or early))
