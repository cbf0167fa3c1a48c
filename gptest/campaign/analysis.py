"""What a campaign's readings show. Each curve and each fit is worked out once, and only if asked for."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from gptest import _checks
from gptest._arrays import Floats
from gptest.campaign.cells.conditions import table_of
from gptest.campaign.ledger import Ledger, Record
from gptest.campaign.settings import Settings
from gptest.data import Cells, Curve
from gptest.errors import FitError, GptestError, InputError
from gptest.gp import Fit
from gptest.gp.base import Evidence
from gptest.gp.models import fit_evidence


@dataclass(frozen=True, eq=False)
class _Counted:
    """The readings of one cell that count, and their curve, or else why the rule cannot read them."""

    source: Record
    ages: Floats
    values: Floats
    curve: Curve | None = None
    problem: str = ""
    overruled: bool = False  # it passed the threshold, but was withdrawn

    def serves(self, record: Record) -> bool:
        withdrawn = {r.state == "withdrawn" for r in (record, self.source)}
        return record.series is self.source.series and len(withdrawn) == 1


class Analysis:
    """One edition of the readings. Later steps do not touch it, so it is used outside the campaign's lock.

    Attributes:
        curves: the curve of each cell that has one.
        doubt: why the failure rule cannot be meant for these readings, or nothing.
    """

    def __init__(self, ledger: Ledger, settings: Settings, earlier: "Analysis | None") -> None:
        self.edition, self.settings, self.simulated = ledger.edition, settings, ledger.simulated
        self.roster = ledger.roster
        self.conditions: pd.DataFrame = (
            earlier.conditions
            if earlier and earlier.roster is ledger.roster
            else table_of({name: record.conditions for name, record in ledger.records.items()})
        )
        known: Mapping[str, _Counted] = earlier._cells if earlier else {}
        self._cells: dict[str, _Counted] = {
            name: known[name] if name in known and known[name].serves(record) else self._count(name, record)
            for name, record in ledger.records.items()
            if len(record.series.ages)
        }
        self._fits: dict[str, Fit | str] = {}
        self._lock = threading.Lock()
        self.curves = {n: c for n in _in_order(tuple(self._cells)) if (c := self._cells[n].curve)}
        self.doubt = ""
        self.warnings = self._own_warnings()
        if self.curves:
            try:
                if settings.rule.limit is not None and settings.rule.nominal is None:
                    # Here the cells settle between them whether the metric rises or falls.
                    self.curves = {curve.name: curve for curve in settings.rule.curves(self.readings())}
                self.warnings += tuple(settings.rule.review(list(self.curves.values())))
            except InputError as error:
                self.doubt = str(error)

    @property
    def problems(self) -> list[str]:
        """What stands in the way of any fit."""
        return list(filter(None, [self.doubt, *(cell.problem for cell in self._cells.values())]))

    def age(self, name: str) -> float:
        cell = self._cells.get(name)
        return float(cell.ages[-1]) if cell and len(cell.ages) else 0.0

    def failed(self, name: str) -> bool:
        return not self.doubt and name in self.curves and self.curves[name].failed

    def readings(self) -> Cells:
        axis, metric, cells = self.settings.axis, self.settings.rule.metric, self._cells.values()
        frame = pd.DataFrame(
            {
                "cell": np.repeat(np.array(list(self._cells), object), [len(c.ages) for c in cells]),
                axis: np.concatenate([[], *(c.ages for c in cells)]),
                metric: np.concatenate([[], *(c.values for c in cells)]),
            }
        )
        return Cells(
            frame, axis=axis, metrics=[metric], warnings=self._own_warnings(), simulated=self.simulated
        )

    def fit(self) -> Fit:
        """The campaign's model. Whatever goes wrong is a `FitError`, since a campaign must outlive it."""
        return self._fitted(self.settings.model)

    def forecast(self) -> Fit:
        return self._fitted("hierarchical")

    def _fitted(self, model: str) -> Fit:
        with self._lock:
            if model not in self._fits:
                self._fits[model] = self._attempt(model)
        if isinstance(result := self._fits[model], str):
            raise FitError(result)
        return result

    def _attempt(self, model: str) -> Fit | str:
        if problems := self.problems:
            return problems[0]
        if not self.curves:
            return "There is no reading yet. Start a cell, and tell the campaign its readings."
        own = self.settings
        curves = tuple(self.curves.values())
        evidence = Evidence(curves, own.rule, own.axis, self.warnings, self.simulated, self.conditions)
        try:
            return fit_evidence(evidence, model, own.seed, own.options(model))
        except GptestError as error:
            return str(error)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            return f"The {model} model could not be fitted to these readings ({error})."

    def _count(self, name: str, record: Record) -> _Counted:
        x, y = record.series.ages, record.series.values
        withdrawn, overruled = record.state == "withdrawn", False
        end = len(x) if record.sound_until is None else int(np.searchsorted(x, record.sound_until, "right"))
        while end:
            try:
                curve = self.settings.rule.curve(name, x[:end], y[:end], self.settings.axis)
            except InputError as error:
                if withdrawn:
                    break
                return _Counted(record, x, y, problem=str(error))
            if not (withdrawn and curve.failed):
                return _Counted(record, x[:end], y[:end], curve, overruled=overruled)
            end, overruled = min(end - 1, int(np.searchsorted(x, curve.last_good, "right"))), True
        return _Counted(record, x[:0], y[:0], overruled=overruled)

    def _own_warnings(self) -> tuple[str, ...]:
        names = [name for name, cell in self._cells.items() if cell.overruled]
        text = "Passed the threshold but withdrawn for a fault, so counted as a suspension just before it"
        return (f"{text} (cells {_checks.listing(names)}).",) if names else ()


@lru_cache(maxsize=64)
def _in_order(names: tuple[str, ...]) -> tuple[str, ...]:
    """As `Cells` has them, so that a campaign's fit is that of its readings, draw for draw."""
    return Cells(pd.DataFrame({"cell": names, "cycle": 0.0, "capacity": 1.0})).names if names else ()
