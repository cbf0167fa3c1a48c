"""From files, folders, named data sets or a DataFrame to cells."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from gptest import _checks
from gptest.data import datasets, limits
from gptest.data.cells import Cells, natural
from gptest.data.cyclers.exports import read_exports
from gptest.data.files.sheets import NoTableError, find_tables
from gptest.data.joining import name_parts
from gptest.data.merging import merge
from gptest.data.options import Log, Options
from gptest.data.parts import Part
from gptest.data.tables.layouts import WANTED, key_column, read_table
from gptest.errors import InputError

Single = str | os.PathLike[str] | pd.DataFrame
Source = Single | Cells | Iterable[Single]

_NOT_DATA = {
    ".md",
    ".pdf",
    ".png",
    ".jpg",
    ".svg",
    ".html",
    ".json",
    ".toml",
    ".py",
    ".ipynb",
    ".docx",
    ".ini",
}


def read(source: Source, **options: Any) -> Cells:
    """Read cells from a path, several paths, a folder, a named data set or a DataFrame.

    Tables may be long or wide, as text, Excel or Parquet. A cycler's records become discharge
    capacity in Ah and energy in Wh per cycle. Each option overrides a guess:

    Args:
        cell_column, age_column, capacity_column, energy_column: the headings of those columns.
        axis: what age counts: "cycle", "hours", "days" or "throughput" (Ah).
        unit: that of the readings, such as "mAh".
        layout: "long", or "wide" for a column a cell.
        sheet, header_row, delimiter, decimal, encoding: where the table is, and how it is written.
        cell_name: files that name no cell are all this one cell.
        join: False keeps apart files whose names and dates show one cell.
        keep_all: True keeps check-ups, pulse tests and unfinished cycles.
        where: only the rows with these values, such as {"temperature_c": 25}.
    """
    settled, log = Options.build(options), Log()
    if isinstance(source, Cells):
        return read(source.to_frame(), **options) if options else source
    parts: list[tuple[Path | None, Part]] = []
    skipped = []
    for item, in_folder in expand(source):
        try:
            found = _read_one(item, settled, log)
        except NoTableError as error:
            if not in_folder:
                raise
            skipped.append(error)
            log.aside(str(item), "files with no table of readings", 1)
            continue
        parts += [(item if isinstance(item, Path) else None, part) for part in found]
    if not parts:
        raise (
            skipped[0]
            if skipped
            else InputError("There is no file to read. Give a file, or a folder with some.")
        )
    return merge(name_parts(parts, settled, log), settled, log)


def expand(source: Source) -> Iterator[tuple[Path | pd.DataFrame, bool]]:
    single = isinstance(source, str | bytes | os.PathLike | pd.DataFrame | dict) or not isinstance(
        source, Iterable
    )
    seen = set()
    for item in [source] if single else source:  # type: ignore[union-attr]
        if isinstance(item, pd.DataFrame):
            yield item, False
            continue
        if not isinstance(item, str | os.PathLike) or not os.fspath(item):
            raise InputError(f"Give a path, a list of paths or a DataFrame, not {item!r:.80}.")
        path = Path(os.path.expanduser(item))
        if not os.path.isfile(path) and str(item) in datasets.NAMES:
            path = datasets.locate(str(item))
        elif not os.path.exists(path) and str(item) == datasets.TABLE_1:
            raise InputError(f"{item} holds lives, not curves. Use `gptest life`, or harris2017.")
        elif not os.path.exists(path):
            nearby = [
                *(os.listdir(path.parent)[:2000] if os.path.isdir(path.parent) else ()),
                *datasets.NAMES,
            ]
            hint = _checks.suggest(path.name, nearby)
            raise InputError(f"There is no file {path}. {hint if hint.endswith('?') else 'Check the path.'}")
        for file in _files(path) if path.is_dir() else [path]:
            if file.resolve() not in seen:
                seen.add(file.resolve())
                yield file, file != path


def _files(folder: Path) -> list[Path]:
    found: list[Path] = []
    for root, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        paths = (
            Path(root, name) for name in names if not name.startswith((".", "~$")) and name != "Thumbs.db"
        )
        found += [path for path in paths if path.suffix.lower() not in _NOT_DATA and path.is_file()]
        limits.within(folder, len(found), limits.MOST_FILES, "files or more")
    return sorted(found, key=lambda path: natural(str(path)))


def _read_one(source: Path | pd.DataFrame, options: Options, log: Log) -> list[Part]:
    tables = find_tables(source, partial(key_column, options=options), WANTED, options, log)
    if records := read_exports(tables, options, log):
        return records
    parts = [replace(read_table(tables[0].load(), options, log), sheet=tables[0].sheet.name)]
    # Sheets that are laid out alike, and long, hold further cells. Others may be copies or workings.
    for found in tables[1:]:
        if found.titles == tables[0].titles and not (parts[0].frame.shape[1] == 3 and len(found.titles) > 3):
            parts.append(replace(read_table(found.load(), options, log), sheet=found.sheet.name))
    if len(parts) < len(tables):
        unread = [found.sheet.name for found in tables if found.sheet.name not in {p.sheet for p in parts}]
        log.warn(parts[0].place, f"other sheets hold tables too ({_checks.listing(unread, 3)}); see --sheet.")
    return parts
