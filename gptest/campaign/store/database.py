"""A campaign's file: its settings and a journal of its steps, in SQLite.

Rows are only ever added. Each carries a checksum that continues the one before it, because SQLite
does not notice a changed digit. Every operation opens its own connection, so a campaign needs no
closing and is safe across threads and forks. The rollback journal, unlike WAL, leaves one file at rest.
"""

import json
import os
import sqlite3
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gptest import __version__
from gptest.campaign.ledger import Ledger, Step
from gptest.errors import InputError, StoreError

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"gpts")
PATIENCE = 60.0  # seconds to wait for another writer

_SCHEMA = (
    "CREATE TABLE campaign (settings TEXT NOT NULL, checksum INTEGER NOT NULL)",
    "CREATE TABLE steps (step INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,"
    " cell TEXT NOT NULL, reason TEXT NOT NULL, number REAL, checksum INTEGER NOT NULL)",
    "CREATE TABLE readings (step INTEGER NOT NULL REFERENCES steps, age REAL NOT NULL,"
    " value REAL NOT NULL, PRIMARY KEY (step, age)) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_UNCHANGED = "Nothing was changed."
_TROUBLES = {
    sqlite3.SQLITE_FULL: f"the disk is full. {_UNCHANGED} Free some space, and repeat the step.",
    sqlite3.SQLITE_IOERR: f"the disk is full or failing. {_UNCHANGED} Check it, and repeat the step.",
    sqlite3.SQLITE_BUSY: f"another program keeps it locked. {_UNCHANGED} Close that, and repeat the step.",
    sqlite3.SQLITE_READONLY: f"it or its folder is read-only. {_UNCHANGED} Check the permissions.",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened. Check the path, the permissions and the free space.",
    sqlite3.SQLITE_NOTADB: f"it is damaged, or is not a campaign. {_UNCHANGED} Check the path.",
}


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
            raise InputError(f"store must be the path of a file, such as 'lab.db', not {path!r}.")
        self.name = os.fspath(path)
        self._path = Path(os.path.expanduser(path)).absolute()  # a scheduler may change its folder later

    def create(self, settings: Mapping[str, Any], ledger: Ledger) -> None:
        """Write a new campaign. An interruption leaves an empty file at most, which can be used again."""
        try:
            text = json.dumps({**settings, "gptest": __version__}, allow_nan=False, default=_plain)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A campaign's file keeps only names and numbers as model options ({error}). "
                "Name a built-in one, or run without a store."
            ) from error
        taken = StoreError(
            f"{self.name} already exists, and was left as it is. Resume it with Campaign.open or "
            "`gptest campaign status`, or choose another path."
        )
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._path.is_file() and self._path.stat().st_size:
                raise taken
        except OSError as error:
            raise StoreError(f"Cannot create {self.name}: {error.strerror}. Choose another path.") from error
        with self._transaction("IMMEDIATE", "rwc") as db:
            if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                raise taken
            for statement in _SCHEMA:
                db.execute(statement)
            ledger.position = (0, zlib.crc32(text.encode()))
            db.execute("INSERT INTO campaign VALUES (?, ?)", (text, ledger.position[1]))
            _append(db, ledger)

    def load(self, ledger: Ledger) -> dict[str, Any]:
        """Check the whole file, take its steps into an empty ledger, and return its settings."""
        with self._transaction("DEFERRED") as db:
            self._check_format(db)
            if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise self._damaged(" ".join(verdict.split()))
            text, checksum = db.execute("SELECT settings, checksum FROM campaign").fetchone() or (None, 0)
            if not isinstance(text, str) or zlib.crc32(text.encode()) != checksum:
                raise self._damaged("its settings do not match their checksum")
            ledger.position = (0, checksum)
            self._read_on(db, ledger)
            if db.execute("SELECT max(step) > ? FROM readings", ledger.position[:1]).fetchone()[0]:
                raise self._damaged("its last steps are missing")
        settings: dict[str, Any] = json.loads(text)
        return settings

    def refresh(self, ledger: Ledger) -> None:
        """Take in what others have written."""
        with self._transaction("DEFERRED") as db:
            self._catch_up(db, ledger)

    @contextmanager
    def writing(self, ledger: Ledger) -> Iterator[Ledger]:
        """Yield a draft of the newest state, and write its steps: all of them, or none."""
        with self._transaction("IMMEDIATE") as db:
            self._catch_up(db, ledger)
            draft = ledger.draft()
            yield draft
            _append(db, draft)

    @contextmanager
    def _transaction(self, kind: str, mode: str = "rw") -> Iterator[sqlite3.Connection]:
        if mode == "rw" and not os.path.isfile(self._path):
            raise StoreError(
                f"There is no campaign file {self.name}. Check the path, or begin one with "
                "`gptest campaign init` or Campaign(..., store=...)."
            )
        uri = f"{self._path.as_uri()}?mode={mode}"
        try:
            # Closing rolls back whatever was not committed.
            with closing(sqlite3.connect(uri, PATIENCE, isolation_level=None, uri=True)) as db:
                db.execute("PRAGMA synchronous = EXTRA")
                db.execute("PRAGMA cell_size_check = ON")
                db.execute(f"BEGIN {kind}")
                yield db
                db.execute("COMMIT")
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if trouble := _TROUBLES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF):
                raise StoreError(f"Cannot use {self.name}: {trouble}") from error
            raise self._damaged(ascii(str(error))[1:-1][:100]) from error

    def _check_format(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise StoreError(
                f"{self.name} is empty, or is not a gptest campaign. {_UNCHANGED} Check the path."
            )
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise StoreError(
                f"{self.name} has format version {version}, newer than the version {FORMAT} that "
                f"gptest {__version__} reads. {_UNCHANGED} Upgrade gptest."
            )
        if version < 1:
            raise self._damaged("it has no format version")

    def _catch_up(self, db: sqlite3.Connection, ledger: Ledger) -> None:
        self._check_format(db)
        number, checksum = ledger.position
        if db.execute("SELECT checksum FROM steps WHERE step = ?", (number,)).fetchone() != (checksum,):
            raise StoreError(f"{self.name} was replaced or damaged while in use. {_UNCHANGED} Open it again.")
        self._read_on(db, ledger)

    def _read_on(self, db: sqlite3.Connection, ledger: Ledger) -> None:
        draft = ledger.draft()
        query = "SELECT step, time, kind, cell, reason, number, checksum FROM steps WHERE step > ? ORDER BY 1"
        for row, time, kind, cell, reason, number, checksum in db.execute(query, ledger.position[:1]):
            pairs = db.execute(
                "SELECT age, value FROM readings WHERE step = ? ORDER BY age", (row,)
            ).fetchall()
            try:
                ages, values = np.array(pairs, float).reshape(-1, 2).T
                step = Step(kind, cell, reason, number, (ages, values) if pairs else None, time)
                draft.position = _after(draft.position, step)
            except (AttributeError, TypeError, ValueError, struct.error) as error:
                raise self._damaged(f"step {row} cannot be read") from error
            if draft.position != (row, checksum):
                raise self._damaged(f"step {row} does not match its checksum")
            draft.take(step)
        if not draft.size:
            raise self._damaged("its cells are missing")
        ledger.adopt(draft)

    def _damaged(self, finding: str) -> StoreError:
        return StoreError(
            f"{self.name} is damaged ({finding}). {_UNCHANGED} Restore a copy, or begin a new campaign "
            "and add the cycler's exports again."
        )


def _append(db: sqlite3.Connection, ledger: Ledger) -> None:
    for step in ledger.steps:
        row, checksum = ledger.position = _after(ledger.position, step)
        fields = (row, step.time, step.kind, step.cell, step.reason, step.number, checksum)
        db.execute("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?, ?)", fields)
        if step.readings is not None:
            pairs = zip(*(column.tolist() for column in step.readings), strict=True)
            db.executemany("INSERT INTO readings VALUES (?, ?, ?)", ((row, *pair) for pair in pairs))


def _after(position: tuple[int, int], step: Step) -> tuple[int, int]:
    """The next step's number, and the CRC-32 of all that came before it and its own content."""
    numbers = [step.time] if step.number is None else [step.time, step.number]
    parts = [text.encode() for text in (step.kind, step.cell, step.reason)]
    parts.append(struct.pack(f"<{len(numbers)}d", *numbers))
    parts += [column.astype("<f8").tobytes() for column in step.readings or ()]
    return position[0] + 1, zlib.crc32(b"\0".join(parts), position[1])


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"not a {type(value).__name__}")
