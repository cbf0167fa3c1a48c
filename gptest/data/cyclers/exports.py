"""Reading a cycler's records against time, as `makes` describes them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from gptest import _checks
from gptest._arrays import Floats
from gptest.data.cyclers import clocks, units
from gptest.data.cyclers.makes import Make, identify
from gptest.data.cyclers.reduction import reduce, slips
from gptest.data.cyclers.screening import sound_cycles
from gptest.data.files import numbers
from gptest.data.files.headings import CELL, CYCLE, Unit, column_named, first, heading, plain, unit_of
from gptest.data.files.options import ROWS, Log, Options
from gptest.data.files.sheets import Found
from gptest.data.files.table import Table, is_text
from gptest.data.parts import Part
from gptest.errors import InputError

_STATES = {
    re.compile("^d$|dchg|dchrg|disch|^rated$|^c[cpvr]d$|^dc[cpvr]|放电"): -1.0,
    re.compile("^c$|chg|chrg|charg|^ratec$|^c[cpv]c$|^cc[cp]$|充电"): 1.0,
    re.compile("^r$|rest|pause|ocv|搁置|静置"): 0.0,
}
_AMOUNTS = {"discharge": "charge", "capacity": "charge", "discharge_energy": "energy", "energy": "energy"}
_TIME = -1  # where a table keeps its times, once they are in seconds


@dataclass(frozen=True)
class _Run:
    """The records of one sheet, or of several that run on."""

    table: Table
    make: Make
    columns: Mapping[str, int]
    timed: bool  # whether the time's unit is known
    sheet: str


def read_exports(tables: Sequence[Found], options: Options, log: Log) -> tuple[list[Part], list[Found]]:
    """The records among one file's tables, and those tables. None are where each row is already a cycle."""
    runs: list[_Run] = []
    used = []
    for found in tables:
        if (run := _load(found, options, log)) is None:
            continue
        used.append(found)
        if runs and _continues(runs[-1].table, run.table):
            runs[-1] = replace(runs[-1], table=_stacked(runs[-1].table, run.table))
        else:
            runs.append(run)
    return [part for run in runs for part in _cells(run, options, log)], used


def _load(found: Found, options: Options, log: Log) -> _Run | None:
    layer = _record_layer(found)
    source = layer or found
    make, columns = identify(source.headings)
    if not columns or options.layout:
        return None
    place = found.sheet.place
    if (cell := first(source.headings, CELL[:9])) is not None:
        columns["cell"] = cell
    for role, name in (("cell", options.cell_column), ("discharge_energy", options.energy_column)):
        columns |= {role: column_named(source.titles, name, place)} if name else {}
    if options.age_column and options.axis in (None, "cycle") and not layer:
        columns["cycle"] = column_named(source.titles, options.age_column, place)
    if options.capacity_column:
        chosen = column_named(source.titles, options.capacity_column, place)
        columns = {role: i for role, i in columns.items() if role not in ("discharge", "capacity")}
        columns |= {} if chosen == columns.get("current") else {"capacity": chosen}
    table = source.load({*columns.values(), *((0, 1) if layer else ())})
    if layer:
        table, columns = _flattened(table), columns | {"cycle": 0, "step": 1}
    time, timed = clocks.seconds(table, columns["time"], options)
    known = np.isfinite(time)
    if "cycle" in columns:
        keys = [table.labels(columns[role])[0][known] for role in ("cell", "cycle") if role in columns]
        cycles = pd.unique(keys[0].astype(np.int64) * len(time) + keys[-1])
        if 2 * len(cycles) > known.sum() > 1:
            return None
    if not known.any():
        raise InputError(f"{place} has no record yet. Export it again once the cell has been discharged.")
    table.enter(log)
    table = table.with_columns({_TIME: pa.array(time)})
    if not known.all():
        measured = np.isfinite(table.parse(columns.get("current", columns.get("voltage", 0)))[0])
        table = table.without(~known & measured, "records with no time", log)
        table = table.without(~known[known | ~measured], "rows with no record", log, harmless=True)
    used = ", ".join(f"{role.replace('_', ' ')} from {table.titles[i]!r}" for role, i in columns.items())
    log.note(place, f"records of {make.name}, with {used}.")
    if unused := [repr(t) for i, t in enumerate(table.titles) if t and i not in columns.values()]:
        log.note(place, f"the other columns are not used: {_checks.listing(unused, 60)}.")
    return _Run(table, make, columns, timed, found.sheet.name)


def _record_layer(found: Found) -> Found | None:
    """Neware's layered export has headings for its cycles, steps and records, each indented more."""
    if first(found.headings[:1], CYCLE) is not None:
        for start, row in enumerate(found.sheet.head[found.start : found.start + 2], found.start + 1):
            if not "".join(row[:2]).strip() and identify([heading(title) for title in row])[1]:
                titles = [found.titles[0], "Step", *(title.strip() for title in row[2:])]
                return replace(found, titles=titles, start=start)
    return None


def _flattened(table: Table) -> Table:
    cycles, steps = table.parse(0)[0], table.texts(1) != ""
    heads = np.isfinite(cycles) | steps
    filled = {0: pa.array(pd.Series(cycles).ffill().to_numpy()), 1: pa.array(np.cumsum(heads))}
    skipped = (*table.skipped, ("rows that sum up a cycle or step", int(heads.sum()), True))
    return replace(table.with_columns(filled).keep(~heads), skipped=skipped)


def _continues(earlier: Table, later: Table) -> bool:
    """A long record runs on over further sheets."""
    same = list(earlier.titles) == list(later.titles)
    return same and bool(later.columns[_TIME][0].as_py() >= earlier.columns[_TIME][-1].as_py())


