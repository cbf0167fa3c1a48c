"""Our times against the peers', warm, on one thread, in one run."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch
from gpcam import GPOptimizer
from predictr import Analysis
from surpyval.degradation import DegradationAnalysis

import gptest
from benchmarks.common import Tables, frame_of, measured, seconds
from gptest._arrays import Floats
from gptest.data.datasets import HARRIS_FAILURES, HARRIS_SUSPENSIONS
from gptest.gp.pooled.model import build_gp, readings


def one_ask(frame: pd.DataFrame) -> float:
    """With all 24 cells on test, each told 10 new readings."""
    series, taken = gptest.read(frame).series(), []
    campaign = gptest.Campaign(list(series), nominal=1.0)
    for name in series:
        campaign.start(name)
    for age in range(350, 500, 10):
        for name, (x, y) in series.items():
            campaign.tell(name, x[x <= age], y[x <= age])
        began = time.perf_counter()
        campaign.ask()
        taken.append(time.perf_counter() - began)
    return float(np.median(taken))


def gpcam_fit(x: Floats, y: Floats) -> tuple[float, float]:
    """Its seconds and log likelihood, with our mean, noise and kernel, from our own first guess."""

    def kernel(a: Floats, b: Floats, h: Floats) -> Any:
        r = 3**0.5 * np.abs(a - b.T) / h[1]
        return h[0] * (1 + r) * np.exp(-r)

    with torch.no_grad():
        ours: Any = build_gp(x, y, x.max(), 0.2, None, None, "linear", "matern32")
        scales = [ours.kernel.outputscale.item(), ours.kernel.base_kernel.lengthscale.item()]
        start = np.array(
            [*scales, *(ours.noise.logs.exp() * 0.2**2).tolist(), *(ours.mean.coefficients * 0.2).tolist()]
        )
    began = time.perf_counter()
    peer = GPOptimizer(
        (x / x.max())[:, None],
        y,
        init_hyperparameters=start,
        kernel_function=kernel,
        noise_function=lambda u, h: h[2] * u[:, 0] + h[3],
        prior_mean_function=lambda u, h: h[4] + h[5] * u[:, 0] ** 2,
    )
    bounds = np.array([[1e-8, 1], [1e-3, 10], [1e-8, 1], [1e-10, 1], [0.5, 1.5], [-2, 0]])
    peer.train(hyperparameter_bounds=bounds, init_hyperparameters=start, method="local")
    return time.perf_counter() - began, float(peer.log_likelihood())


def run(effort: float) -> Tables:
    warnings.simplefilter("ignore")
    frame = frame_of(measured("harris").records)
    cells, columns = gptest.read(frame), [frame[name].to_numpy() for name in ("cycle", "capacity", "cell")]
    surpyval = seconds(lambda: DegradationAnalysis.fit(*columns, threshold=0.8, path="quadratic"), 21)
    rows = [
        (
            "Default fit with B-lives, 24 Harris cells",
            seconds(lambda: gptest.fit(cells, nominal=1).b_lives(), 21),
            "SurPyval",
            surpyval,
            "0.5",
        ),
        ("One `ask` after new readings", one_ask(frame), "SurPyval", surpyval, "0.5"),
    ]

    whole = gptest.read("harris2017")
    two = whole.select(whole.names[:2])
    pooled: Any = gptest.fit(two, nominal=1, model="pooled")
    gpcam, likelihood = gpcam_fit(*readings(pooled.curves, 1.0, 0.8))
    for label, some, goal in (("2 whole cells", two, "30"), ("24 whole cells", whole, "10")):
        taken = seconds(lambda some=some: gptest.fit(some, nominal=1, model="pooled"), 5)  # type: ignore[misc]
        rows.append((f"Pooled fit, {label}", taken, "gpCAM, 2 cells", gpcam, goal))

    failures, suspensions = list(HARRIS_FAILURES), list(HARRIS_SUSPENSIONS)
    predictr = seconds(lambda: Analysis(df=failures, ds=suspensions).mle(), 301)
    rows.append(
        (
            "One Weibull fit",
            seconds(lambda: gptest.fit_life(failures, suspensions), 301),
            "predictr",
            predictr,
            "1",
        )
    )
    rng, lives, sample = np.random.default_rng(0), np.array(failures + suspensions, float), 100

    def loop() -> None:
        for width in np.repeat([2, 3, 4, 6, 8, 12], sample):
            ends = rng.permutation(lives).reshape(-1, width).min(1)
            Analysis(df=list(ends[ends < 593]), ds=list(np.repeat(ends, width - (ends < 593)))).mle()

    study = seconds(lambda: gptest.life.sudden_death(failures, suspensions), 5)
    rows.append(
        (
            "Sudden-death study, 60,000 fits",
            study,
            "predictr, scaled from 600",
            seconds(loop, 3) * 10_000 / sample,
            "50",
        )
    )
    table = [
        (work, 1e3 * ours, name, 1e3 * theirs, theirs / ours, goal) for work, ours, name, theirs, goal in rows
    ]
    return {
        "speed": pd.DataFrame(
            table, columns=["Work", "Ours (ms)", "Peer", "Peer (ms)", "Peer / ours", "Target, at least"]
        ),
        "likelihood": pd.DataFrame(
            {
                "Pooled log likelihood, 2 cells": [f"{pooled.log_likelihood:.2f}"],
                "gpCAM's": [f"{likelihood:.2f}"],
            }
        ),
    }
