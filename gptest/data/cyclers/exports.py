"""Reading a cycler's records against time, as `vendors` describes them."""

import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from gptest._arrays import Floats
from gptest.data.cyclers.makes import identify
from gptest.data.cyclers.reduction import reduce
from gptest.data.files import numbers
from gptest.data.files.headings import CELL, CYCLE, first, heading, named, plain, unit_of
from gptest.data.files.sheets import Found
from gptest.data.files.table import Table, is_text
from gptest.data.options import Log, Options
from gptest.data.parts import Part
from gptest.data.screening import sound_cycles
from gptest.errors import InputError

_DISCHARGE = re.compile("^d$|dchg|disch|放电")
_CHARGE = re.compile("^c$|chg|charg|充电")
_AMOUNTS = ("discharge", "capacity", "discharge_energy", "energy")


def read_exports(tables: Sequence[Found], options: Options, log: Log) -> list[Part]:
    """The records among one file's tables. None are found where each row is already a cycle."""
    runs: list[tuple[Table, dict[str, int], str]] = []
    for found in tables:
        if (loaded := _load(found, options, log)) is None:
            continue
        table, columns = loaded
        if runs and _continues(runs[-1][0], table, columns["time"]):
            runs[-1] = (_stacked(runs[-1][0], table), *runs[-1][1:])
        else:
            runs.append((table, columns, found.sheet.name))
    parts = []
    for table, columns, sheet in runs:
        codes, names = table.labels(columns["cell"]) if "cell" in columns else (0 * table.rows, [""])
        for code, name in enumerate(names):
            if name or len(names) == 1:
                parts.append(_part(table.keep(codes == code), columns, name, sheet, options, log))
    return parts


def _load(found: Found, options: Options, log: Log) -> tuple[Table, dict[str, int]] | None:
    layer = _record_layer(found)
    source = layer or found
    make, columns = identify(source.headings)
    if not columns or options.layout:
        return None
    place = found.sheet.place
    if (cell := first(source.headings, CELL[:9])) is not None:
        columns["cell"] = cell
    for role, name in (("cell", options.cell_column), ("discharge_energy", options.energy_column)):
        columns |= {role: named(source.titles, name, place)} if name else {}
    if options.age_column and options.axis in (None, "cycle") and not layer:
        columns["cycle"] = named(source.titles, options.age_column, place)
    if options.capacity_column:
        chosen = named(source.titles, options.capacity_column, place)
        columns = {role: i for role, i in columns.items() if role not in ("discharge", "capacity")}
        columns |= {} if chosen == columns.get("current") else {"capacity": chosen}
    table = source.load({*columns.values(), *((0, 1) if layer else ())})
    if layer:
        table, columns = _flattened(table), columns | {"cycle": 0, "step": 1}
    table = table.keep(np.isfinite(_seconds(table, columns["time"])))
    keys = [table.labels(columns[role])[0] for role in ("cell", "cycle") if role in columns]
    if "cycle" in columns and 2 * len(pd.MultiIndex.from_arrays(keys).unique()) > len(table.rows) > 1:
        return None
    if not len(table.rows):
        raise InputError(f"{place} has no record yet. Export it again once the cell has been discharged.")
    used = ", ".join(f"{role.replace('_', ' ')} from {table.titles[i]!r}" for role, i in columns.items())
    log.note(place, f"records of {make}, with {used}.")
    return table, columns


def _record_layer(found: Found) -> Found | None:
    """Neware's layered export has headings for its cycles, steps and records, each indented more."""
    if first(found.headings[:1], CYCLE) is not None:
        for start, row in enumerate(found.sheet.head[found.start : found.start + 2], found.start + 1):
            if not "".join(row[:2]).strip() and identify([heading(title) for title in row])[1]:
                return Found(found.sheet, [found.titles[0], "Step", *(t.strip() for t in row[2:])], start)
    return None


def _flattened(table: Table) -> Table:
    cycles, steps = table.parse(0)[0], table.texts(1) != ""
    heads = np.isfinite(cycles) | steps
    filled = {0: pa.array(pd.Series(cycles).ffill().to_numpy()), 1: pa.array(np.cumsum(heads))}
    return table.with_columns(filled).keep(~heads)


def _continues(earlier: Table, later: Table, time: int) -> bool:
    """A long record runs on over further sheets."""
    same = list(earlier.titles) == list(later.titles)
    return same and bool(_seconds(later, time)[0] >= _seconds(earlier, time)[-1])


