"""Excel workbooks."""

import datetime
import html
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from gptest import _checks
from gptest.data import limits
from gptest.data.files.headings import plain
from gptest.data.files.numbers import NO_VALUE, Column
from gptest.data.files.options import Log, Options
from gptest.data.files.table import HEAD, Sheet, Table
from gptest.errors import InputError

_CELL = rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^>]{0,200}(?<!/)>"""
_FILLED = re.compile(_CELL)
_CONTENT = re.compile(rb"(" + _CELL + rb")(.{0,9000}?)</(?:\w+:)?c>", re.DOTALL)
_SUSPECT = re.compile(rb"""t=["']e["']|<f[ >/]|:f[ >/]""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)")

Faults = Mapping[tuple[int, int], str]  # by row and column, from 0


def sheets(data: bytes, place: str, options: Options, log: Log) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _damage(place):
        faults = _scan(data, place) if data.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    if options.sheet is None:
        hidden = [about.name for about in book.sheets_metadata if about.visible != SheetVisibleEnum.Visible]
        chosen = [name for name in names if name not in hidden]
        reason = "hidden sheets (--sheet reads one)"
    else:
        chosen = [n for n in names if n == options.sheet] or [
            n for n in names if plain(n) == plain(options.sheet)
        ][:1]
        reason = "sheets that --sheet leaves out"
        if not chosen:
            raise InputError(
                f"{place} has no sheet {options.sheet!r}. {_checks.suggest(options.sheet, names)}"
            )
    for name in names:
        where = f"{place}, sheet {name}" if len(names) > 1 else place
        if name not in chosen:
            log.aside(where, reason, 1, rows=0, harmless=options.sheet is not None)
            continue
        with _damage(place):
            sheet = _Worksheet(book.get_sheet_by_name(name), where, faults.get(name, {}), options)
        yield sheet


@contextmanager
def _damage(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust reader is no Exception
        raise InputError(
            f"{place} is damaged, protected by a password, or no workbook ({error!s:.100}). "
            "Save it again as .xlsx or CSV."
        ) from error


def _scan(data: bytes, place: str) -> dict[str, Faults]:
    """Check the size, and find each sheet's errors and uncalculated formulas, which calamine leaves blank.

    It unpacks each sheet, and fills the whole rectangle out to its furthest value.
    """
    faults: dict[str, dict[tuple[int, int], str]] = defaultdict(dict)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        limits.within(place, sum(m.file_size for m in members), limits.MOST_UNPACKED, "bytes once unpacked")
        names = _sheet_names(archive)
        for member in members:
            rows, columns, tail = 0, 1, b""
            with archive.open(member) as stream:
                while chunk := stream.read(1 << 22):
                    text, tail = tail + chunk, chunk[-10_000:]
                    found = _FILLED.findall(text)
                    rows = max([rows, *map(int, {row for _, row in found})])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in found})])
                    limits.within(place, rows * columns, limits.MOST_SHEET_FIELDS, "fields on one sheet")
                    if (name := names.get(member.filename.rpartition("/")[2])) and _SUSPECT.search(text):
                        faults[name].update(_faults(text))
    return dict(faults)


def _sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """By the name of each sheet's file."""

    def tags(ending: str, tag: str) -> Iterator[dict[str, str]]:
        members = [name for name in archive.namelist() if name.lower().endswith(ending)]
        if not members:
            raise zipfile.BadZipFile("it is another kind of archive")
        text = archive.read(members[0]).decode(errors="replace")
        for found in re.findall(rf"<(?:\w+:)?{tag}(\s[^<]{{0,2000}})", text):
            yield {key: html.unescape(v) for key, _, v in re.findall(r"""(\w+)=(["'])(.*?)\2""", found)}

    files = {t.get("Id"): t.get("Target", "") for t in tags("workbook.xml.rels", "Relationship")}
    return {
        files.get(t.get("id"), "").rpartition("/")[2]: t.get("name", "")
        for t in tags("workbook.xml", "sheet")
    }


def _faults(text: bytes) -> Iterator[tuple[tuple[int, int], str]]:
    for tag, letters, row, content in _CONTENT.findall(text):
        if not _SUSPECT.search(tag + content):
            continue
        at, value = (int(row) - 1, _column_number(letters) - 1), _VALUE.search(content)
        if re.search(rb"""\bt=["']e["']""", tag):
            yield at, value[1].decode(errors="replace") if value else NO_VALUE
        elif not value and not re.search(rb"""\bt=["'](str|inlineStr)["']""", tag):
            yield at, NO_VALUE


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper())))


class _Worksheet(Sheet):
    def __init__(self, sheet: Any, place: str, faults: Faults, options: Options) -> None:
        self.sheet, self.name, self.place, self.faults, self.options = (
            sheet,
            sheet.name,
            place,
            faults,
            options,
        )
        some = max(4, min(HEAD, 20_000 // max(sheet.width, 1)))
        self.head = [[_text(value) for value in row] for row in self._rows(some)]

    def _rows(self, most: int | None = None) -> list[list[object]]:
        rows: list[list[object]] = (
            self.sheet.to_python(skip_empty_area=False, nrows=most) if self.sheet.height else []
        )
        for (row, column), fault in self.faults.items():
            if min(row, column) >= 0 and (most is None or row < most):
                rows += [[] for _ in range(row + 1 - len(rows))]
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = fault
        return rows

    def load(self, start: int, titles: Sequence[str], only: Collection[int] | None = None) -> Table:
        with _damage(self.place):
            rows = self._rows()[start:]
        columns = {
            i: _column([row[i] if i < len(row) else "" for row in rows]) for i in (only or range(len(titles)))
        }
        numbers = np.arange(len(rows), dtype=np.int64) + start + 1
        beyond = only is None and any(value != "" for row in rows for value in row[len(titles) :])
        return Table(
            self.place, titles, columns, numbers, escaped=True, decimal=self.options.decimal, beyond=beyond
        )


def _column(values: list[object]) -> Column:
    filled = [value for value in values if value != ""]
    if not all(type(value) in (int, float) for value in filled):
        return pa.array([_text(value) for value in values], pa.string())
    column = pa.array([None if value == "" else float(value) for value in values], pa.float64())  # type: ignore[arg-type]
    try:
        # A cell named 7 is not named 7.0.
        return column.cast(pa.int64())
    except pa.ArrowInvalid:
        return column


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"0:0:{value.total_seconds():.6f}"
    if isinstance(value, float):
        # A number is never ambiguous, so it must not look as if it had a thousands separator.
        return str(int(value)) if value.is_integer() else re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(value))
    return str(value)
