"""Tables with a reading a cycle or check-up: which layout each has, and the long one."""

from collections.abc import Mapping, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from gptest import _checks
from gptest._arrays import Floats
from gptest.data.files import headings as known
from gptest.data.files.headings import column_named, unit_of
from gptest.data.files.options import UNFINISHED, Log, Options
from gptest.data.files.sheets import NoTableError
from gptest.data.files.table import Table
from gptest.data.parts import Part
from gptest.data.tables import wide
from gptest.data.tables.columns import (
    WANTED,
    age_column,
    age_columns,
    ages_across,
    cell_column,
    metric_columns,
)
from gptest.data.tables.rows import SUMMARY, dated_rows, in_our_units, readings
from gptest.errors import InputError

_CHARGE = known.words("chargecapacity chargingcapacity chgcap capchg capc qc qchg qcharge 充电容量")


def read_table(table: Table, options: Options, log: Log) -> Part:
    cell, aged = cell_column(table, options), bool(options.age_column or age_columns(table.headings))
    if not aged and cell is not None and (across := ages_across(table.headings)):
        table.enter(log)
        return wide.row_a_cell(table, cell, across, options, log)
    if not aged and options.axis in (None, "cycle"):
        metrics = metric_columns(table, options, {cell}, log)
        _check_row_a_cycle(table, cell, metrics)
        table.enter(log)
        log.warn(table.place, "no column counts the cycles, so each row was taken as one, from 1.")
        return _long(table, cell, ("cycle", None, 1.0), metrics, options, log)
    table.enter(log)
    axis, age, factor = age_column(table, options)
    if axis != "cycle" and not table.headings[age].unit.quantity:
        log.note(table.place, f"{table.titles[age]!r} states no unit, and was taken as {axis}.")
    if options.layout == "wide":
        return wide.column_a_cell(table, axis, age, factor, options, log)
    metrics = metric_columns(table, options, {cell, age}, log)
    quantities = any(known.QUANTITY.search(h.whole) for h in table.headings if not SUMMARY.fullmatch(h.whole))
    if cell is None and not metrics and not quantities and options.layout is None:
        return wide.column_a_cell(table, axis, age, factor, options, log)
    return _long(table, cell, (axis, age, factor), metrics, options, log)


def _check_row_a_cycle(table: Table, cell: int | None, metrics: Mapping[str, int]) -> None:
    """Rows are cycles only if each cell has several, they are no records, and no column may be an age."""
    cells = 0 * table.rows if cell is None else table.labels(cell)[0]

    def is_age(column: int) -> bool:
        steps = pd.Series(table.parse(column)[0]).groupby(cells).diff().dropna()
        return len(steps) > 0 and bool((steps > 0).all() and (steps != 1).any())

    others = (i for i, h in enumerate(table.headings) if i != cell and not known.QUANTITY.search(h.whole))
    values = pd.Series(table.parse(next(iter(metrics.values())))[0] if metrics else [], dtype=float).abs()
    if (
        values.count() < 3 * max(len(np.unique(cells)), 1)
        or values.dropna().iloc[:5].median() < 0.3 * values.median()
        or any(is_age(column) for column in others if column not in metrics.values())
    ):
        raise NoTableError(f"{table.place} has the columns {_checks.listing(table.titles, 12)}. {WANTED}")


def _long(
    table: Table,
    cell: int | None,
    ageing: tuple[str, int | None, float],
    metrics: Mapping[str, int],
    options: Options,
    log: Log,
) -> Part:
    axis, age, factor = ageing
    rest = [i for i, title in enumerate(table.titles) if title and i not in (cell, age, *metrics.values())]
    table = table if cell is None else _without_totals(table, cell, log)
    metrics = metrics or _other_metrics(table, cell, rest)
    marks = (
        column_named(table.titles, options.failure_column, table.place) if options.failure_column else None
    )
    table, ages = (
        _counted_rows(table, cell, log) if age is None else dated_rows(table, age, [*metrics.values()], log)
    )
    columns: dict[str, object] = {"cell": "", axis: ages if factor == 1 else ages * factor}
    if cell is not None:
        codes, names = table.names(cell)
        columns["cell"] = pd.Categorical.from_codes(codes, pd.Index(names, dtype=object), validate=False)
    other_unit = {}
    for metric, column in metrics.items():
        unit = table.headings[column].unit
        if options.unit and (metric == "energy") == (unit_of(options.unit).quantity == "energy"):
            unit = unit_of(options.unit)
        columns[metric], other_unit[metric] = in_our_units(readings(table, column, log), unit)
        if other_unit[metric] != 1 and unit.quantity != "percent":
            log.note(table.place, f"{metric} was converted to {'Wh' if unit.quantity == 'energy' else 'Ah'}.")
        elif not unit.quantity:
            log.note(table.place, f"{metric} states no unit, so its numbers stand as they are.")
    if marks in rest:
        columns["failure"] = table.values(marks)
    if others := [i for i in rest if i != marks and i not in metrics.values()]:
        log.note(
            table.place, f"other columns: {_checks.listing((repr(table.titles[i]) for i in others), 60)}."
        )
    for column in others:
        name = table.titles[column]
        while name in columns:
            name += " (other)"
        columns[name] = table.values(column)
    roles = {"cell": cell, axis: age, **metrics}
    used = ", ".join(f"{role} from {table.titles[i]!r}" for role, i in roles.items() if i is not None)
    log.note(table.place, f"a long table, with {used}.")
    frame = pd.DataFrame(columns, copy=False)
    if cell is None:
        frame = _per_cycle(frame, axis, table.place, log)
    return Part(table.place, frame, axis, tuple(metrics), cell is None, other_unit)


