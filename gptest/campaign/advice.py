"""A campaign's answer to "what now?"."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import pandas as pd

from gptest.campaign.analysis import Analysis
from gptest.campaign.ending import Ending, forecast_end
from gptest.campaign.strategy import Answer, Snapshot, Strategy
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
        verdict: the answer to the campaign's goal, such as "pass"; None until there is one.
        decided: whether that verdict has the campaign's confidence. If not, the cells ran out first.
        figures: by cell, the numbers behind its reason.
    """

    stop: list[str]
    start: list[str]
    reasons: dict[str, str]
    done: bool
    summary: str
    precision_reached: bool
    warnings: tuple[str, ...]
    verdict: Any
    decided: bool
    figures: dict[str, dict[str, float]] = field(repr=False, compare=False)
    _answer: Answer = field(repr=False, compare=False)
    _snapshot: Snapshot = field(repr=False, compare=False)
    _strategy: Strategy = field(repr=False, compare=False)
    _past_reasons: Mapping[str, str] = field(repr=False, compare=False)
    _analysis: Analysis = field(repr=False, compare=False)

    @property
    def estimate(self) -> Estimate | None:
        """The target B-life with its interval; None while the readings say too little."""
        try:
            return target_life(self._analysis, self._answer)
        except FitError:
            return None

    @property
    def precision(self) -> float | None:
        """The relative half-width of that interval."""
        estimate = self.estimate
        return None if estimate is None else half_width(estimate)

    @property
    def chance(self) -> float | None:
        """The probability of the goal's leading answer, now."""
        return self._answer.chance

    @property
    def ranking(self) -> pd.DataFrame | None:
        """Under `Best`, a row a group, best first: group, cells, value, lower, upper, chance."""
        return self._answer.ranking

    @property
    def remaining(self) -> Estimate | None:
        """The further age until the campaign ends, on its axis; None while the readings say too little."""
        return self._ending.remaining

    @property
    def shortfall(self) -> str:
        """A sentence, if the precision or the verdict is out of reach with the cells in the queue."""
        return self._ending.shortfall

    @property
    def more_cells(self) -> int | None:
        """How many more cells would then do, if any reasonable number would."""
        return self._ending.more_cells

    @cached_property
    def _ending(self) -> Ending:
        if self.done:
            return Ending(Estimate(0.0, 0.0, 0.0))
        try:
            return forecast_end(self._snapshot, self._strategy)
        except FitError:
            return Ending()

    @property
    def cells(self) -> pd.DataFrame:
        """A row a cell: cell, state, age, failed, advice, reason, life, lower, upper.

        `advice` is "stop", "continue", "start" or empty. `life` is measured for a failed cell, predicted
        for another, and NaN where there is nothing to predict it from.
        """
        verbs = {c.name: "continue" for c in self._snapshot.cells if c.state == "running"}
        verbs |= dict.fromkeys(self.start, "start") | dict.fromkeys(self.stop, "stop")
        reasons = {**self._past_reasons, **self.reasons}
        rows = [
            (c.name, c.state, c.age, c.failed, verbs.get(c.name, ""), reasons.get(c.name, ""))
            for c in self._snapshot.cells
        ]
        table = pd.DataFrame(rows, columns=["cell", "state", "age", "failed", "advice", "reason"])
        try:
            lives = self._analysis.fit().cell_lives(self._analysis.settings.confidence).set_index("cell")
        except FitError:
            measured = {c.name: self._analysis.curves[c.name].life for c in self._snapshot.cells if c.failed}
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


def target_life(analysis: Analysis, answer: Answer) -> Estimate:
    """The target B-life of the distribution that the goal names, or else of the fit."""
    own, life = analysis.settings, answer.life
    if life is None and own.options("hierarchical").get("covariates"):
        # The fit's own would be that of all conditions mixed, which is not what was asked.
        raise FitError(answer.summary or "The goal names no life.")
    return (analysis.fit() if life is None else life).b_life(own.target, own.confidence)


def half_width(estimate: Estimate) -> float:
    return (estimate.upper - estimate.lower) / (2 * estimate.value) if estimate.value > 0 else float("inf")
