"""The search for a plan: which designs to simulate, and what they show."""

import math
from concurrent.futures import Executor
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from gptest.campaign.studies.configuration import Count, Entries, Entry, Positive, Price, Share, Study
from gptest.campaign.studies.planning.rehearsal import POLLS_PER_LIFE, Assumed, Rehearsal, rehearse
from gptest.campaign.studies.workers import Progress, finish
from gptest.errors import FitError

FEWEST_CELLS = 6
_FIRST_CELLS = 24
_WORK = 2800  # fits to spend on the last round, which sets the time that a plan takes
_OUT_OF_REACH = 1e-9  # a precision that keeps a strategy testing every cell, as a real target would


class PlanSettings(Study):
    """`docs/planning.md` describes each key."""

    pilot: Any = None
    life: Positive | None = None
    spread: Annotated[float, Field(gt=0, le=1)] | None = None
    family: str = "weibull"
    curve: Any = "knee"
    channels: Count = 8
    cell_price: Price = 0
    hour_price: Price = 1
    budget: Positive | None = None
    deadline: Positive | None = None
    assurance: Share = 0.8
    most_cells: Annotated[int, Field(ge=FEWEST_CELLS, le=1000)] = 100
    strategies: Entries | None = None
    simulations: Annotated[int, Field(ge=4, le=10_000)] | None = None


class Search:
    """Three rounds: size each strategy, resize the promising ones, then try the best on fresh cells.

    The chance that is reported comes from the last round alone, so picking the best does not flatter it.
    """

    def __init__(
        self,
        config: PlanSettings,
        world: Assumed,
        hours: float,
        executor: Executor | None,
        progress: Progress | None,
    ):
        self.config, self.world, self.hours, self.executor = config, world, hours, executor
        self.progress = progress or (lambda done, total: None)
        self.rows: dict[tuple[str, int], dict[str, Any]] = {}
        self.round = 0

    def run(self, listed: list[Entry]) -> tuple[Entry, dict[str, Any]]:
        by_label = {entry.label: entry for entry in listed}
        first = min(_FIRST_CELLS, self.config.most_cells)
        sized = [self._resize(runs) for runs in self._simulate([(entry, first) for entry in listed], 0.35)]
        promising = sorted(sized)[:3]
        again = self._simulate([(by_label[label], cells) for _, label, cells in promising], 0.6)
        _, label, cells = min(self._resize(runs) for runs in again)
        runs = self._simulate([(by_label[label], cells)], 1.0, final=True)[0]
        resized = self._resize(runs, missed=True)[2]
        if self.rows[label, cells]["chance"] < self.config.assurance and resized != cells:
            cells = resized
            self._simulate([(by_label[label], cells)], 0.6, final=True)
        self.progress(100, 100)
        return by_label[label], self.rows[label, cells]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows.values()).sort_values("cost", ignore_index=True)

    def _simulate(
        self, designs: list[tuple[Entry, int]], effort: float, final: bool = False
    ) -> list[pd.DataFrame]:
        config, self.round = self.config, self.round + 1
        fits = sum(
            (cells / min(config.channels, cells) + 1) * 0.7 * POLLS_PER_LIFE * (0.7 + cells / 80)
            for _, cells in designs
        )
        count = int(np.clip(effort * _WORK / fits, *((16, 80) if final else (4, 16))))
        if config.simulations:
            count = config.simulations if final else max(config.simulations // 4, 3)
        jobs = {}
        for i, (entry, cells) in enumerate(designs):
            informed = hasattr(entry.strategy, "min_gain") and config.precision
            precision = config.precision if final else _OUT_OF_REACH if informed else None
            own = {"target": config.target, "confidence": config.confidence, "precision": precision}
            for run in range(count):
                jobs[i, run] = Rehearsal(
                    self.world, cells, config.channels, entry.strategy, own, (config.seed, self.round, run)
                )
        results = {}
        for key, row in finish(rehearse, jobs, self.executor):
            results[key] = row
            self.progress(
                int(np.interp(self.round - 1 + len(results) / len(jobs), range(5), (0, 15, 40, 85, 99))), 100
            )
        tables = [pd.DataFrame([results[i, run] for run in range(count)]) for i in range(len(designs))]
        return [
            self._note(runs, entry.label, cells) for runs, (entry, cells) in zip(tables, designs, strict=True)
        ]

    def _note(self, runs: pd.DataFrame, label: str, cells: int) -> pd.DataFrame:
        config = self.config
        runs = runs.assign(strategy=label, bought=cells, machine_hours=runs["channel_cycles"] * self.hours)
        runs["days"] = runs["calendar_cycles"] * self.hours / 24
        runs["cost"] = cells * config.cell_price + runs["machine_hours"] * config.hour_price
        if runs["width"].isna().all():
            raise FitError(f"No simulated campaign under {label} gave an estimate. Check its settings.")
        # An interval with under three failures behind it meets no goal.
        runs["trusted"] = runs["width"].where(runs["failures"] >= 3).fillna(1e3)
        runs["chance"] = (runs["trusted"] <= (config.precision or 1e2)) & (
            runs["cost"] <= (config.budget or np.inf)
        )
        runs["chance"] &= runs["days"] <= (config.deadline or np.inf)
        means = runs.rename(columns={"covered": "coverage"})[
            ["machine_hours", "days", "cost", "width", "chance", "coverage"]
        ].mean()
        self.rows[label, cells] = {
            "strategy": label,
            "cells": cells,
            "simulations": len(runs),
            **dict(means),
        }
        return runs

    def _resize(self, runs: pd.DataFrame, missed: bool = False) -> tuple[tuple[float, float], str, int]:
        """A rank, lower being better, and the cells for the goal: cost grows as n, and width as 1/√n."""
        config, cells = self.config, int(runs["bought"].iloc[0])

        def high(column: str) -> float:
            return float(runs[column].quantile(min(config.assurance + 0.05, 0.99)))

        width = high("trusted") if high("trusted") < 1e2 else 2 * high("width")
        rounds = math.ceil(cells / config.channels)
        allowed = [config.most_cells, cells * (config.budget or np.inf) / max(high("cost"), 1e-300)]
        allowed.append(np.floor(rounds * (config.deadline or np.inf) / high("days")) * config.channels)
        most = max(int(min(allowed)), FEWEST_CELLS)
        needed = (
            max(math.ceil(cells * (width / config.precision) ** 2), FEWEST_CELLS)
            if config.precision
            else most
        )
        chosen = min(
            max(needed, math.ceil(1.2 * cells))
            if missed and config.precision and width > config.precision
            else needed,
            most,
        )
        cost = runs["cost"].mean() if config.cell_price or config.hour_price else runs["machine_hours"].mean()
        over = max(FEWEST_CELLS / max(min(allowed), 1), 1.0)
        rank = (
            (0.0, cost * chosen / cells)
            if config.precision and needed <= most and over == 1
            else (over, width * (cells / chosen) ** 0.5)
        )
        return rank, str(runs["strategy"].iloc[0]), chosen
