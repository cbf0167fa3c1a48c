"""Does this lot pass? Verdicts and machine time, beside the success-run test."""

from itertools import product
from typing import Any

import numpy as np

import gptest
from benchmarks.calibration import LIFE, POPULATIONS, lot
from benchmarks.common import CELLS, Tables, measured, repeats, set_names, spread_over_cores, trial

# The required life is the true B10, moved by so many sds of log life.
LOTS = {"clearly good": -2, "good": -1, "on the line": 0, "bad": 1}
SUCCESS_RUN, CHANNELS = 22, 6  # 22 cells with no failure show B10 at 90% confidence


def on_a_set(name: str, kind: str, repeat: int) -> dict[str, Any]:
    source = measured(name)
    drawn = np.random.default_rng([8102, LOTS[kind] + 2, repeat]).integers(len(source.records), size=CELLS)
    required = source.b10 * np.exp(LOTS[kind] * np.log(source.lives).std())
    row = trial(
        [source.records[i] for i in drawn], source.typical, goal=gptest.Qualify(required), **source.rule
    )
    used = 0.0
    for first in range(0, SUCCESS_RUN, CHANNELS):
        batch = drawn[:SUCCESS_RUN][first : first + CHANNELS]
        end = min([required, *source.lives[batch][source.failed[batch] > 0]])
        used += np.minimum(source.lives[batch], end).sum()
        if end < required:
            break
    peer = {"Success run: passed": end == required, "Success run: cost": used / source.lives[drawn].sum()}
    return {"Lot": kind, **_verdict(row), **peer}


def on_the_line(population: int, repeat: int) -> dict[str, Any]:
    drawn, records = lot(population, 800_000 + repeat)
    row = trial(records, LIFE, nominal=1.0, goal=gptest.Qualify(drawn.b_life(10)))
    return {"Fade": POPULATIONS[population][1], "readings": POPULATIONS[population][2], **_verdict(row)}


def _verdict(row: dict[str, Any]) -> dict[str, Any]:
    return {"Passed": row["verdict"] == "pass", "Failed": row["verdict"] == "fail", "Cost": row["cost"]}


def run(effort: float) -> Tables:
    sets = spread_over_cores(on_a_set, list(product(set_names(), LOTS, repeats(10, effort))))
    line = spread_over_cores(on_the_line, list(product(range(len(POPULATIONS)), repeats(40, effort))))
    return {
        "qualify": sets.groupby("Lot", sort=False).mean().reset_index(),
        "on-the-line": line.pivot_table("Passed", "Fade", "readings", sort=False, margins=True).reset_index(),
    }
