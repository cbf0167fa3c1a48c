"""Failures that a table of readings records in a column, because the curve does not show them."""

import numpy as np
import pandas as pd

from gptest import _checks
from gptest.data.files.headings import named, plain, words
from gptest.data.options import Log, Options

FAILURE = words(
    "failure failurereason failurecause causeoffailure reasonforfailure failreason failuremode failuretype "
    "failed fail hasfailed isfailed 失效原因 失效"
)
_NO = {"", *words("0 00 false no n none na nan ok pass passed running alive 否")}
_YES = words("1 10 true yes y x f fail failed 是")


def take_failures(
    frame: pd.DataFrame, axis: str, place: str, options: Options, log: Log
) -> tuple[pd.DataFrame, dict[str, tuple[float, str]]]:
    """The table without its column of marks, and each marked cell's age and reason."""
    titles = [str(name) for name in frame]
    if options.failure_column:
        title = titles[named(titles, options.failure_column, place)]
    elif not (title := next((t for word in FAILURE for t in titles if plain(t) == word), "")):
        return frame, {}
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
