"""What the benchmarks share: the measured sets, running in parallel, timing, and tables."""

import json
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats.mstats import hdquantiles

import gptest
from gptest._arrays import Floats
from gptest.campaign.studies.playback import Recording, recordings
from gptest.campaign.studies.workers import finish, pool
from gptest.data import FailureRule

DOCS = Path(__file__).parent.parent / "docs"
CELLS = 24
Tables = dict[str, pd.DataFrame]


def data_folder() -> Path:
    if not (folder := os.environ.get("GPTEST_DATA")) or not Path(folder, "sets.json").exists():
        raise SystemExit("This benchmark needs the measured sets. Set GPTEST_DATA; see docs/benchmarks.md.")
    return Path(folder)


def picture_path(name: str) -> Path:
    return Path(os.environ["GPTEST_PICTURES"], name)


@dataclass(frozen=True)
class Measured:
    """A data set that stands for a population. Cells suspended before the median life are left out."""

    records: tuple[Recording, ...]
    lives: Floats
    failed: Floats
    rule: dict[str, Any]

    @property
    def b10(self) -> float:
        return float(hdquantiles(self.lives, [0.1])[0])


def set_names() -> list[str]:
    return list(json.loads((data_folder() / "sets.json").read_text()))


@cache
def measured(name: str) -> Measured:
    spec = json.loads((data_folder() / "sets.json").read_text())[name]
    frame = pd.read_csv(data_folder() / spec["file"]).query(spec.get("where", "cycle >= 0"))
    cells, rule = gptest.read(frame), {"threshold": spec["threshold"], "nominal": spec.get("nominal")}
    lives, failed = np.array([(c.life, c.failed) for c in FailureRule(**rule).curves(cells)]).T
    kept = (failed > 0) | (lives > np.median(lives[failed > 0]))
    records = tuple(r for r, keep in zip(recordings(cells, FailureRule(**rule)), kept, strict=True) if keep)
    return Measured(records, lives[kept], failed[kept], rule)


def frame_of(records: Sequence[Recording]) -> pd.DataFrame:
    return pd.concat(pd.DataFrame({"cell": r.name, "cycle": r.ages, "capacity": r.values}) for r in records)


def repeats(usual: int, effort: float) -> range:
    return range(max(round(usual * effort), 2))


def spread_over_cores(
    function: Callable[..., dict[str, Any]], jobs: Sequence[tuple[Any, ...]]
) -> pd.DataFrame:
    """A row for each job, in their order."""
    with pool(None, None) as executor:
        rows = dict(finish(lambda job: function(*job), dict(enumerate(jobs)), executor))
    return pd.DataFrame([rows[i] for i in range(len(jobs))])


def seconds(work: Callable[[], object], times: int = 9) -> float:
    """The median, once warm."""
    work()
    taken = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        taken.append(time.perf_counter() - began)
    return float(np.median(taken))


def rms(values: "pd.Series[float]") -> float:
    return float(np.sqrt(np.mean(values**2)))


def markdown(table: pd.DataFrame) -> str:
    def entry(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 20 else f"{value:.2f}"

    rows = [list(map(str, table.columns)), ["---"] * table.shape[1]]
    rows += [[entry(value) for value in row] for row in table.astype(object).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