def _stacked(earlier: Table, later: Table) -> Table:
    def join(a: numbers.Column, b: numbers.Column) -> numbers.Column:
        kind = pa.string() if is_text(a) or is_text(b) else pa.float64()
        return pa.chunked_array([a.cast(kind), b.cast(kind)])

    columns = {i: join(column, later.columns[i]) for i, column in earlier.columns.items()}
    return earlier.with_columns(columns, np.append(earlier.rows, later.rows))


def _cells(run: _Run, options: Options, log: Log) -> list[Part]:
    if "cell" not in run.columns:
        return [_part(run, "", options, log)]
    column = run.columns["cell"]
    codes, names = run.table.labels(column)
    if "" in names and len(names) > 1:
        codes = run.table.names(column)[0]
    order, edges = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=len(names)))
    table = run.table if len(names) == 1 else run.table.take(order)
    parts = []
    for name, start, end in zip(names, [0, *edges[:-1]], edges, strict=True):
        if start < end:
            own = replace(run, table=table.take(slice(start, end)))
            if run.make.slots and not options.cell_column and run.table.headings[column].whole == "cell":
                own, name = replace(own, sheet=f"{run.sheet} cell {name}".strip()), ""
            parts.append(_part(own, name, options, log))
    return parts


def _unit(run: _Run, role: str, options: Options) -> Unit:
    if role == "current" and options.current_unit:
        return unit_of(options.current_unit)
    if options.unit and _AMOUNTS.get(role) == unit_of(options.unit).quantity:
        return unit_of(options.unit)
    title = run.table.headings[run.columns[role]]
    return title.unit if title.unit.quantity else unit_of(title.whole)


def _records(run: _Run, options: Options, log: Log) -> dict[str, Floats]:
    table = run.table
    records = {"time": table.parse(_TIME)[0]}
    for role, column in run.columns.items():
        if role == "state":
            codes, labels = table.labels(column)
            signs = [
                next((s for kind, s in _STATES.items() if kind.search(plain(w))), np.nan) for w in labels
            ]
            records[role] = np.array(signs)[codes]
        elif role == "step":
            records[role] = table.labels(column)[0].astype(float)
        elif role not in ("time", "date", "cell"):
            values = table.numbers(column)
            table.refuse(column, np.abs(values) > 1e12, "is too large to be a reading. Correct it")
            if (blank := np.isnan(values)).all():
                log.note(table.place, f"the column {table.titles[column]!r} is blank.")
                continue
            if blank.any():
                tell = log.warn if role == "current" or table.errors(column).any() else log.note
                tell(
                    table.place,
                    f"blanks and error values in {table.titles[column]!r} repeat the value above.",
                )
                values = np.asarray(pd.Series(values).ffill().bfill())
            records[role] = values * _unit(run, role, options).factor
    if "current" not in records and not {"discharge", "voltage"} <= records.keys():
        raise InputError(f"{table.place} has no current. Export the records with that column.")
    if "voltage" in records and np.median(records["voltage"]) > 1000:
        log.note(table.place, "the voltage is over 1,000, so it was taken as mV.")
        records["voltage"] = records["voltage"] / 1000
    if (slipped := slips(records)).any():
        log.aside(table.place, "times that fall back for one record", int(slipped.sum()), harmless=True)
        records = {role: values[~slipped] for role, values in records.items()}
    return records


def _reduced(run: _Run, spans: Sequence[clocks.Dates], options: Options, log: Log) -> pd.DataFrame:
    """The cycles, in the units that the file states, or else in those that its columns agree on."""
    place, records = run.table.place, _records(run, options, log)
    cycles = reduce(records, place, log)
    counter = next((role for role in ("discharge", "capacity") if role in records), "")
    roles = {"current": "current", "capacity": counter if cycles["counted"].iloc[0] else ""}
    unstated = {name for name, role in roles.items() if role in records and not _unit(run, role, options)[0]}
    both = all(role in records for role in roles.values())
    elapsed = min(map(clocks.hours, spans), default=np.nan)
    factors = units.settle(cycles, unstated | (set() if run.timed else {"time"}), both, elapsed, place, log)
    if set(factors.values()) != {1}:
        amounts = (role for role in _AMOUNTS if role in records and not _unit(run, role, options).quantity)
        factors |= dict.fromkeys(amounts, factors.pop("capacity"))
        cycles = reduce({role: values * factors.get(role, 1) for role, values in records.items()}, place, log)
    if both:
        units.cross_check(cycles, place, log, options.capacity_column is not None)
    elif not roles["capacity"]:
        log.note(place, "capacity is the integral of the current.")
    return cycles.assign(days=cycles["hours"] / 24)


def _part(run: _Run, name: str, options: Options, log: Log) -> Part:
    place, axis = run.table.place, options.axis or "cycle"
    spans = clocks.spans(run.table, run.columns["date"]) if "date" in run.columns else []
    cycles = _reduced(run, spans, options, log)
    span = float(cycles[axis].iloc[0] if axis == "cycle" else 0), float(cycles[axis].iloc[-1])
    # Day and month can be told apart by how long the test took.
    dates = min(spans, key=lambda pair: abs(clocks.hours(pair) - cycles["hours"].iloc[-1]), default=None)
    cycles = sound_cycles(cycles, place, log, options.keep_all)
    metrics = ("capacity", "energy") if cycles["energy"].notna().any() else ("capacity",)
    frame = cycles[[axis, *metrics, ROWS]].assign(cell=name)
    growing = float(cycles[axis].iloc[-1]) if len(cycles) and cycles["growing"].iloc[-1] else None
    milli = {"capacity": 1e3, "energy": 1e3}
    return Part(place, frame, axis, metrics, not name, milli, span, dates, growing, run.sheet)
