"""From a plan's settings, and its pilot if it has one, to the cells and the question that it simulates."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from gptest import _checks
from gptest.campaign.goals import AtUse, Best, Qualify
from gptest.campaign.strategy import Goal
from gptest.campaign.studies.planning.assumed import Assumed, assumed, from_pilot
from gptest.campaign.studies.planning.questions import (
    Choosing,
    Deciding,
    Extrapolating,
    Qualifying,
    Question,
    heat_step,
)
from gptest.campaign.studies.planning.settings import PlanSettings
from gptest.data import Cells, FailureRule
from gptest.errors import InputError
from gptest.fade import FadeModel
from gptest.fade.simulator import named_model
from gptest.gp.base import Evidence
from gptest.gp.hierarchical.fitted import HierarchicalFit
from gptest.gp.models import fit, fit_evidence

DEFAULT_GAP = 0.2
_NORMAL = special.ndtri((np.arange(101) + 0.5) / 101)


@dataclass(frozen=True)
class Premises:
    """`hours` is the length of a unit of age, if it is known."""

    cells: Assumed
    question: Question
    hours: float | None
    axis: str = "cycle"
    warnings: tuple[str, ...] = ()

    @property
    def typical(self) -> float:
        """Of the lives on test."""
        return self.cells.typical * self.question.pace


def premises(config: PlanSettings) -> Premises:
    if config.pilot is not None:
        if config.life or config.spread:
            raise InputError("Give pilot curves, or an assumed life and spread, but not both.")
        return _piloted(config, *config.load(config.pilot))
    if not (config.life and config.spread):
        raise InputError(
            "A plan needs pilot curves, or an assumed life and spread, as in --life 800 --spread 0.2."
        )
    if config.conditions is not None:
        raise InputError("conditions describes the cells of a pilot. Without one, give groups or tested.")
    curve = config.curve if isinstance(config.curve, FadeModel) else named_model(str(config.curve))
    cells = assumed(curve, config.threshold, config.life, config.spread, config.family)
    return Premises(cells, _question(config, config.aim(), cells), config.hours_per_cycle)


def _piloted(config: PlanSettings, cells: Cells, rule: FailureRule) -> Premises:
    table, goal = config.conditions_of(cells).reindex(cells.names), config.aim()
    with suppress(InputError):  # the pilot need not have the goal's column
        goal = config.aim(list(table.columns))
    column = goal.column if isinstance(goal, Best) else _temperature(goal) if isinstance(goal, AtUse) else ""
    levels = sorted(table[column].dropna().unique().tolist()) if column in table else []
    pilot = _fitted(cells, rule, config.seed, goal if len(levels) > 1 else None, table)

    if isinstance(goal, AtUse):
        if not levels or isinstance(levels[0], str):
            raise InputError(f"The plan needs the pilot's {column}, as numbers. Give it in the conditions.")
        use, hot = float(goal.conditions[column]), levels[-1]
        config = config.model_copy(update={"tested": config.tested or levels})
        if len(levels) > 1:
            far = max(levels, key=lambda level: abs(level - use))
            world = from_pilot(pilot, in_use := pilot.at(**{column: use}))
            ratios = pilot.at(**{column: far}).b_life_draws(50) / in_use.b_life_draws(50)
            energies = np.log(ratios) / heat_step(column, use, [far])
        else:
            world = from_pilot(pilot, pilot)
            energies = np.resize(_energies(goal), len(world.life))
            longer = np.exp(energies * heat_step(column, hot, [use]))
            world = replace(world, life=world.life * longer, every=world.every * float(np.median(longer)))
        question = _question(config, goal, world, tuple(energies.tolist()))
    elif len(levels) > 1:
        *_, second, best = sorted((pilot.at(**{column: v}) for v in levels), key=lambda g: g.b_life(50).value)
        gap = best.b_life(50).value / second.b_life(50).value - 1
        seen = {"groups": config.groups or len(levels), "gap": gap if config.gap is None else config.gap}
        world = from_pilot(pilot, second)
        question = _question(config.model_copy(update=seen), goal, world)
    else:
        world = from_pilot(pilot, pilot)
        question = _question(config, goal, world)
    hours = {"hours": 1.0, "days": 24.0}.get(cells.axis, config.hours_per_cycle)
    doubts = (pilot.at(**{column: levels[0]}) if len(levels) > 1 else pilot).warnings
    return Premises(world, question, hours, cells.axis, tuple(f"The pilot: {text}" for text in doubts))


def _fitted(
    cells: Cells, rule: FailureRule, seed: int, goal: Goal | None, table: pd.DataFrame
) -> HierarchicalFit:
    """With the conditions that the goal sets apart, if it is given."""
    if isinstance(goal, Best | AtUse):
        curves = rule.curves(cells)
        warnings, rows = (*cells.warnings, *rule.review(curves)), table.loc[[c.name for c in curves]]
        evidence = Evidence(curves, rule, cells.axis, warnings, cells.simulated, rows)
        pilot = fit_evidence(evidence, "hierarchical", seed, goal.model_options())
    else:
        pilot = fit(cells, rule.threshold, rule.nominal, rule.metric, seed=seed, limit=rule.limit)
    assert isinstance(pilot, HierarchicalFit)
    return pilot


def _question(
    config: PlanSettings, goal: Goal | None, cells: Assumed, energies: tuple[float, ...] = ()
) -> Question:
    for key, kind, flag in (("groups", Best, "best"), ("gap", Best, "best"), ("tested", AtUse, "at_use")):
        if getattr(config, key) is not None and not isinstance(goal, kind):
            raise InputError(f"{key} means nothing without {flag}. Give that too.")
    spread = float(np.median(cells.spread))
    if goal is None:
        return Question()
    if isinstance(goal, Qualify):
        return Qualifying(goal, goal.life, spread)
    if isinstance(goal, Best):
        groups = _checks.count("groups", config.groups or 2, most=26)
        return Choosing(goal, groups, DEFAULT_GAP if config.gap is None else config.gap)
    if not isinstance(goal, AtUse):
        return Deciding(goal, cells.b_life(config.target), spread)
    _temperature(goal)
    if len(tested := tuple(sorted(set(config.tested or ())))) < 2:
        raise InputError(
            "A plan for life in use needs two or more temperatures to test at, as in --tested 35 --tested 55."
        )
    return Extrapolating(goal, tested, energies or _energies(goal))


def _temperature(goal: AtUse) -> str:
    """The goal's condition."""
    (column, use), *others = goal.conditions.items()
    law = (goal.trend or {}).get(column, "arrhenius" if "temp" in column.lower() else None)
    if others or isinstance(use, str) or law != "arrhenius":
        raise InputError(
            "A plan for life in use simulates one temperature with an Arrhenius trend, as in "
            "--at-use temperature_c=25. For other conditions, replay a finished test."
        )
    return column


def _energies(goal: AtUse) -> tuple[float, ...]:
    if goal.activation_energy is None:
        raise InputError(
            "A plan for life in use needs an activation energy, as in --activation-energy 0.5, "
            "or a pilot at two or more temperatures."
        )
    return tuple((goal.activation_energy + goal.activation_energy_sd * _NORMAL).tolist())
