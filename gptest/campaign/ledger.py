"""The state of a campaign, and the steps that change it."""

import copy
import time
import unicodedata
from collections import ChainMap
from collections.abc import MutableMapping
from dataclasses import dataclass, field, replace
from typing import Any

from gptest import _checks
from gptest._arrays import Floats
from gptest.campaign.cells.conditions import Row
from gptest.campaign.cells.series import Series
from gptest.errors import InputError

MOST_CELLS = 100_000
ON_TEST = ("running", "paused")  # a paused cell keeps its channel

# For each step, the states it is allowed in and the state it leads to.
_MOVES = {
    "start": (("waiting",), "running"),
    "pause": (("running",), "paused"),
    "resume": (("paused",), "running"),
    "stop": (ON_TEST, "stopped"),
    "withdraw": (("waiting", *ON_TEST, "stopped"), "withdrawn"),
}


@dataclass(frozen=True, eq=False)
class Step:
    """One entry of a campaign's history. The kinds and their meanings are part of the stored format.

    Attributes:
        kind: "add", "start", "pause", "resume", "stop", "withdraw", "tell" or "correct", for a cell;
            "channels" or "simulated", for the campaign.
        number: the new count for "channels"; for "withdraw", the last age that counts, if one was given.
        readings: ages and values, for "tell" and "correct".
        time: seconds since 1970.
    """

    kind: str
    cell: str = ""
    reason: str = ""
    number: float | None = None
    readings: tuple[Floats, Floats] | None = None
    time: float = field(default_factory=time.time)
    detail: Any = None


@dataclass(frozen=True, eq=False)
class Record:
    """One cell. `reason` is that of its last change of state."""

    state: str = "waiting"
    batch: int | None = None
    reason: str = ""
    series: Series = field(default_factory=Series)
    sound_until: float | None = None
    conditions: Row = field(default_factory=dict)


class Ledger:
    """Where the steps so far have led. Steps are taken on a `draft`, so that a refused one leaves no trace.

    Attributes:
        edition: a new object whenever the readings that count may have changed.
        position: how far the store has been read: the number and checksum of a step.
    """

    def __init__(self) -> None:
        self.records: MutableMapping[str, Record] = {}
        self.steps: list[Step] = []
        self.size = self.channels = self.on_test = self.running = 0
        self.batch = -1
        self.simulated = False
        self.edition = self.roster = object()
        self.verdict: Any = None
        self.position = (0, 0)

    def draft(self) -> "Ledger":
        """A ledger that holds only what changes, so that a step costs the same in a campaign of any size."""
        draft = copy.copy(self)
        draft.records, draft.steps = ChainMap({}, self.records), []
        return draft

    def adopt(self, draft: "Ledger") -> None:
        assert isinstance(draft.records, ChainMap)
        self.records.update(draft.records.maps[0])
        self.steps += draft.steps
        vars(self).update(vars(draft), records=self.records, steps=self.steps)

    def record(self, cell: object) -> Record:
        if not isinstance(cell, str) or cell not in self.records:
            raise InputError(f"The campaign has no cell {cell!r}. {_checks.suggest(cell, self.records)}")
        return self.records[cell]

    def take(self, step: Step) -> None:
        if step.kind == "add":
            self._add(step.cell, step.detail or {})
        elif step.kind == "verdict":
            self.verdict = step.detail
        elif step.kind == "channels" and step.number is not None:
            self.channels = int(step.number)
        elif step.kind == "simulated":
            self.simulated, self.edition = True, object()
        elif step.readings is not None:
            record = self.record(step.cell)
            self.records[step.cell] = replace(record, series=record.series.merged(*step.readings))
            self.edition = object()
        else:
            self._move(step)
        self.steps.append(step)

    def _add(self, cell: str, conditions: Row) -> None:
        if cell in self.records:
            state = self.records[cell].state
            raise InputError(
                f"Cell {cell} is named twice: it is already {state}. Give each cell its own name."
            )
        self.size = _checks.count("The number of cells", self.size + 1, most=MOST_CELLS)
        self.records[cell] = Record(conditions=conditions)
        self.edition = self.roster = object()

    def _move(self, step: Step) -> None:
        record = self.record(step.cell)
        allowed, state = _MOVES[step.kind]
        if record.state not in allowed:
            options = [kind for kind, (states, _) in _MOVES.items() if record.state in states]
            remedy = f"You can {' or '.join(options)} it." if options else "It has left the campaign."
            raise InputError(f"Cannot {step.kind} cell {step.cell}: it is {record.state}. {remedy}")
        changed = replace(record, state=state, reason=step.reason)
        if step.kind == "start":
            if self.on_test >= self.channels:
                raise InputError(
                    f"Cannot start cell {step.cell}: it is waiting, and no channel is free "
                    f"({self.on_test} of {self.channels} in use). Stop a cell, or add a channel."
                )
            self.batch += self.running == 0
            changed = replace(changed, batch=self.batch)
        elif step.kind == "withdraw":
            changed, self.edition = replace(changed, sound_until=step.number), object()
        self.on_test += (state in ON_TEST) - (record.state in ON_TEST)
        self.running += (state == "running") - (record.state == "running")
        self.records[step.cell] = changed


def cell_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A cell's name must be some text, such as 'A1', not {name!r}.")
    if name != name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"The cell name {name!r} has outer spaces or control characters. Take them out.")
    return str(name)
