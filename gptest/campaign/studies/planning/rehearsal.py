"""What a plan takes the cells to be like, and one simulated campaign on such cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.strategy import Strategy
from gptest.campaign.studies.playback import Trial, recordings, run_trial
from gptest.data import Cells, FailureRule
from gptest.fade import FadeModel, simulate
from gptest.fade.model import Tabulated
from gptest.gp.hierarchical.fitted import HierarchicalFit
from gptest.gp.models import fit

POLLS_PER_LIFE = 8
_THRESHOLD = 0.8  # any rule is simulated as this share of a nominal 1
_DENSEST = 60  # readings a life; more teach the model nothing further


@dataclass(frozen=True, eq=False)
class Assumed:
    """Equally likely populations, each with a median life, an sd of log life, and whether it is Weibull."""

    model: FadeModel
    life: Floats
    spread: Floats
    weibull: Floats
    noise: float
    every: float
    warnings: tuple[str, ...] = ()

    @property
    def typical(self) -> float:
        return float(np.median(self.life))


def assumed(model: FadeModel, threshold: float, life: float, spread: float, family: str) -> Assumed:
    simulate(model, 1, life=life, spread=spread, family=family, threshold=threshold, every=life)
    ages = np.linspace(0, 1.2 * model.life(threshold), 121)
    shape = Tabulated(ages, 1 - (1 - model.retention(ages)) * (1 - _THRESHOLD) / (1 - threshold))
    return Assumed(
        shape,
        np.array([life]),
        np.array([spread]),
        np.array([family == "weibull"], float),
        0.001,
        life / _DENSEST,
    )


def from_pilot(cells: Cells, rule: FailureRule, seed: int) -> Assumed:
    """The populations are posterior draws, so a small pilot makes a cautious plan."""
    pilot = fit(cells, rule.threshold, rule.nominal, rule.metric, seed=seed, limit=rule.limit)
    assert isinstance(pilot, HierarchicalFit)
    line = pilot.band(0.9).query("line == 'median'")
    ages = line["age"].to_numpy() + 1e-9 * np.arange(len(line))
    shape = Tabulated(ages, 1 - line["fade"].to_numpy() * (1 - _THRESHOLD))
    drawn, life = pilot.posterior.populations, pilot.b_life_draws(50)
    typical = float(np.median(life))
    curves = [curve for curve in pilot.curves if len(curve.x) > 1]
    gap = float(np.median([np.median(np.diff(curve.x)) for curve in curves]))
    every = min(max(gap, typical / _DENSEST), typical / 4)
    bends = np.concatenate([np.diff((c.values - c.reference) / (c.level - c.reference), 2) for c in curves])
    noise = 0.6 * float(np.median(np.abs(bends))) * (1 - _THRESHOLD) if len(bends) else 0.001
    weibull = np.isin(drawn.family, (0, 2)).astype(float)
    return Assumed(
        shape,
        life.clip(typical / 4, typical * 4),
        drawn.sd.clip(1e-3, 1.0),
        weibull,
        noise,
        every,
        pilot.warnings,
    )


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`settings` are further arguments of `Campaign`."""

    assumed: Assumed
    cells: int
    channels: int
    strategy: Strategy
    settings: dict[str, Any]
    seed: tuple[int, ...]


def rehearse(job: Rehearsal) -> dict[str, Any]:
    rng, world = np.random.default_rng(job.seed), job.assumed
    i = rng.integers(len(world.life))
    population = simulate(
        world.model,
        job.cells,
        life=float(world.life[i]),
        spread=float(world.spread[i]),
        family="weibull" if world.weibull[i] else "lognormal",
        noise=world.noise,
        every=world.every,
        seed=int(rng.integers(2**31)),
    )
    records = recordings(population.cells, FailureRule(_THRESHOLD, 1.0))
    settings = {"threshold": _THRESHOLD, "nominal": 1.0, "axis": "hours", **job.settings}
    trial = Trial(records, job.channels, job.strategy, settings, world.typical / POLLS_PER_LIFE, prompt=False)
    row: dict[str, Any] = run_trial(trial)["row"]
    name, truth = f"B{job.settings['target']:g}", population.b_life(job.settings["target"])
    value, lower, upper = (row[name + end] for end in ("", "_lower", "_upper"))
    return row | {"width": (upper - lower) / (2 * value), "covered": lower <= truth <= upper}
