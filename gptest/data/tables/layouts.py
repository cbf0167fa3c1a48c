"""Tables with a reading a cycle or check-up: long, a column a cell, or a row a cell."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from gptest import _checks
from gptest._arrays import Bools, Floats
from gptest.data.cyclers.makes import identify
from gptest.data.files import headings as known
from gptest.data.files.headings import Heading, Unit, first, matches, unit_of
from gptest.data.files.table import Table
from gptest.data.options import Log, Options
from gptest.data.parts import Part
from gptest.data.tables.columns import age_column, age_columns, cell_column, metric_columns
from gptest.errors import InputError

WANTED = (
    "None was recognised as the age (such as cycle, hours, days or throughput) beside a column of readings. "
    "Name it with --age-column, or give --header-row or --delimiter."
)
_SUMMARY = re.compile(r"(mean|average|avg|median|std|stdev|stddev|sd|min|max|total|sum|threshold|eol|limit)")
_AGE_TITLE = re.compile(r"(?:cycles?[ _]?)?(\d{1,12}(?:\.\d+)?)(?: cycles)?", re.IGNORECASE)


def key_column(headings: Sequence[Heading], options: Options) -> int | None:
    """The column that holds ages, if these are the headings of readings."""
    if sum(bool(h.text) for h in headings) < 2:
        return None
    if options.age_column:
        return next(iter(matches([h.text for h in headings], options.age_column)), None)
    timed = first(headings, known.TIME) if options.axis else None
    found = [
        *age_columns(headings).values(),
        timed,
        identify(headings)[1].get("time"),
        *_ages_across(headings),
    ]
    return next((column for column in found if column is not None), None)


def read_table(table: Table, options: Options, log: Log) -> Part:
    cell = cell_column(table, options)
    across = {} if options.age_column or age_columns(table.headings) else _ages_across(table.headings)
    if cell is not None and across:
        return _row_a_cell(table, cell, across, options, log)
    if not (options.age_column or options.axis or age_columns(table.headings)):
        raise InputError(f"{table.place} has the columns {_checks.listing(table.titles, 12)}. {WANTED}")
    axis, age, factor = age_column(table, options)
    if options.layout == "wide":
        return _column_a_cell(table, axis, age, factor, options, log)
    metrics = metric_columns(table, options, {cell, age})
    quantities = any(
        known.QUANTITY.search(h.whole) for h in table.headings if not _SUMMARY.fullmatch(h.whole)
    )
    if cell is None and not metrics and not quantities and options.layout is None:
        return _column_a_cell(table, axis, age, factor, options, log)
    return _long(table, cell, (axis, age, factor), metrics, options, log)


def _ages_across(headings: Sequence[Heading]) -> dict[int, float]:
    ages = {i: float(found[1]) for i, h in enumerate(headings) if (found := _AGE_TITLE.fullmatch(h.text))}
    return ages if len(ages) > 1 and first(headings, known.CELL) is not None else {}


def _readings(table: Table, age: int, columns: Sequence[int], log: Log) -> tuple[Bools, Floats, list[Floats]]:
    """Which rows are readings, with their ages and values. Notes are set aside, and faults refused."""
    (ages, worded), parsed = table.parse(age), [table.parse(column) for column in columns]
    dated = np.isfinite(ages)
    if not dated.all():
        valued = np.any([np.isfinite(values) for values, _ in parsed], axis=0)
        inside = np.arange(len(ages)) < (np.flatnonzero(dated)[-1] if dated.any() else len(ages))
        # Below the table, a mistyped age is told from a row of totals by its digits.
        typed = worded & np.array([bool(re.match(r"\d|[-+]?inf", text)) for text in table.texts(age)], bool)
        table.refuse(age, worded & valued & (inside | typed), "is not a number. Correct it")
        log.aside(table.place, "readings with no age", int((~dated & valued & inside).sum()))
        notes = int((~dated & ((worded & ~valued) | (valued & ~inside))).sum())
        log.aside(table.place, "rows of notes or totals", notes, harmless=True)
    table.refuse(age, ages < 0, "is a negative age. Correct it")
    for column, (values, bad) in zip([age, *columns], [(ages, worded), *parsed], strict=True):
        if bad.any():
            table.refuse(column, bad & dated, "is not a number. Correct it, or leave it blank")
        if not -1e15 <= values.min(initial=0) <= values.max(initial=0) <= 1e15:
            table.refuse(column, dated & (np.abs(values) > 1e15), "is too large to be a reading. Correct it")
    return dated, ages, [values for values, _ in parsed]


def _in_our_units(values: Floats, unit: Unit) -> tuple[Floats, float]:
    """Ah or Wh, with the factor back; a percentage stays one, with the factor to a share."""
    if unit.quantity in ("charge", "energy") and unit.factor != 1:
        return values / (1 / unit.factor), 1 / unit.factor
    return values, 0.01 if unit.quantity == "percent" else 1.0


def _long(
    table: Table,
    cell: int | None,
    ageing: tuple[str, int, float],
    metrics: Mapping[str, int],
    options: Options,
    log: Log,
) -> Part:
    axis, age, factor = ageing
    rest = [i for i, title in enumerate(table.titles) if title and i not in (cell, age, *metrics.values())]
    table = table if cell is None else _without_totals(table, cell, log)
    metrics = metrics or _other_metrics(table, cell, age, rest)
    dated, ages, values = _readings(table, age, list(metrics.values()), log)
    if not dated.all():
        table, ages, values = table.keep(dated), ages[dated], [read[dated] for read in values]
    columns: dict[str, object] = {
        "cell": "" if cell is None else _names(table, cell),
        axis: ages if factor == 1 else ages * factor,
    }
    other_unit = {}
    for (metric, column), read in zip(metrics.items(), values, strict=True):
        unit = table.headings[column].unit
        if options.unit and (metric == "energy") == (unit_of(options.unit).quantity == "energy"):
            unit = unit_of(options.unit)
        columns[metric], other_unit[metric] = _in_our_units(read, unit)
        if other_unit[metric] != 1 and unit.quantity != "percent":
            log.note(table.place, f"{metric} was converted to {'Wh' if unit.quantity == 'energy' else 'Ah'}.")
    for column in (i for i in rest if i not in metrics.values()):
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


def _without_totals(table: Table, cell: int, log: Log) -> Table:
    """Last rows whose cell is called Total, Mean or the like."""
    last = [known.plain(name) for name in table.columns[cell][-4:].to_pylist()[::-1]]
    count = len(list(takewhile(lambda name: _SUMMARY.fullmatch(name) and last.count(name) == 1, last)))
    if not 0 < count < len(last):
        return table
    log.aside(table.place, "rows of notes or totals", count, harmless=True)
    return table.keep(np.arange(len(table.rows)) < len(table.rows) - count)


def _other_metrics(table: Table, cell: int | None, age: int, rest: Sequence[int]) -> dict[str, int]:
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


def _names(table: Table, cell: int) -> "pd.Categorical[str]":
    codes, names = table.labels(cell)
    if "" in names:
        blank = codes == names.index("")
        # A name that stands once, at the head of its block, holds for the block.
        once = not blank[0] and len(np.unique(codes[~blank])) == np.count_nonzero(~blank)
        table.refuse(cell, blank & (not once), "names no cell. Fill in its name")
        codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=str))


def _per_cycle(frame: pd.DataFrame, axis: str, place: str, log: Log) -> pd.DataFrame:
    """The habits of a cycler's own summary: a sign on discharge, counters that never reset, zero for none."""
    frame = frame.sort_values(axis, kind="stable")
    for metric in {"capacity", "energy"} & set(frame.columns):
        values = frame[metric].abs() if (frame[metric].dropna() <= 0).all() else frame[metric]
        steps = values.diff().fillna(values)
        rising = len(values) >= 3 and (steps >= 0).all() and (frame[axis].diff().dropna() == 1).all()
        if rising and values.iloc[-1] > 2.5 * steps.max() and 0.1 * steps.max() < steps.median() > 0:
            log.warn(place, f"{metric} accumulates over the cycles, so each cycle's part was taken.")
            values = steps
        frame[metric] = values
    return frame


