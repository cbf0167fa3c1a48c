"""Opening a file as sheets of rows, and finding the table on a sheet."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from gptest import _checks
from gptest.data.files.headings import Heading, heading, unit_of
from gptest.data.files.table import Table, unescape
from gptest.data.files.text import read_bytes
from gptest.data.options import Log, Options
from gptest.errors import InputError

HEAD = 1000  # rows searched for the headings

_EXPORTS = {
    (".res",): "Arbin's database. In MITS Pro or Data Watcher, export it as CSV or Excel",
    (".nda", ".ndax", ".ndc"): "Neware's binary format. In BTSDA, export the records as CSV or Excel",
    (".mpr", ".mps"): "BioLogic's own format. In EC-Lab, export the data as text (.mpt)",
    (".cex", ".ccs"): "Landt's binary format. Export it as CSV or Excel",
    (".mat", ".h5", ".hdf5", ".pkl", ".db", ".sqlite"): "no table. Save its readings as CSV",
    (".ods", ".xlsb", ".numbers"): "a kind of workbook that gptest does not read. Save it as .xlsx or CSV",
    (".zip", ".gz", ".bz2", ".xz", ".7z"): "an archive. Unpack it first",
}


class NoTableError(InputError):
    """The file holds nothing that looks like the table that was sought."""


class Sheet(ABC):
    """Attributes:
    head: the first rows, as text.
    fixed: whether the first row is known to hold the headings.
    """

    name = ""
    place: str
    head: list[list[str]]
    fixed = False

    @abstractmethod
    def load(self, start: int, titles: Sequence[str], only: Collection[int] | None = None) -> Table:
        """The rows from `start` on. With `only`, just those columns, and rows may be of any length."""


@dataclass(frozen=True)
class Found:
    sheet: Sheet
    titles: list[str]
    start: int  # the first row under the headings

    @property
    def headings(self) -> list[Heading]:
        return [heading(title) for title in self.titles]

    def load(self, only: Collection[int] | None = None) -> Table:
        return self.sheet.load(self.start, self.titles, only)


# Says which column of these headings must hold numbers, or None if they are not the ones sought.
Key = Callable[[list[Heading]], int | None]


def find_tables(
    source: Path | pd.DataFrame, key: Key, wanted: str, options: Options, log: Log
) -> list[Found]:
    """The table of each sheet that has one. `wanted` tells the user what was sought."""
    tables, seen = [], []
    for views in _sheets(source, options, log):
        candidates = [pair for view in views for pair in _candidates(view, key, options.header_row)]
        # A table with a fault in its first row is still the table, and loading it names the fault.
        tables += [found for found, _ in sorted(candidates, key=lambda pair: not pair[1])[:1]]
        seen += [row for view in views for row in view.head[:20]]
    if not tables:
        place = source if isinstance(source, Path) else "The DataFrame"
        widest = max(([field for field in row if field.strip()] for row in seen), key=len, default=[])
        shown = _checks.listing((f"{field!r:.40}" for field in widest), 12)
        raise NoTableError(f"{place} has the columns {shown}. {wanted}" if widest else f"{place} is empty.")
    return tables


def headless(source: Path | pd.DataFrame, titles: list[str], options: Options, log: Log) -> Found | None:
    """A bare list with no headings: a number on each row, then perhaps a word and a further number."""
    try:
        views = next(_sheets(source, options, log), [])
    except NoTableError:
        return None
    for view in (view for view in views if not view.fixed):
        rows = [fields for row in view.head if (fields := [field for field in row if field.strip()])]
        numbers = all(re.fullmatch(r"\s*-?[\d.]+\s*", row[0]) for row in rows)
        if (
            rows
            and numbers
            and all(len(row) <= len(titles) and not any(map(_numeric, row[1:2])) for row in rows)
        ):
            return Found(view, titles[: max(map(len, rows))], 0)
    return None


def _sheets(source: Path | pd.DataFrame, options: Options, log: Log) -> Iterator[Sequence[Sheet]]:
    """Text has one view for each delimiter that it might use."""
    from gptest.data.files import delimited, typed, workbooks

    if isinstance(source, pd.DataFrame):
        yield [typed.from_frame(source, options)]
        return
    for suffixes, what in _EXPORTS.items():
        if source.suffix.lower() in suffixes and source.exists():
            raise NoTableError(f"{source} is {what}.")
    data = read_bytes(source)
    if data.startswith(b"PAR1"):
        yield [typed.from_parquet(data, str(source), options)]
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from ([sheet] for sheet in workbooks.sheets(data, str(source), options))
    elif re.fullmatch(r"\.\d+", source.suffix) and b"\0\0\0" in data[:4096].rstrip(b"\0"):
        raise NoTableError(f"{source} looks like Maccor's binary format. In MIMS, export it as text.")
    else:
        yield delimited.views(data, str(source), options, log)


def _candidates(sheet: Sheet, key: Key, header_row: int | None) -> Iterator[tuple[Found, bool]]:
    """Rows that could be the headings, each with whether numbers follow; none after the first such."""
    rows = [0] if sheet.fixed else range(len(sheet.head)) if header_row is None else [header_row - 1]
    for i in (i for i in rows if i < len(sheet.head)):
        titles, start = [title.strip() for title in sheet.head[i]], i + 1
        if all(_numeric(title) for title in titles if title):
            continue
        if not sheet.fixed:
            titles = [unescape(title) for title in titles]
            units = [field.strip(" ()[]") for field in sheet.head[start]] if start < len(sheet.head) else []
            if _are_units(units):
                pairs = zip_longest(titles, units, fillvalue="")
                titles, start = (
                    [f"{t} ({u})" if unit_of(u).quantity and heading(t).bare == t else t for t, u in pairs],
                    start + 1,
                )
        while titles and not titles[-1]:
            titles.pop()
        column = key([heading(title) for title in titles])
        if column is not None:
            below = (row[column] for row in sheet.head[start:] if len(row) > column and row[column].strip())
            sure = _numeric(next(below, "0"))
            yield Found(sheet, titles, start), sure
            if sure:
                return


def _are_units(fields: Sequence[str]) -> bool:
    return any(unit_of(field).quantity for field in fields) and not any(map(_numeric, fields))


def _numeric(field: str) -> bool:
    return re.match(r"\s*['+\-.,]?\d", field) is not None
