"""All that the hierarchical model has learnt, as a plain value that saving, priors and gain share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.conditions.covariates import Value
from gptest.gp.hierarchical.population.families import REPEATS, Populations
from gptest.gp.hierarchical.population.inference import Inference
from gptest.gp.hierarchical.prior import Prior
from gptest.gp.levels import Passages

if TYPE_CHECKING:  # they need torch
    from gptest.gp.hierarchical.conditions.effects import Effects
    from gptest.gp.hierarchical.curves.paths import Paths


@dataclass(frozen=True)
class ByCondition:
    effects: "Effects"
    populations: Populations  # with the effects taken out
    groups: Ints  # each cell's tested condition
    factors: Floats  # see `Spreads`
    variation: Floats

    def sd(self, point: Sequence[Value], seed: int) -> Floats:
        """Of each population's log life at a condition."""
        if tuple(point) in (tested := self.effects.tested()):
            factor = self.factors[:, tested.index(tuple(point))]
        else:
            factor = self.variation * np.random.default_rng([seed, 2]).standard_normal(len(self.variation))
        return np.asarray(self.populations.sd * np.exp(factor).repeat(REPEATS))

    def log_quantiles(self, points: Sequence[Sequence[Value]], share: float, seed: int) -> Floats:
        """Joint draws (populations, conditions)."""
        own, shifts = self.populations, self.shifts(points, seed).T
        moved = [
            replace(own, mean=own.mean + s, sd=self.sd(p, seed)) for p, s in zip(points, shifts, strict=True)
        ]
        return np.transpose([population.log_quantiles(share) for population in moved])

    def shifts(self, points: Sequence[Sequence[Value]], seed: int) -> Floats:
        """What each condition adds to the log life of each population."""
        return self.effects.at(points, seed).repeat(REPEATS, axis=0)


@dataclass(frozen=True)
class Outlook:
    """What a fresh fit knows about the rest of each curve. `chosen` holds the candidates that were drawn."""

    seen: Passages
    paths: "Paths"
    inference: Inference
    chosen: Ints


@dataclass(frozen=True)
class Posterior:
    """Equally likely draws.

    Attributes:
        populations: of all the cells together; REPEATS in a row for each row of `log_lives`.
        drawn_lives: `log_lives`, or None while nothing has needed them.
        new_cells: (draws, levels): the log ages at which a cell not yet tested passes the levels.
        start: the fade at age 0.
        lends: what a later test may take as its prior.
        by_condition: None without covariates.
        outlook: None once the fit has been through a file.
    """

    seed: int
    populations: Populations
    drawn_lives: Floats | None
    new_cells: Floats
    start: float
    lends: Prior
    by_condition: ByCondition | None
    outlook: Outlook | None

    @cached_property
    def log_lives(self) -> Floats:
        """(draws, cells): lives by fade, measured for a cell that has reached the threshold."""
        if self.drawn_lives is not None:
            return self.drawn_lives
        assert self.outlook is not None
        rng = np.random.default_rng([self.seed, 3])
        return self.outlook.inference.log_lives(self.outlook.chosen[:, ::REPEATS], rng)
