"""The campaign that a scheduler, an operator, a replay and a plan all drive."""

import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from gptest import _checks
from gptest.campaign.advice import Advice
from gptest.campaign.adviser import advise, cell_states
from gptest.campaign.analysis import Analysis
from gptest.campaign.cells.conditions import rows_for, table_of
from gptest.campaign.cells.series import tidy
from gptest.campaign.ledger import MOST_CELLS, Ledger, Record, Step, cell_name
from gptest.campaign.registry import as_goal, as_strategy, build_strategy, describe
from gptest.campaign.settings import Settings, gather_options
from gptest.campaign.store.database import Store
from gptest.campaign.strategy import Decision, Goal, Snapshot, Strategy
from gptest.data import Cells, FailureRule, read
from gptest.errors import InputError
from gptest.gp import Fit


class Campaign:
    """Cells on a limited number of channels. The caller owns the loop: ask, start, tell, stop.

    Several threads may share a campaign, and several processes its file.

    Args:
        cells: the names of the cells, in the order in which they are to start.
        channels: how many can be on test at once; all of them by default.
        strategy: the name of an installed strategy, or an instance.
        threshold, nominal, limit, metric: when a cell has failed, as for `gptest.fit`.
        target: the B-life that the campaign is after.
        store: a new file that keeps every step, for `Campaign.open`.
        seed, model, model_options: for the fit.
        precision: end once (upper - lower) / (2 value) of the target is this small, at `confidence`.
        axis: what ages count: "cycle", "hours", "days" or "throughput".
        prior: a hierarchical fit of similar cells, or the path of a saved one.
        goal: the question to answer, such as `Qualify(300)`, if not the target B-life itself.
        conditions: a table with a column `cell`, or indexed by cell, and a column for each condition.
    """

    def __init__(
        self,
        cells: Iterable[str],
        channels: int | None = None,
        strategy: str | Strategy = "per-cell",
        threshold: float = 0.8,
        nominal: float | None = None,
        target: float = 10,
        store: str | os.PathLike[str] | None = None,
        seed: int = 0,
        *,
        model: str = "hierarchical",
        metric: str = "capacity",
        limit: float | None = None,
        precision: float | None = None,
        confidence: float = 0.9,
        axis: str = "cycle",
        prior: Fit | str | os.PathLike[str] | None = None,
        model_options: Mapping[str, object] | None = None,
        goal: Goal | None = None,
        conditions: pd.DataFrame | None = None,
    ) -> None:
        rule, options = FailureRule(threshold, nominal, limit, metric), gather_options(model_options, prior)
        settings = Settings(rule, axis, model, options, seed, target, precision, confidence, as_goal(goal))
        self._begin(settings, as_strategy(strategy, model), Ledger(), None)
        self.add_cells(cells, conditions)
        self.add_channels(self._ledger.size if channels is None else channels)
        if store is not None and (goal is not None or conditions is not None):
            raise InputError("A campaign's file cannot keep a goal or conditions.")
        if store is not None:
            # A misspelt option would otherwise be in the file for good, and show only at the first fit.
            settings.try_options()
            self._store: Store | None = Store(store)
            self._store.create(self.settings, self._ledger)

    def _begin(self, settings: Settings, strategy: Strategy, ledger: Ledger, store: Store | None) -> None:
        self._settings, self._strategy, self._ledger, self._store = settings, strategy, ledger, store
        self._lock = threading.RLock()
        self._draft: Ledger | None = None
        self._analysis: Analysis | None = None
        self._advised: dict[tuple[str, str], str] = {}
        self._decided: tuple[object, Any] = (None, None)  # the edition last asked about, and its verdict

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, strategy: str | Strategy | None = None) -> Self:
        """Resume a campaign made with `store=path`.

        `strategy` stands in for the stored one, until the next `open`. It is needed to `ask` a campaign
        whose strategy is not installed, since a file never names code to import.
        """
        store, ledger = Store(path), Ledger()
        stored = store.load(ledger)
        settings = Settings.from_dict(stored)
        if strategy is None:
            strategy = _Stored(stored["strategy"], stored["strategy_settings"])
        campaign = cls.__new__(cls)
        campaign._begin(settings, as_strategy(strategy, settings.model), ledger, store)
        return campaign

    def ask(self) -> Advice:
        """What to stop and start now. Changes nothing, and the same state gives the same advice."""
        with self._lock:
            records, channels, analysis = self._now()
            verdict = (self._draft or self._ledger).verdict
        advice = advise(records, channels, analysis, self._strategy, verdict)
        self._decided = (analysis.edition, advice.verdict if advice.decided else None)
        steps = [*(("stop", cell) for cell in advice.stop), *(("start", cell) for cell in advice.start)]
        self._advised = {step: advice.reasons[step[1]] for step in steps}
        return advice

    def tell(self, cell: str, cycles: ArrayLike, values: ArrayLike, *, correction: bool = False) -> int:
        """Record one reading or many of a cell that has been started, and return how many were new.

        Repeated and late readings are welcome, and NaN is a missing one. A reading that contradicts an
        earlier one is refused, with the rest of the call, unless it is a `correction`.
        """
        with self.together() as draft:
            record = draft.record(cell)
            if record.batch is None:
                raise InputError(
                    f"Cannot take readings of cell {cell}: it is {record.state}, and was never started."
                    + (" Start it first." if record.state == "waiting" else "")
                )
            news = record.series.news(cell, *tidy(cell, cycles, values), correction)
            if len(news[0]):
                draft.take(Step("correct" if correction else "tell", cell, readings=news))
        return len(news[0])

    def add_readings(self, cells: Cells, *, correction: bool = False) -> pd.DataFrame:
        """`tell` all that `gptest.read` found, in one step. A waiting cell that has readings is started.

        Returns a row a cell: cell, the count of `new` readings, whether it was `started`, and why it was
        `skipped`, if it was: it is not in the campaign, or has no channel.
        """
        cells, axis = read(cells), self._settings.axis
        if cells.axis != axis:
            raise InputError(f"The campaign's axis is {axis}, but that of these readings is {cells.axis}.")
        rule = self._settings.rule
        if rule.metric == "capacity":
            _checks.choice("metric", rule.metric, cells.metrics)
        rows = []
        with self.together() as draft:
            for name, (ages, values) in rule.series(cells).items():
                record, means = draft.records.get(name), pd.Series(values).groupby(ages).mean().dropna()
                # A discharge that is all but finished would contradict itself in the next export.
                means = means[means.index != cells.growing.get(name, -1)]
                starts = record is not None and record.state == "waiting" and len(means) > 0
                if record is None:
                    rows.append((name, 0, False, "the campaign has no such cell"))
                elif starts and draft.on_test >= draft.channels:
                    rows.append((name, 0, False, "the cell is waiting, and no channel is free"))
                elif record.batch is None and not starts:
                    rows.append((name, 0, False, "the cell was never started"))
                else:
                    if starts:
                        self.start(name, reason="its readings arrived")
                    rows.append(
                        (name, self.tell(name, means.index, means, correction=correction), starts, "")
                    )
            if cells.simulated and not draft.simulated and any(row[1] for row in rows):
                draft.take(Step("simulated"))
        return pd.DataFrame(rows, columns=["cell", "new", "started", "skipped"])

    def start(self, cell: str, *, reason: str | None = None) -> None:
        """Put a waiting cell on a free channel. The reason defaults to that of the last advice."""
        self._move("start", cell, reason)

    def stop(self, cell: str, *, reason: str | None = None) -> None:
        """Take a cell off test for good. The reason defaults to that of the last advice."""
        with self.together() as draft:
            edition, verdict = self._decided
            if verdict is not None and edition is draft.edition and verdict != draft.verdict:
                draft.take(Step("verdict", reason=str(verdict), detail=verdict))
            self._move("stop", cell, reason)

    def pause(self, cell: str, *, reason: str | None = None) -> None:
        """Rest a running cell. It keeps its channel, and the campaign waits for it."""
        self._move("pause", cell, reason)

    def resume(self, cell: str, *, reason: str | None = None) -> None:
        """Run a paused cell again."""
        self._move("resume", cell, reason)

    def withdraw(self, cell: str, *, reason: str | None = None, at: float | None = None) -> None:
        """Take a cell out for a fault that is not its own ageing. It counts as a suspension.

        `at` is the last age whose reading is sound. Later ones stay in the file, but count for nothing.
        """
        if at is not None and (at := _checks.finite("at", at) + 0.0) < 0:
            raise InputError(f"at is the last sound age of cell {cell}, so it cannot be {at:g}.")
        self._move("withdraw", cell, reason, at)

    def add_cells(self, cells: Iterable[str], conditions: pd.DataFrame | None = None) -> None:
        """Put more cells at the end of the queue, with their conditions if the campaign has any."""
        if isinstance(cells, str | bytes | set | frozenset) or not isinstance(cells, Iterable):
            raise InputError(f"cells must be a list of names, such as ['a', 'b'], not {cells!r:.80}.")
        names = list(islice(cells, MOST_CELLS + 1))
        _checks.count("The number of cells", len(names), most=MOST_CELLS)
        names = [cell_name(name) for name in names]
        rows = {} if conditions is None else rows_for(names, conditions)
        with self.together() as draft:
            if self._settings.goal is not None:
                known = {name: record.conditions for name, record in draft.records.items()}
                self._settings.check_goal(table_of({name: rows.get(name, {}) for name in names} | known))
            for name in names:
                draft.take(Step("add", name, detail=rows.get(name) or None))

    def add_channels(self, count: int = 1) -> None:
        """Let `count` more cells be on test at once."""
        count = _checks.count("channels", count, most=MOST_CELLS)
        with self.together() as draft:
            draft.take(Step("channels", number=draft.channels + count))

    def fit(self) -> Fit:
        """`gptest.fit` of the readings, with the campaign's settings."""
        return self._now()[2].fit()

    def readings(self) -> Cells:
        """The readings that count, as `gptest.read` returns them."""
        return self._now()[2].readings()

    def status(self) -> pd.DataFrame:
        """A row a cell, with no fit: the fields of `CellState`, and the reason for its state."""
        records, _, analysis = self._now()
        table = pd.DataFrame(map(asdict, cell_states(records, analysis))).astype({"batch": "Int64"})
        return table.rename(columns={"name": "cell"}).assign(reason=[r.reason for r in records.values()])

    def history(self) -> pd.DataFrame:
        """A row a step, oldest first: time (UTC), step, cell, reason, number, and the count of readings."""
        with self._lock:
            steps = list(self._current().steps)
        rows = [(s.time, s.kind, s.cell, s.reason, s.number, len((s.readings or [()])[0])) for s in steps]
        table = pd.DataFrame(rows, columns=["time", "step", "cell", "reason", "number", "readings"])
        return table.assign(time=pd.to_datetime(table["time"].round(), unit="s", utc=True))

    @property
    def channels(self) -> int:
        """How many cells can be on test at once."""
        with self._lock:
            return self._current().channels

    @property
    def settings(self) -> dict[str, Any]:
        """What was fixed at the beginning, with the strategy as its name and its settings."""
        own = self._strategy
        name, settings = (own.name, own.settings) if isinstance(own, _Stored) else describe(own)
        fixed = self._settings.to_dict() | {"model_options": dict(self._settings.model_options)}
        return fixed | {"strategy": name, "strategy_settings": settings}

    def __repr__(self) -> str:
        ledger, where = self._ledger, f", in {self._store.name}" if self._store else ""
        return f"<Campaign of {ledger.size} cells, {ledger.on_test} on {ledger.channels} channels{where}>"

    def _move(self, kind: str, cell: str, reason: str | None, number: float | None = None) -> None:
        with self.together() as draft:
            draft.record(cell)
            text = self._advised.get((kind, cell), "") if reason is None else str(reason)
            draft.take(Step(kind, cell, text.encode(errors="replace").decode(), number))

    @contextmanager
    def together(self) -> Iterator[Ledger]:
        """The steps taken inside happen all or not at all, on the newest state."""
        with self._lock:
            if self._draft is not None:
                yield self._draft
                return
            store = self._store
            try:
                with store.writing(self._ledger) if store else nullcontext(self._ledger.draft()) as draft:
                    self._draft = draft
                    yield draft
            finally:
                self._draft = None
            self._ledger.adopt(draft)

    def _current(self) -> Ledger:
        if self._store and self._draft is None:
            self._store.refresh(self._ledger)
        return self._draft or self._ledger

    def _now(self) -> tuple[dict[str, Record], int, Analysis]:
        """A view that later steps do not change, so that a fit holds up no one's `tell`."""
        with self._lock:
            ledger = self._current()
            if self._analysis is None or self._analysis.edition is not ledger.edition:
                self._analysis = Analysis(ledger, self._settings, self._analysis)
            return dict(ledger.records), ledger.channels, self._analysis


@dataclass(frozen=True)
class _Stored:
    """A file's strategy, looked for only when asked: readings can be told and read without it."""

    name: str
    settings: dict[str, Any] | None

    def decide(self, snapshot: Snapshot) -> Decision:
        if self.settings is None:
            raise InputError(
                f"The file cannot rebuild its strategy, {self.name}, which is not an installed dataclass of "
                "plain settings. Give it again: Campaign.open(path, strategy=...)."
            )
        return build_strategy(self.name, self.settings).decide(snapshot)
