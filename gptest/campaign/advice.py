"""A campaign's answer to "what now?"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape

import pandas as pd

from gptest.campaign.analysis import Analysis
from gptest.campaign.strategy import CellState
from gptest.errors import FitError
from gptest.life import Estimate


@dataclass(frozen=True)
class Advice:
    """What to do now. `estimate`, `precision` and `cells` fit the model if nothing has yet.

    Attributes:
        stop: the cells to take off test, failed ones included.
        start: the cells to put on test, once the stops are carried out.
        reasons: why, for each of those and for each cell that stays on test.
        done: whether the campaign is over, once the stops are carried out.
        summary: the advice as a whole, in a sentence or two.
        precision_reached: whether the campaign has a precision target and has met it.
        warnings: doubts about the readings, and why a fit that was needed failed.
    """

    stop: list[str]
    start: list[str]
    reasons: dict[str, str]
    done: bool
    summary: str
    precision_reached: bool
    warnings: tuple[str, ...]
    _states: tuple[CellState, ...] = field(repr=False, compare=False)
    _past_reasons: Mapping[str, str] = field(repr=False, compare=False)
    _analysis: Analysis = field(repr=False, compare=False)

    @property
    def estimate(self) -> Estimate | None:
        """The target B-life with its interval; None while the readings say too little."""
        settings = self._analysis.settings
        try:
            return self._analysis.fit().b_life(settings.target, settings.confidence)
        except FitError:
            return None

    @property
    def precision(self) -> float | None:
        """The relative half-width of that interval."""
        estimate = self.estimate
        return None if estimate is None else half_width(estimate)

    @property
    def cells(self) -> pd.DataFrame:
        """A row a cell: cell, state, age, failed, advice, reason, life, lower, upper.

        `advice` is "stop", "continue", "start" or empty. `life` is measured for a failed cell, predicted
        for another, and NaN where there is nothing to predict it from.
        """
        verbs = {c.name: "continue" for c in self._states if c.state == "running"}
        verbs |= dict.fromkeys(self.start, "start") | dict.fromkeys(self.stop, "stop")
        reasons = {**self._past_reasons, **self.reasons}
        rows = [
            (c.name, c.state, c.age, c.failed, verbs.get(c.name, ""), reasons.get(c.name, ""))
            for c in self._states
        ]
        table = pd.DataFrame(rows, columns=["cell", "state", "age", "failed", "advice", "reason"])
        try:
            lives = self._analysis.fit().cell_lives(self._analysis.settings.confidence).set_index("cell")
        except FitError:
            measured = {c.name: self._analysis.curves[c.name].life for c in self._states if c.failed}
            lives = pd.DataFrame(dict.fromkeys(["life", "lower", "upper"], measured), dtype=float)
        return table.assign(**{key: table["cell"].map(lives[key]) for key in ("life", "lower", "upper")})

    def _repr_html_(self) -> str:
        lines = [self.summary]
        if (estimate := self.estimate) is not None:
            settings = self._analysis.settings
            lines.append(
                f"B{settings.target:g} is {estimate.value:.4g} "
                f"({100 * settings.confidence:g}% interval {estimate.lower:.4g} to {estimate.upper:.4g})."
            )
        lines += ["The readings are simulated."] if self._analysis.simulated else []
        doubts = dict.fromkeys([*self.warnings, *(() if estimate is None else self._analysis.fit().warnings)])
        notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in doubts)
        table = self.cells.to_html(index=False, na_rep="", float_format="{:.5g}".format)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(" ".join(lines))}</p>{table}{notes}</div>'
        )


def half_width(estimate: Estimate) -> float:
    return (estimate.upper - estimate.lower) / (2 * estimate.value) if estimate.value > 0 else float("inf")