def _wide_part(table: Table, frame: pd.DataFrame, axis: str, unit: Unit, options: Options) -> Part:
    unit = unit_of(options.unit) if options.unit else unit
    metric = "energy" if unit.quantity == "energy" else "capacity"
    values, other = _in_our_units(frame.pop("value").to_numpy(), unit)
    return Part(table.place, frame.assign(**{metric: values}), axis, (metric,), False, {metric: other})


def _column_a_cell(table: Table, axis: str, age: int, factor: float, options: Options, log: Log) -> Part:
    # Each cell may have a column of ages of its own, on its left.
    ages = [i for i, h in enumerate(table.headings) if h.whole == table.headings[age].whole]
    blocks: dict[int, list[int]] = {column: [] for column in ages}
    for column, title in enumerate(table.headings):
        if column in ages or column in age_columns(table.headings).values():
            continue
        values, bad = table.parse(column)
        if title.text and np.isfinite(values).sum() > bad.sum() and not _SUMMARY.fullmatch(title.whole):
            blocks[max([ages[0], *(i for i in ages if i < column)])].append(column)
        elif column or title.text:
            name = f"{table.place}, {title.text or f'column {column + 1}'}"
            log.aside(name, "columns that are no cell", int(np.isfinite(values).any() or bad.any()))
    frames, units = {}, set()
    for age_at, columns in ((at, columns) for at, columns in blocks.items() if columns):
        dated, at, parsed = _readings(table, age_at, columns, log)
        for column, values in zip(columns, parsed, strict=True):
            title = table.headings[column]
            measured = title.unit.quantity in ("charge", "energy", "percent")
            name = re.sub(r"""^(['"])(.+)\1$""", r"\2", title.bare if measured else title.text)
            units.add(title.unit if measured else Unit())
            if name in frames:
                raise InputError(f"{table.place} has two columns for the cell {name!r}. Rename one.")
            given = dated & np.isfinite(values)
            frames[name] = at[given] * factor, values[given]
    if not frames:
        raise InputError(f"{table.place} has no column of readings beside {table.titles[age]!r}.")
    if len(units) > 1:
        raise InputError(f"{table.place}: the cells' columns are in different units. Put them in one.")
    x, y = (np.concatenate(parts) for parts in zip(*frames.values(), strict=True))
    cells = np.repeat(np.array(list(frames), object), [len(at) for at, _ in frames.values()])
    log.note(table.place, f"a column a cell, with {axis} from {table.titles[age]!r}.")
    return _wide_part(table, pd.DataFrame({"cell": cells, axis: x, "value": y}), axis, units.pop(), options)


def _row_a_cell(table: Table, cell: int, ages: Mapping[int, float], options: Options, log: Log) -> Part:
    valued = np.any([np.isfinite(table.parse(column)[0]) for column in ages], axis=0)
    summaries = np.array([bool(_SUMMARY.fullmatch(known.plain(name))) for name in table.texts(cell)], bool)
    log.aside(table.place, "rows of notes or totals", int(summaries.sum()), harmless=True)
    table, axis = table.keep(valued & ~summaries), options.axis or "cycle"
    table.refuse(cell, table.texts(cell) == "", "names no cell. Fill in its name")
    rest = {t: table.values(i) for i, t in enumerate(table.titles) if t and i != cell and i not in ages}
    base = pd.DataFrame({k: v for k, v in rest.items() if k not in ("capacity", "energy")})
    base = base.assign(cell=table.texts(cell))
    frame = pd.concat(base.assign(**{axis: age}, value=table.numbers(i)) for i, age in ages.items())
    log.note(table.place, f"a row a cell, with {axis} from the headings.")
    return _wide_part(table, frame, axis, Unit(), options)
