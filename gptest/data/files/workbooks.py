"""Excel workbooks."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook

from gptest import _checks
from gptest.data import limits
from gptest.data.files.headings import plain
from gptest.data.files.numbers import Column
from gptest.data.files.sheets import HEAD, Sheet
from gptest.data.files.table import Table
from gptest.data.options import Options
from gptest.errors import InputError

_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^>]{0,200}(?<!/)>""")


def sheets(data: bytes, place: str, options: Options) -> Iterator[Sheet]:
    with _damage(place):
        if data.startswith(b"PK"):
            _check_size(data, place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    if options.sheet is not None:
        chosen = [n for n in names if n == options.sheet] or [
            n for n in names if plain(n) == plain(options.sheet)
        ]
        if not chosen:
            raise InputError(
                f"{place} has no sheet {options.sheet!r}. {_checks.suggest(options.sheet, names)}"
            )
        names = chosen[:1]
    for name in names:
        with _damage(place):
            sheet = _Worksheet(book.get_sheet_by_name(name), place, len(book.sheet_names) > 1, options)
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


def _check_size(data: bytes, place: str) -> None:
    """The reader unpacks each sheet, and fills the whole rectangle out to its furthest value."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        limits.within(place, sum(m.file_size for m in members), limits.MOST_UNPACKED, "bytes once unpacked")
        if not any(member.filename.lower().endswith("workbook.xml") for member in members):
            raise zlib.error("it is another kind of archive")
        for member in members:
            rows, letters, tail = 0, b"A", b""
            with archive.open(member) as stream:
                while chunk := stream.read(1 << 22):
                    found, tail = _FILLED.findall(tail + chunk), chunk[-500:]
                    rows = max([rows, *map(int, {row for _, row in found})])
                    letters = max([letters, *{c.upper() for c, _ in found}], key=lambda c: (len(c), c))
                    columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
                    limits.within(place, rows * columns, limits.MOST_SHEET_FIELDS, "fields on one sheet")


class _Worksheet(Sheet):
    def __init__(self, sheet: Any, file: str, one_of_many: bool, options: Options) -> None:
        self.sheet, self.name, self.options = sheet, sheet.name, options
        self.place = f"{file}, sheet {sheet.name}" if one_of_many else file
        some = max(4, min(HEAD, 20_000 // max(sheet.width, 1)))
        rows = sheet.to_python(skip_empty_area=False, nrows=some) if sheet.height else []
        self.head = [[_text(value) for value in row] for row in rows]

    def load(self, start: int, titles: Sequence[str], only: Collection[int] | None = None) -> Table:
        with _damage(self.place):
            rows = self.sheet.to_python(skip_empty_area=False)[start:]
        columns = {i: _column([row[i] for row in rows]) for i in (only or range(len(titles)))}
        numbers = np.arange(len(rows), dtype=np.int64) + start + 1
        return Table(self.place, titles, columns, numbers, escaped=True, decimal=self.options.decimal)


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
