"""What a table's other columns say of its rows: a failure that the curve does not show, or another test."""

import re

import numpy as np
import pandas as pd

from gptest import _checks
from gptest.data.files.headings import plain, words
from gptest.data.files.options import OTHER_TESTS, Log, Options

FAILURE = words(
    "failure failurereason failurecause causeoffailure reasonforfailure failreason failuremode failuretype "
    "failed fail hasfailed isfailed 失效原因 失效"
)
_NO = {"", *words("0 00 false no n none na nan ok pass passed running alive 否")}
_YES = words("1 10 true yes y x f fail failed 是")
_LABELS = words("cyclelabel label cycletype type testtype test phase kind tag steptype mode comment note")
_AGEING = re.compile("age?ing|cycling|^cycle$|regular|life|standard|normal")
_OTHER = re.compile("check|rpt|hppc|pulse|eis|formation|diagnos|reference|dcir|ocv|capacitytest")


def take_failures(
    frame: pd.DataFrame, axis: str, place: str, options: Options, log: Log
) -> tuple[pd.DataFrame, dict[str, tuple[float, str]]]:
    """The table without its column of marks, and each marked cell's age and reason."""
    titles = [str(name) for name in frame.columns.tolist()]
    if not (found := [plain(title) for title in titles if plain(title) in FAILURE]):
        return frame, {}
    title = next(title for title in titles if plain(title) == min(found, key=FAILURE.index))
    reasons = {
        value: "recorded failure" if plain(value) in _YES else str(value).strip()
        for value in frame[title].dropna().unique()
        if plain(value) not in _NO
    }
    rows = pd.DataFrame({"age": frame[axis], "reason": frame[title].map(reasons)})
    cells = rows.groupby(frame["cell"], observed=True)
    throughout = (cells["reason"].count() == cells.size()) & (cells.size() > 1)
    counted = frame[title].dtype.kind in "iuf" and not np.isin(list(reasons), 1).all()
    if (throughout.any() or counted) and not options.failure_column:
        log.warn(
            place,
            f"the column {title!r} does not single out a row of each cell, so it marks no failure. "
            "With --failure-column, a cell that is marked on every row fails at its last.",
        )
        return frame, {}
    failures = {}
    for name, own in rows.dropna().groupby(frame["cell"], observed=True):
        age, reason = own.sort_values("age").iloc[-1 if throughout.loc[str(name)] else 0]
        failures[str(name)] = float(age), str(reason)
    if failures:
        log.warn(place, f"the column {title!r} marks cells as failed ({_checks.listing(failures)}).")
    return frame.drop(columns=title), failures


def ageing_rows(frame: pd.DataFrame, place: str, log: Log) -> pd.DataFrame:
    """Without the rows that a column labels as another kind of test."""
    for name in [
        name for name in frame.columns.tolist() if plain(name) in _LABELS and frame[name].dtype.kind == "O"
    ]:
        labels = frame[name].fillna("")
        if labels.groupby(frame["cell"], observed=True).nunique().max() < 2:
            continue
        kinds = {label: plain(label) for label in labels.unique()}
        other = labels.isin([label for label, word in kinds.items() if _OTHER.search(word)])
        ageing = labels.isin([label for label, word in kinds.items() if _AGEING.search(word)]) & ~other
        keep = ageing if ageing.mean() > 0.5 else ~other
        if other.any() and keep.mean() >= 0.5:
            frame = log.drop(frame, ~keep, place, OTHER_TESTS)
    return frame
