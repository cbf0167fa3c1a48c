"""Our CPU time against the peers', warm, on one thread, in one run."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from predictr import Analysis
from surpyval.degradation import DegradationAnalysis

import gptest
from benchmarks.common import Tables, frame_of, measured, seconds
from gptest.data.datasets import HARRIS_FAILURES, HARRIS_SUSPENSIONS


def one_ask(frame: pd.DataFrame, goal: Any) -> float:
    """With all 24 cells on test, each told 10 new readings. Its made-up groups leave `Best` undecided."""
    series, taken = gptest.read(frame).series(), []
    groups = pd.DataFrame({"cell": list(series), "group": np.arange(len(series)) % 3})
    conditions = groups if isinstance(goal, gptest.Best) else None
    campaign = gptest.Campaign(list(series), nominal=1.0, goal=goal, conditions=conditions)
    for name in series:
        campaign.start(name)
    for age in range(350, 500, 10):
        for name, (x, y) in series.items():
            campaign.tell(name, x[x <= age], y[x <= age])
        began = time.process_time()
        campaign.ask()
        taken.append(time.process_time() - began)
    return float(np.median(taken))


def run(effort: float) -> Tables:
    warnings.simplefilter("ignore")
    frame = frame_of(measured("harris").records)
    columns = [frame[name].to_numpy() for name in ("cycle", "capacity", "cell")]
    failures, suspensions = list(HARRIS_FAILURES), list(HARRIS_SUSPENSIONS)
    surpyval = "SurPyval", lambda: DegradationAnalysis.fit(*columns, threshold=0.8, path="quadratic")
    work: dict[str, Any] = {
        "Read 24 Harris cells, fit, and give B5": (
            lambda: seconds(lambda: gptest.fit(gptest.read(frame), nominal=1).b_life(5)),
            surpyval,
        ),
        "One `ask` after new readings": (lambda: one_ask(frame, None), surpyval),
        "The same under `Qualify`": (lambda: one_ask(frame, gptest.Qualify(310)), surpyval),
        "The same under `Best`": (lambda: one_ask(frame, gptest.Best("group", 0.0)), surpyval),
        "One Weibull fit": (
            lambda: seconds(lambda: gptest.fit_life(failures, suspensions), 301),
            ("predictr", lambda: Analysis(df=failures, ds=suspensions).mle()),
        ),
    }
    rows = []
    for label, (ours, (name, peer)) in work.items():
        # In turns, so that a change in the machine's load falls on both.
        mine, theirs = np.median(
            [(ours(), seconds(peer, 301 if name == "predictr" else 9)) for _ in range(3)], axis=0
        )
        rows.append((label, 1e3 * mine, name, 1e3 * theirs, mine / theirs))
    return {"speed": pd.DataFrame(rows, columns=["Work", "Ours (ms)", "Peer", "Peer (ms)", "Ours / peer"])}
