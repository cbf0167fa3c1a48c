"""Cost against error for every strategy and setting, on the measured sets."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import gptest
from benchmarks.common import (
    CELLS,
    Tables,
    measured,
    picture_path,
    repeats,
    rms,
    set_names,
    spread_over_cores,
)
from gptest.campaign.registry import build_strategy
from gptest.campaign.studies.playback import Trial, run_trial
from gptest.report.plots import style

SEED = 7003  # which no tuning used


class Design(NamedTuple):
    label: str
    strategy: str
    key: str
    value: float
    model: str = "hierarchical"


DESIGNS = [
    *(Design("per-cell", "per-cell", "min_gain", gain) for gain in (0.5, 1, 1.5)),
    *(Design("information-gain", "information-gain", "min_gain", gain) for gain in (0.5, 1, 1.5)),
    *(Design("sudden-death", "sudden-death", "failures", count) for count in (3, 1)),
    *(Design("fixed-horizon", "fixed-horizon", "horizon", share) for share in (0.9, 0.7, 0.5, 0.33)),
    *(Design("fewer cells, to failure", "run-to-failure", "cells", count) for count in (24, 16, 12, 8)),
    *(Design("Weibull sudden death", "sudden-death", "failures", count, "weibull") for count in (3, 1)),
]


def campaign(name: str, design: Design, channels: int, repeat: int) -> dict[str, Any]:
    source = measured(name)
    drawn = np.random.default_rng([SEED, repeat]).integers(len(source.records), size=CELLS)
    records = tuple(replace(source.records[j], name=f"c{i}") for i, j in enumerate(drawn))
    typical, lives, failed = float(np.median(source.lives)), source.lives[drawn], source.failed[drawn] > 0
    setting = {design.key: design.value * typical if design.key == "horizon" else design.value}
    tested = records[: int(setting.pop("cells", CELLS))]
    own = source.rule | {"model": design.model}
    row = run_trial(
        Trial(tested, channels, build_strategy(design.strategy, setting), own, typical / 12, False)
    )["row"]
    return {
        "Set": name,
        "Channels": channels,
        "Strategy": design.label,
        "Setting": f"{design.key} {design.value:g}",
        "cost": row["channel_cycles"] / sum(record.ages[-1] for record in records),
        "error": np.log(row["B10"] / source.b10),
        "weibull": np.log(gptest.fit_life(lives[failed], lives[~failed]).b_life(10).value / source.b10),
        "covered": row["B10_lower"] <= source.b10 <= row["B10_upper"],
    }


def run(effort: float) -> Tables:
    jobs = [(name, design, 6, i) for name in set_names() for design in DESIGNS for i in repeats(40, effort)]
    usual = [design for design in DESIGNS if design.value in (1, 12)]
    jobs += [
        ("harris", design, channels, i)
        for channels in (2, 24)
        for design in usual
        for i in repeats(40, effort)
    ]
    groups = spread_over_cores(campaign, jobs).groupby(["Channels", "Set", "Strategy", "Setting"], sort=False)
    ratio = groups["error"].agg(rms) / groups["weibull"].agg(rms)
    each = pd.DataFrame(
        {"Cost": groups["cost"].mean(), "Error / full Weibull": ratio, "Coverage": groups["covered"].mean()}
    ).reset_index()

    overall = each[each["Channels"] == 6].groupby(["Strategy", "Setting"], sort=False)
    frontier = overall[["Cost", "Error / full Weibull", "Coverage"]].mean()
    frontier["Error / full Weibull"] = overall["Error / full Weibull"].agg(lambda x: np.exp(np.log(x).mean()))
    frontier.insert(2, "Worst set", overall["Error / full Weibull"].max())
    ax = style.blank()
    for i, (label, rows) in enumerate(frontier.groupby("Strategy", sort=False)):
        ax.plot(100 * rows["Cost"], rows["Error / full Weibull"], label=label, **style.look(i))
    ax.set(
        xlabel="Machine time (% of a full test)",
        ylabel="Error of B10 / that of a full Weibull test",
        xlim=(0, 105),
        ylim=(0, None),
    )
    style.legend(ax, 3)
    style.save(ax.figure, picture_path("frontier.png"))

    harris = each[(each["Set"] == "harris") & each["Setting"].isin([f"{d.key} {d.value:g}" for d in usual])]
    return {
        "frontier": frontier.reset_index(),
        "harris": harris.drop(columns=["Set", "Setting"]).sort_values("Channels", kind="stable"),
    }
