"""The GP over test conditions: on simulated Arrhenius populations, and on measured cells."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import gptest
from benchmarks.common import Tables, data_folder, repeats, rms, spread_over_cores
from gptest.fade import simulate
from gptest.life.laws import BOLTZMANN

ENERGY, TESTED = 0.4, (35, 45, 55)
SETS = {
    "zhu2022_nca": (["temperature_c", "charge_c_rate"], 0.85),
    "attia2020": (["first", "second", "third"], 0.85),
    "weng2021": (["temperature", "formation"], 0.8),
}


def arrhenius(until: float | None, repeat: int) -> dict[str, Any]:
    def at(celsius: int) -> Any:
        life = 1000 * np.exp(ENERGY / BOLTZMANN * (1 / (celsius + 273.15) - 1 / 298.15))
        family = ("weibull", "lognormal")[repeat % 2]
        return simulate(
            cells=8, life=life, spread=0.15, family=family, every=10, until=until, seed=100 * repeat + celsius
        )

    frames = [
        at(t).cells.to_frame().assign(cell=lambda f, t=t: f["cell"] + f"-{t}", temperature_c=t)
        for t in TESTED
    ]
    fit: Any = gptest.fit(
        gptest.read(frames), nominal=1, covariates=["temperature_c"], trend={"temperature_c": "arrhenius"}
    )
    value, lower, upper = fit.trend("temperature_c")
    row = {
        "Test": f"cut at {until:g} cycles" if until else "to failure",
        "Mean energy (eV)": value,
        "Energy held": lower <= ENERGY <= upper,
    }
    for celsius in (40, 25):
        _, lower, upper = fit.at(temperature_c=celsius).b_life(10)
        row[f"B10 at {celsius} °C held"] = lower <= at(celsius).b_life(10) <= upper
    return row


def load(name: str) -> tuple[gptest.Cells, pd.DataFrame]:
    """The cells, and a row for each with its conditions and, if it failed, its life."""
    frame, (names, threshold) = pd.read_csv(data_folder() / f"{name}.csv"), SETS[name]
    if "protocol" in frame:
        frame[names] = (
            frame["protocol"].str.replace("C", "").str.split("-", expand=True).iloc[:, :3].astype(float)
        )
    cells = gptest.read(frame)
    lives = {c.name: c.life for c in gptest.data.FailureRule(threshold).curves(cells) if c.failed}
    return cells, cells.conditions[names].assign(life=pd.Series(lives))


def three_cells(name: str, repeat: int) -> dict[str, Any]:
    (cells, table), (names, threshold) = load(name), SETS[name]
    known = table.sample(frac=1, random_state=repeat).groupby(names).head(3)
    joint: Any = gptest.fit(cells.select(known.index), threshold, covariates=names)
    errors = []
    for values, others in table.drop(known.index).dropna().groupby(names):
        at = dict(zip(names, values, strict=True))
        with suppress(gptest.FitError):
            alone = gptest.fit(
                cells.select(known.index[(known[names] == pd.Series(at)).all(axis=1)]), threshold
            )
            lives = others["life"].to_numpy()
            found = {"Joint": joint.at(**at), "Separate": alone}
            columns = {k: np.log(f.b_life(50).value / lives) for k, f in found.items()}
            errors.append(
                pd.DataFrame(
                    columns | {f"{k} log density": np.log(f.pdf(lives) * lives) for k, f in found.items()}
                )
            )
    every = pd.concat(errors)
    squares = {key: (100 * rms(every[key])) ** 2 for key in ("Joint", "Separate")}
    return {"Set": name, **squares, **{str(key): every[key].mean() for key in every if "density" in str(key)}}


def left_out(name: str, index: int) -> dict[str, Any]:
    (cells, table), (names, threshold) = load(name), SETS[name]
    values, own = list(table.groupby(names))[index]
    fit: Any = gptest.fit(cells.select(table.index.difference(own.index)), threshold, covariates=names)
    value, lower, upper = fit.at(**dict(zip(names, values, strict=True))).b_life(50)
    true = gptest.fit(cells.select(own.index), threshold).b_life(50).value
    return {"Set": name, "error": f"{value / true - 1:+.0%}", "held": lower <= true <= upper}


def run(effort: float) -> Tables:
    simulated = spread_over_cores(arrhenius, list(product((None, 450), repeats(200, effort))))
    few = (
        spread_over_cores(three_cells, list(product(SETS, repeats(60, effort))))
        .groupby("Set", sort=False)
        .mean()
    )
    few[["Joint", "Separate"]] = (few[["Joint", "Separate"]] ** 0.5).map("{:.2f}%".format)
    jobs = [(name, i) for name in SETS for i in range(load(name)[1].groupby(SETS[name][0]).ngroups)]
    unseen = spread_over_cores(left_out, jobs).groupby("Set", sort=False)
    held = unseen["held"].agg(lambda flags: f"{flags.sum()} of {len(flags)}")
    return {
        "arrhenius": simulated.groupby("Test", sort=False).mean().reset_index(),
        "three-cells": few.rename(
            columns={"Joint": "Joint error", "Separate": "Separate error"}
        ).reset_index(),
        "left-out": pd.DataFrame(
            {
                "Error of the median life, by condition": unseen["error"].agg(", ".join),
                "Interval held it": held,
            }
        ).reset_index(),
    }
