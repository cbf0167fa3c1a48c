"""What a user can settle about reading, and the record of what was settled for them."""

import codecs
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from gptest import _checks
from gptest.data.files.headings import AXES, unit_of
from gptest.errors import InputError

_DELIMITERS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class Options:
    """`gptest.read` describes each."""

    cell_column: str | None = None
    age_column: str | None = None
    capacity_column: str | None = None
    energy_column: str | None = None
    failure_column: str | None = None
    entry_column: str | None = None
    axis: str | None = None
    unit: str | None = None
    layout: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    cell_name: str | None = None
    join: bool = True
    keep_all: bool = False
    where: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def build(cls, given: Mapping[str, Any]) -> Self:
        known = [f.name for f in fields(cls)]
        values = {_checks.choice("option", key, known): v for key, v in given.items() if v is not None}
        for key, value in values.items():
            if key not in ("header_row", "join", "keep_all", "where") and not isinstance(value, str):
                raise InputError(f"{key} must be text, not {value!r}.")
        if "delimiter" in values:
            values["delimiter"] = _DELIMITERS.get(values["delimiter"].lower(), values["delimiter"])
        if "axis" in values:
            values["axis"] = values["axis"].lower().replace("cycles", "cycle")
        return cls(**values)

    def __post_init__(self) -> None:
        for name, known in {"axis": AXES, "layout": ("long", "wide"), "decimal": (".", ",")}.items():
            if getattr(self, name) is not None:
                _checks.choice(name, getattr(self, name), known)
        if self.header_row is not None:
            _checks.count("header_row", self.header_row)
        if self.delimiter is not None and not _separates(self.delimiter):
            raise InputError(f"delimiter is one character, or tab, not {self.delimiter!r}.")
        if self.unit is not None and unit_of(self.unit).quantity not in ("charge", "energy", "percent"):
            raise InputError(f"unit must be Ah, mAh, Wh, mWh, kWh or %, not {self.unit!r}.")
        if not isinstance(self.where, Mapping):
            raise InputError(f"where is a dict, such as {{'temperature_c': 25}}, not {self.where!r}.")
        if self.encoding is not None:
            try:
                b"a".decode(codecs.lookup(self.encoding).name, "ignore")
            except (LookupError, ValueError):
                raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8 or cp1252.") from None


def _separates(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'


class Log:
    """What was recognised, assumed and set aside. Like entries of many files become one line."""

    def __init__(self) -> None:
        self._notes: dict[str, dict[str, None]] = defaultdict(dict)
        self._warnings: dict[str, dict[str, None]] = defaultdict(dict)
        self._places: dict[str, dict[str, None]] = defaultdict(dict)
        self._harmless: set[str] = set()
        self.set_aside: Counter[str] = Counter()

    def note(self, place: str, text: str) -> None:
        self._notes[text][place] = None

    def warn(self, place: str, text: str) -> None:
        """For an assumption that could change an answer."""
        self._warnings[text][place] = None

    def aside(self, place: str, what: str, count: int, *, harmless: bool = False) -> None:
        if count:
            self.set_aside[what] += int(count)
            self._places[what][place] = None
            self._harmless |= {what} if harmless else set()

    @property
    def notes(self) -> list[str]:
        return _lines(self._notes)

    @property
    def warnings(self) -> list[str]:
        return _lines(self._warnings) + [
            f"Set aside {what}: {count:,} ({_checks.listing(self._places[what], 3)})."
            for what, count in self.set_aside.items()
            if what not in self._harmless
        ]


def _lines(entries: Mapping[str, Mapping[str, None]]) -> list[str]:
    return [f"{_checks.listing(places, 3)}: {text}" for text, places in entries.items()]
