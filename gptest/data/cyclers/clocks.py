"""The times and dates of a cycler's records."""

import re
import warnings

import numpy as np
import pandas as pd

from gptest._arrays import Floats
from gptest.data.files import numbers
from gptest.data.files.headings import unit_of
from gptest.data.files.options import Options
from gptest.data.files.table import Table, is_text

Dates = tuple[pd.Timestamp, pd.Timestamp]


def seconds(table: Table, column: int, options: Options) -> tuple[Floats, bool]:
    """The times, NaN where there is none, and whether their unit is known."""
    if is_text(table.columns[column]) and (clock := numbers.seconds(table.columns[column])) is not None:
        return clock, True
    values, bad = table.parse(column)
    if len(bad) and bad.mean() > 0.5:
        stamps = _stamps([text if re.search(r"\d:\d\d", text) else "" for text in table.texts(column)], False)
        if np.mean(stamps.isna()) > 0.5:
            table.refuse(column, bad, "is not a time. Export the test time in seconds")
        return np.asarray((stamps - stamps.min()).total_seconds(), float), True
    table.refuse(column, np.abs(values) > 1e15, "is too large to be a time. Correct it")
    unit = unit_of(options.time_unit) if options.time_unit else table.headings[column].unit
    return values * unit.factor, unit.quantity == "time"


def spans(table: Table, column: int) -> list[Dates]:
    """When the records begin and end: in two ways, if day and month could be swapped."""
    ends = [str(table.columns[column][row].as_py()).strip() for row in (0, len(table.rows) - 1)]
    if all(re.fullmatch(r"\d{5,10}(\.\d*)?", text) for text in ends):
        # Unix seconds, or a spreadsheet's days.
        unix = [v if (v := float(text)) > 1e6 else (v - 25569) * 86400 for text in ends]
        readings = [pd.to_datetime(np.clip(unix, 0, 9e9), unit="s", utc=True)]
    else:
        readings = [
            _stamps(ends, day_first) for day_first in ((False,) if ends[0][:4].isdigit() else (False, True))
        ]
    return [(pair[0], pair[1]) for pair in readings if not pair.hasnans and pair[0] <= pair[1]]


def hours(span: Dates) -> float:
    return (span[1] - span[0]).total_seconds() / 3600


def _stamps(texts: list[str], day_first: bool) -> pd.DatetimeIndex:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(texts, errors="coerce", dayfirst=day_first, utc=True, format="mixed")