def _stacked(earlier: Table, later: Table) -> Table:
    def join(a: numbers.Column, b: numbers.Column) -> numbers.Column:
        kind = pa.string() if is_text(a) or is_text(b) else pa.float64()
        return pa.chunked_array([a.cast(kind), b.cast(kind)])

    columns = {i: join(column, later.columns[i]) for i, column in earlier.columns.items()}
    return earlier.with_columns(columns, np.append(earlier.rows, later.rows))


def _seconds(table: Table, column: int) -> Floats:
    if is_text(table.columns[column]) and (clock := numbers.seconds(table.columns[column])) is not None:
        return clock
    values, bad = table.parse(column)
    if len(bad) and bad.mean() > 0.5:
        stamps = _stamps(list(table.texts(column)), False)
        if np.mean(stamps.isna()) > 0.5:
            table.refuse(column, bad, "is not a time. Export the test time in seconds")
        return np.asarray((stamps - stamps.min()).total_seconds(), float)
    return values * table.headings[column].unit.factor


def _stamps(texts: list[str], day_first: bool) -> pd.DatetimeIndex:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.to_datetime(texts, errors="coerce", dayfirst=day_first, utc=True, format="mixed")


def _dates(table: Table, column: int, hours: float) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    ends = [str(table.columns[column][row].as_py()).strip() for row in (0, len(table.rows) - 1)]
    if all(re.fullmatch(r"\d{5,10}(\.\d*)?", text) for text in ends):
        # Unix seconds, or a spreadsheet's days.
        unix = [v if (v := float(text)) > 1e6 else (v - 25569) * 86400 for text in ends]
        readings = [pd.to_datetime(np.clip(unix, 0, 9e9), unit="s", utc=True)]
    else:
        # Day and month can be told apart by how long the test took.
        readings = [
            _stamps(ends, day_first) for day_first in ((False,) if ends[0][:4].isdigit() else (False, True))
        ]
    sound = [(pair[0], pair[1]) for pair in readings if not pair.hasnans and pair[0] <= pair[1]]
    return min(sound, key=lambda pair: abs((pair[1] - pair[0]).total_seconds() / 3600 - hours), default=None)


def _records(table: Table, columns: Mapping[str, int], options: Options) -> dict[str, Floats]:
    records = {"time": _seconds(table, columns["time"])}
    for role, column in columns.items():
        if role == "state":
            codes, labels = table.labels(column)
            signs = [
                -1.0 if _DISCHARGE.search(w) else float(bool(_CHARGE.search(w))) for w in map(plain, labels)
            ]
            records[role] = np.array(signs)[codes]
        elif role == "step":
            records[role] = table.labels(column)[0].astype(float)
        elif role not in ("time", "date", "cell"):
            unit = table.headings[column].unit
            if (
                options.unit
                and role in _AMOUNTS
                and ("energy" in role) == (unit_of(options.unit)[0] == "energy")
            ):
                unit = unit_of(options.unit)
            values = table.numbers(column)
            table.refuse(column, np.abs(values) > 1e12, "is too large to be a reading. Correct it")
            if np.isfinite(values).any():
                records[role] = np.asarray(pd.Series(values * unit.factor).ffill().bfill())
    if "current" not in records and not {"discharge", "voltage"} <= records.keys():
        raise InputError(f"{table.place} has no current. Export the records with that column.")
    if "voltage" in records and np.median(records["voltage"]) > 1000:
        records["voltage"] = records["voltage"] / 1000  # some exports head millivolts "Volts"
    return records


def _part(
    table: Table, columns: Mapping[str, int], name: str, sheet: str, options: Options, log: Log
) -> Part:
    place, axis = table.place, options.axis or "cycle"
    cycles = reduce(_records(table, columns, options), place, log, options.capacity_column is not None)
    cycles["days"] = cycles["hours"] / 24
    span = float(cycles[axis].iloc[0] if axis == "cycle" else 0), float(cycles[axis].iloc[-1])
    dates = _dates(table, columns["date"], cycles["hours"].iloc[-1]) if "date" in columns else None
    cycles = sound_cycles(cycles, place, log, options.keep_all)
    metrics = ("capacity", "energy") if cycles["energy"].notna().any() else ("capacity",)
    frame = cycles[[axis, *metrics]].assign(cell=name)
    growing = float(cycles[axis].iloc[-1]) if len(cycles) and cycles["growing"].iloc[-1] else None
    milli = {"capacity": 1e3, "energy": 1e3}
    return Part(place, frame, axis, metrics, not name, milli, span, dates, growing, sheet)
