"""The scores of the default strategy under score.py, the referee that lies beside the measured sets."""

import json
import subprocess
import sys

import pandas as pd

from benchmarks.common import Tables, data_folder, repeats

SEEDS = (0, 7001, 7002)  # the referee's default, and two that no tuning used


def run(effort: float) -> Tables:
    script, rows = data_folder().parent / "score.py", []
    if not script.exists():
        print(f"There is no {script}; the frontier benchmark has the same measures.")
        return {}
    for seed in SEEDS:
        words = [
            sys.executable,
            str(script),
            "--seed",
            str(seed),
            "--campaigns",
            str(len(repeats(40, effort))),
        ]
        _, *sets, last = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
        found, (worst, name) = json.loads(last), max((float(s.split()[4]), s.split()[0]) for s in sets)
        rows.append(
            (
                seed,
                found["cost"],
                found["vs_weibull"],
                f"{worst:.2f} ({name})",
                found["vs_full"],
                found["coverage"],
            )
        )
    columns = ["Seed", "Cost", "Error / full Weibull", "Worst set", "Error / our full test", "Coverage"]
    return {"referee": pd.DataFrame(rows, columns=columns)}
