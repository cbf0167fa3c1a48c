"""All that the hierarchical model has learnt, as a plain value that saving, priors and gain share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gptest._arrays import Floats, Ints
from gptest.gp.hierarchical.conditions.covariates import Value
from gptest.gp.hierarchical.population.families import REPEATS, Populations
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

    def shifts(self, points: Sequence[Sequence[Value]], seed: int) -> Floats:
        """What each condition adds to the log life of each population."""
        return self.effects.at(points, seed).repeat(REPEATS, axis=0)


@dataclass(frozen=True)
class Outlook:
    """What a fresh fit knows about the rest of each curve."""

    seen: Passages
    paths: "Paths"
    log_lives: Floats  # (draws, cells)
    centres: Floats  # the part of them that the shared parameters account for
    populations: Populations


@dataclass(frozen=True)
class Posterior:
    """Equally likely draws.

    Attributes:
        populations: of all the cells together; REPEATS in a row for each row of `log_lives`.
        log_lives: (draws, cells): measured for a failed cell, completed for another.
        new_cells: (draws, levels): the log ages at which a cell not yet tested passes the levels.
        start: the fade at age 0.
        lends: what a later test may take as its prior.
        by_condition: None without covariates.
        outlook: None once the fit has been through a file.
    """

    seed: int
    populations: Populations
    log_lives: Floats
    new_cells: Floats
    start: float
    lends: Prior
    by_condition: ByCondition | None
    outlook: Outlook | None
