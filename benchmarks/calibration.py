"""How often the 90% intervals hold the true B-lives of simulated populations."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import gptest
from benchmarks.common import Tables, repeats, spread_over_cores
from gptest.campaign.registry import build_strategy
from gptest.campaign.studies.playback import Trial, recordings, run_trial
from gptest.data import FailureRule
from gptest.fade import simulate

LIFE, PRECISION = 500, 0.15
FADES = {"smooth": ("smooth", 0.0), "knee": ("knee", 0.0), "early knees": ("knee", 0.1)}
POPULATIONS = list(product(("weibull", "lognormal"), FADES, (1, 50)))
STRATEGIES = ("run-to-failure", "sudden-death", "fixed-horizon", "information-gain", "per-cell")


def campaign(
    population: int, strategy: str, precision: float | None, model: str, repeat: int
) -> dict[str, Any]:
    family, fade, every = POPULATIONS[population]
    curve, early = FADES[fade]
    drawn = simulate(
        curve,
        life=LIFE,
        family=family,
        early_knees=early,
        every=every,
        seed=900_000 + 1000 * population + repeat,
    )
    built = build_strategy(strategy, {"horizon": 0.8 * LIFE} if strategy == "fixed-horizon" else {})
    own = {"nominal": 1.0, "precision": precision, "model": model}
    row = run_trial(Trial(recordings(drawn.cells, FailureRule(0.8, 1.0)), 6, built, own, LIFE / 10, False))[
        "row"
    ]
    held = {f"B{p}": row[f"B{p}_lower"] <= drawn.b_life(p) <= row[f"B{p}_upper"] for p in (5, 10)}
    kinds = {"lives": family, "fade": fade, "readings": "every cycle" if every == 1 else "check-ups"}
    return {
        "Model": model,
        "Strategy": strategy,
        "Precision target": "±15%" if precision else "none",
        **kinds,
        **held,
        "reached": row["precision_reached"],
    }


def widths(until: float | None, repeat: int) -> dict[str, Any]:
    frame = simulate(life=LIFE, until=until, seed=repeat).cells.to_frame()
    row: dict[str, Any] = {"Test": f"cut at {until / LIFE:.0%} of life" if until else "to failure"}
    for model in ("hierarchical", "pooled"):
        fits = (
            gptest.fit(gptest.read(frame[frame["cycle"] % n == 0]), nominal=1, model=model) for n in (1, 10)
        )
        often, seldom = (np.log(fit.b_life(10).upper / fit.b_life(10).lower) for fit in fits)
        row[model] = often / seldom
    return row


def run(effort: float) -> Tables:
    populations = range(len(POPULATIONS))
    jobs = list(product(populations, STRATEGIES, (None, PRECISION), ["hierarchical"], repeats(40, effort)))
    jobs += product(populations, STRATEGIES[:2], [None], ["pooled"], repeats(10, effort))
    runs = spread_over_cores(campaign, jobs)
    groups = runs.groupby(["Model", "Strategy", "Precision target"], sort=False)
    table = (
        groups[["B5", "B10"]]
        .mean()
        .join(groups["reached"].mean().replace(0, np.nan).rename("Ended at the target"))
    )

    ours = runs[runs["Model"] == "hierarchical"].assign(held=lambda r: r[["B5", "B10"]].mean(axis=1))
    kinds = pd.concat(
        ours.pivot_table("held", kind, "Strategy", sort=False) for kind in ("lives", "fade", "readings")
    )
    logging = spread_over_cores(widths, list(product((None, 0.7 * LIFE), repeats(15, effort))))
    return {
        "calibration": table.reset_index(),
        "populations": kinds.reset_index(names="Population"),
        "logging": logging.groupby("Test", sort=False).median().reset_index(),
    }
