"""Cycles that only look like fade: unfinished ones, check-ups, pulse tests and formation."""

import re

import numpy as np
import pandas as pd

from gptest._arrays import Bools
from gptest.data.files.headings import plain, words
from gptest.data.options import Log

OTHER_TESTS = "check-ups, pulse tests and formation cycles among the ageing cycles (--keep-all keeps them)"
_LABELS = words("cyclelabel label cycletype type testtype test phase kind tag steptype mode comment note")
_AGEING = re.compile("age?ing|cycling|^cycle$|regular|life|standard|normal")
_OTHER = re.compile("check|rpt|hppc|pulse|eis|formation|diagnos|reference|dcir|ocv|capacitytest")
_SAME_CURRENT = 0.2


def sound_cycles(cycles: pd.DataFrame, place: str, log: Log, keep_all: bool) -> pd.DataFrame:
    """Of the rows of `reduction.reduce`. `growing` marks a cycle that is all but finished."""
    empty = ~(cycles["capacity"] > 1e-3 * cycles["capacity"].max())
    log.aside(place, "cycles with no discharge", int(empty.sum()), harmless=True)
    cycles = cycles[~empty].assign(growing=False)
    if cycles.empty:
        return pd.DataFrame(cycles)
    if not keep_all:
        log.aside(place, "first cycles that began before the file", int(cycles["joined_late"].sum()))
        last = cycles.iloc[-1]
        unfinished, growing = _unfinished(last, cycles.iloc[-4:-1])
        log.aside(place, "unfinished last cycles", unfinished)
        cycles.loc[cycles.index[-1], "growing"] = growing
        cycles = cycles.iloc[: len(cycles) - unfinished]
        cycles = cycles[~cycles["joined_late"]]
        other = _off_protocol(cycles["current"])
        log.aside(place, OTHER_TESTS, int(other.sum()))
        cycles = cycles[~other]
    return pd.DataFrame(cycles)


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


def ageing_rows(frame: pd.DataFrame, place: str, log: Log) -> pd.DataFrame:
    """Without the rows that a column labels as another kind of test."""
    for name in [name for name in frame.columns if plain(name) in _LABELS and frame[name].dtype.kind == "O"]:
        labels = frame[name].fillna("")
        if labels.groupby(frame["cell"], observed=True).nunique().max() < 2:
            continue
        kinds = {label: plain(label) for label in labels.unique()}
        other = labels.isin([label for label, word in kinds.items() if _OTHER.search(word)])
        ageing = labels.isin([label for label, word in kinds.items() if _AGEING.search(word)]) & ~other
        keep = ageing if ageing.mean() > 0.5 else ~other
        if other.any() and keep.mean() >= 0.5:
            log.aside(place, OTHER_TESTS, int((~keep).sum()))
            frame = frame[keep]
    return frame
