"""Which columns of a table of readings are the cell, the age and the metrics."""

import re
from collections.abc import Sequence

import pandas as pd

from gptest import _checks
from gptest.data.cyclers.makes import identify
from gptest.data.files import headings as known
from gptest.data.files.headings import Heading, column_named, first, position
from gptest.data.files.options import Log, Options
from gptest.data.files.table import Table
from gptest.errors import InputError

WANTED = (
    "None was recognised as the age (such as cycle, hours, days or throughput) beside a column of readings. "
    "Name it with --age-column, or give --header-row or --delimiter."
)
_SECONDS = {"hours": 3600.0, "days": 86400.0}
_AGE_TITLE = re.compile(r"(?:cycles?[ _]?)?(\d{1,12}(?:\.\d+)?(?:e\+?0?\d)?)(?: cycles)?", re.IGNORECASE)
_NOT_CAPACITY = re.compile(
    "(?<!dis)charg|(?<!d)chg|nominal|rated|initial|loss|fade|capacitance|cumul|充电|额定"
)


def key_column(headings: Sequence[Heading], options: Options) -> int | None:
    """The column that holds ages, if these are the headings of readings."""
    if sum(bool(h.text) for h in headings) < 2:
        return None
    if options.age_column:
        return next(iter(position([h.text for h in headings], options.age_column)), None)
    if found := age_columns(headings):
        return next(iter(found.values()))
    others = [first(headings, known.TIME) if options.axis else None, identify(headings)[1].get("time")]
    return next((column for column in [*others, *ages_across(headings)] if column is not None), None)


def capacity_key(headings: Sequence[Heading], options: Options) -> int | None:
    """The column of capacities, for a table that has no ages."""
    if options.age_column:
        return None
    if options.capacity_column:
        return next(iter(position([h.text for h in headings], options.capacity_column)), None)
    return first(headings, [*known.ABSOLUTE, *known.RETENTION], "charge", "specific", "percent")


def ages_across(headings: Sequence[Heading]) -> dict[int, float]:
    """The ages that head the columns of a table with a row a cell."""
    ages = {i: float(found[1]) for i, h in enumerate(headings) if (found := _AGE_TITLE.fullmatch(h.text))}
    return ages if len(ages) > 1 and first(headings, known.CELL) is not None else {}


def age_columns(headings: Sequence[Heading]) -> dict[str, int]:
    """The recognised column of each axis, best first."""
    timed = [h if h.unit.quantity == "time" else known.heading("") for h in headings]
    days = [h if h.unit.factor == _SECONDS["days"] else known.heading("") for h in timed]
    hours = [h if h.unit.factor != _SECONDS["days"] else known.heading("") for h in timed]
    found = {
        "cycle": first(headings, known.CYCLE),
        "hours": first(hours, known.TIME, "time"),
        "days": first(days, known.TIME, "time"),
        "throughput": first(headings, known.THROUGHPUT, "charge"),
    }
    return {axis: column for axis, column in found.items() if column is not None}


def age_column(table: Table, options: Options) -> tuple[str, int, float]:
    """The axis, its column, and the factor to the axis's unit."""
    found, axis = age_columns(table.headings), options.axis
    if options.age_column:
        column = column_named(table.titles, options.age_column, table.place)
        unit = table.headings[column].unit
        by_unit = {"time": "days" if unit.factor == _SECONDS["days"] else "hours", "charge": "throughput"}
        axis = axis or next((a for a, i in found.items() if i == column), by_unit.get(unit.quantity, "cycle"))
    else:
        axis = axis or next(iter(found))
        times = [found.get(name) for name in _SECONDS if axis in _SECONDS] + [
            first(table.headings, known.TIME)
        ]
        choices = [i for i in [found.get(axis), *(times if axis in _SECONDS else ())] if i is not None]
        if not choices:
            raise InputError(f"{table.place} has no column of {axis}. Name it with --age-column.")
        column = choices[0]
    unit = table.headings[column].unit
    if unit.quantity == "time" and axis in _SECONDS:
        return axis, column, unit.factor / _SECONDS[axis]
    return axis, column, unit.factor if (unit.quantity, axis) == ("charge", "throughput") else 1.0


def cell_column(table: Table, options: Options) -> int | None:
    if options.cell_column:
        return column_named(table.titles, options.cell_column, table.place)
    return first(table.headings, known.CELL)


def metric_columns(table: Table, options: Options, taken: set[int | None], log: Log) -> dict[str, int]:
    """The columns of capacity and energy, where there are any."""
    chosen = {"capacity": options.capacity_column, "energy": options.energy_column}
    found = {metric: column_named(table.titles, name, table.place) for metric, name in chosen.items() if name}
    free = {i: h for i, h in enumerate(table.headings) if i not in taken and i not in found.values()}
    absolute = [i for i, h in free.items() if h.means(known.ABSOLUTE, "charge", "specific", "percent")]
    shares = [i for i, h in free.items() if h.means(known.RETENTION, "percent")]
    like = [
        i
        for i, h in free.items()
        if known.CAPACITY_LIKE.search(h.whole) and not _NOT_CAPACITY.search(h.whole)
    ]
    # What was measured beats a share that was worked out from it.
    measured = absolute or [
        i for i in like if i not in shares and not re.search("%|retention|soh", free[i].whole)
    ]
    measured = _without_normalised(table, measured if absolute or len(measured) == 1 else [])
    if len(measured) == 1 and shares and "capacity" not in found:
        tell = log.note if _same_curves(table, measured[0], shares[0]) else log.warn
        used, other = table.titles[measured[0]], table.titles[shares[0]]
        tell(table.place, f"{used!r} was used, and not {other!r}. --capacity-column chooses.")
    candidates = {
        "capacity": measured or shares or like,
        "energy": [i for i, h in free.items() if h.means(known.ENERGY, "energy", "specific", "percent")],
    }
    for metric, columns in candidates.items():
        columns = _without_normalised(table, columns)
        if metric not in found and len(columns) > 1:
            raise InputError(
                f"{table.place}: {_checks.listing(repr(table.titles[i]) for i in columns)} could each be the "
                f"{metric}. Choose with --{metric}-column, or give --layout wide if each is a cell."
            )
        if columns:
            found.setdefault(metric, columns[0])
    return dict(sorted(found.items()))


def _without_normalised(table: Table, columns: list[int]) -> list[int]:
    """Battery Data Hub's tables have Q_dis, and q_dis for the same over its first value."""
    titles = [table.titles[i] for i in columns]
    if len(columns) == 2 and titles[0].lower() == titles[1] != titles[0] and _same_curves(table, *columns):
        return columns[:1]
    return columns


def _same_curves(table: Table, one: int, other: int) -> bool:
    """Whether one column is the other over a value that changes at most from cell to cell."""
    cell = first(table.headings, known.CELL)
    ratio = pd.Series(table.parse(one)[0]) / pd.Series(table.parse(other)[0])
    ratios = ratio.groupby(0 * table.rows if cell is None else table.labels(cell)[0])
    return bool((ratios.max() / ratios.min() - 1).abs().max() < 2e-3)