def _counted_rows(table: Table, cell: int | None, log: Log) -> tuple[Table, Floats]:
    """Each row's place among those of its cell. Empty rows, and notes underneath, are no cycles."""
    numbers = np.any([np.isfinite(table.parse(i)[0]) for i in table.columns if i != cell], axis=0)
    filled = np.any([table.texts(i) != "" for i in table.columns], axis=0) | (len(table.titles) == 1)
    cycles = filled & np.logical_or.accumulate(numbers[::-1])[::-1]
    table = table.without(~cycles, "rows of notes or totals, and empty rows", log, harmless=True)
    cells = pd.Series(0 * table.rows if cell is None else table.names(cell)[0])
    return table, np.asarray(cells.groupby(cells).cumcount() + 1, float)


def _without_totals(table: Table, cell: int, log: Log) -> Table:
    """Last rows whose cell is called Total, Mean or the like."""
    last = [known.plain(name) for name in table.columns[cell][-4:].to_pylist()[::-1]]
    count = len(list(takewhile(lambda name: SUMMARY.fullmatch(name) and last.count(name) == 1, last)))
    if not 0 < count < len(last):
        return table
    totals = np.arange(len(table.rows)) >= len(table.rows) - count
    return table.without(totals, "rows of notes or totals, and empty rows", log, harmless=True)


def _other_metrics(table: Table, cell: int | None, rest: Sequence[int]) -> dict[str, int]:
    """With neither capacity nor energy, the columns of numbers that change with age."""
    cells, found = 0 * table.rows if cell is None else table.labels(cell)[0], {}
    for column in (i for i in rest if i not in age_columns(table.headings).values()):
        values, bad = table.parse(column)
        if bad.sum() < np.isfinite(values).sum() and pd.Series(values).groupby(cells).nunique().max() > 1:
            found[table.titles[column]] = column
    if not found or {"cell", *known.AXES} & found.keys():
        raise InputError(
            f"{table.place} has the columns {_checks.listing(map(repr, table.titles), 12)}. None "
            "was recognised "
            "as capacity or energy. Name it with --capacity-column."
        )
    return found


def _per_cycle(frame: pd.DataFrame, axis: str, place: str, log: Log) -> pd.DataFrame:
    """The habits of a cycler's own summary: a sign on discharge, counters that never reset, zero for none."""
    frame = frame.sort_values(axis, kind="stable")
    metrics = [metric for metric in ("capacity", "energy") if metric in frame]
    for metric in metrics:
        values = frame[metric]
        if (values < 0).any() and not (values > 0).any():
            log.note(place, f"{metric} is negative, as discharge often is, so its sign was dropped.")
            values = values.abs()
        steps = values.diff().fillna(values)
        rising = len(values) >= 3 and (steps >= 0).all() and (frame[axis].diff().dropna() == 1).all()
        if rising and values.iloc[-1] > 2.5 * steps.max() and 0.1 * steps.max() < steps[steps > 0].median():
            log.warn(place, f"{metric} accumulates over the cycles, so each cycle's part was taken.")
            values = steps
        frame[metric] = values
    if not metrics or not (given := (frame[metrics[0]].fillna(0) != 0).to_numpy()).any():
        return frame
    # Other zeros are a drop-out or a dead cell, which is for the failure rule to say.
    early = (frame[metrics[0]] == 0) & ~np.logical_or.accumulate(given)
    frame = log.drop(frame, early, place, "cycles before the first discharge", harmless=True)
    summary = known.first([known.heading(str(name)) for name in frame], _CHARGE, "charge") is not None
    charging = summary and given[-2:].tolist() == [True, False] and frame[metrics[0]].iloc[-1] == 0
    return log.drop(frame, (np.arange(len(frame)) == len(frame) - 1) & charging, place, UNFINISHED)
