"""Planning a test: how many cells, under which strategy, for a precision, a budget or a deadline."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from gptest.campaign.registry import describe
from gptest.campaign.studies.configuration import (
    entries,
    is_configuration,
    settle,
)
from gptest.campaign.studies.planning.rehearsal import Assumed, assumed, from_pilot
from gptest.campaign.studies.planning.search import PlanSettings, Search
from gptest.campaign.studies.workers import Progress, pool
from gptest.errors import InputError
from gptest.fade import FadeModel
from gptest.fade.simulator import named_model

DEFAULT_PRECISION = 0.15


@dataclass(frozen=True, eq=False)
class Plan:
    """The result of `gptest.plan`.

    Attributes:
        cells, strategy, strategy_settings: the recommendation, or the nearest miss.
        feasible: whether it meets the goal with about the assurance that was asked for.
        expected: its row of `options`.
        options: a row for each design simulated: strategy, cells, simulations, the means of machine_hours,
            days, cost and width (the relative half-width of the target), the chance of meeting the goal,
            and the coverage of the intervals.
        settings: the configuration, with its defaults filled in.
    """

    cells: int
    strategy: str
    strategy_settings: Mapping[str, Any]
    feasible: bool
    expected: Mapping[str, Any] = field(repr=False)
    options: pd.DataFrame = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        verdict = "Test" if self.feasible else "The goal cannot be met. The nearest is to test"
        text = escape(
            f"{verdict} {self.cells} cells under {self.expected['strategy']}. These campaigns are simulated."
        )
        return f"<p>{text}</p>{self.options.to_html(index=False, float_format='{:.3g}'.format)}"


def plan(
    pilot: Any = None,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Plan:
    """Simulate the strategies through `Campaign`, and recommend one with a number of cells.

    Args:
        pilot: curves of similar cells, or a TOML configuration. Without curves, give `life` and `spread`.
        executor, workers, progress: as for `gptest.replay`.
        settings: channels, hours_per_cycle, cell_price, hour_price, and the goal: any of precision,
            budget, and deadline in days. `docs/planning.md` has the rest.
    """
    path = pilot if is_configuration(pilot) else None
    config = settle(PlanSettings, path, settings if path else {"pilot": pilot, **settings}, "pilot")
    if not (config.precision or config.budget or config.deadline):
        config = config.model_copy(update={"precision": DEFAULT_PRECISION})
    world, hours = _world(config)
    warnings = [f"The pilot: {text}" for text in world.warnings]
    if hours is None:
        if config.deadline:
            raise InputError(
                "A deadline needs the length of a cycle. Give hours_per_cycle, or --hours-per-cycle."
            )
        warnings.append(
            "A cycle is taken to last one hour. Give the hours per cycle for real times and costs."
        )
    horizon = {"name": "fixed-horizon", "horizon": float(f"{0.8 * world.typical:.2g}")}
    usual = [
        "run-to-failure",
        "sudden-death",
        horizon,
        "information-gain",
        "per-cell",
        {"name": "per-cell", "min_gain": 0.5},
    ]
    listed = entries(config.strategies or usual, "hierarchical")
    with pool(executor, workers) as running:
        search = Search(config, world, hours or 1.0, running, progress)
        entry, expected = search.run(listed)

    # A chance from so many simulations is itself uncertain by this much.
    doubt = math.sqrt(config.assurance * (1 - config.assurance) / expected["simulations"])
    if expected["coverage"] < config.confidence - 0.15:
        warnings.append(f"Only {expected['coverage']:.0%} of the simulated intervals held the true value.")
    name, own = describe(entry.strategy)
    shown = {"pilot": config.pilot} if isinstance(config.pilot, str | list) else {}
    recorded = (
        shown | config.model_dump(exclude={"pilot", "curve", "strategies"}) | {"curve": str(config.curve)}
    )
    feasible = expected["chance"] >= config.assurance - doubt
    return Plan(
        expected["cells"], name, own or {}, feasible, expected, search.table(), recorded, tuple(warnings)
    )


def _world(config: PlanSettings) -> tuple[Assumed, float | None]:
    if config.pilot is not None:
        if config.life or config.spread:
            raise InputError("Give pilot curves, or an assumed life and spread, but not both.")
        cells, rule = config.load(config.pilot)
        hours = {"hours": 1.0, "days": 24.0}.get(cells.axis, config.hours_per_cycle)
        return from_pilot(cells, rule, config.seed), hours
    if not (config.life and config.spread):
        raise InputError(
            "A plan needs pilot curves, or an assumed life and spread, as in --life 800 --spread 0.2."
        )
    curve = config.curve if isinstance(config.curve, FadeModel) else named_model(str(config.curve))
    return assumed(curve, config.threshold, config.life, config.spread, config.family), config.hours_per_cycle
