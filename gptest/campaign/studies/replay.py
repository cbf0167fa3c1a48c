"""Replaying a finished test under other strategies, in seeded orders."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import Field

from gptest import _checks
from gptest.campaign.core import Campaign
from gptest.campaign.registry import build_strategy, describe
from gptest.campaign.studies.configuration import (
    Count,
    Counts,
    Entries,
    Entry,
    Positive,
    Study,
    entries,
    is_configuration,
    settle,
)
from gptest.campaign.studies.playback import Recording, Trial, recordings, run_trial
from gptest.campaign.studies.replay_folder import Journal
from gptest.campaign.studies.replay_tables import Replay, tabulate
from gptest.campaign.studies.workers import Progress, finish, pool
from gptest.errors import FitError, InputError
from gptest.gp import fit

MOST_RUNS = 100_000
POLLS_PER_LIFE = 16
_REFERENCE = "brute-force"


class ReplaySettings(Study):
    """`docs/benchmarking.md` describes each key."""

    data: Any
    strategies: Entries = Field(["run-to-failure", "sudden-death", "information-gain", "per-cell"])
    channels: Counts = Field([6], min_length=1)
    permutations: Count = 10
    model: str = "hierarchical"
    model_options: dict[str, Any] = Field({})
    prior: Any = None
    poll: Positive | None = None
    follow: bool = True
    pdfs_after: Counts = Field([])


def replay(
    source: Any,
    /,
    *,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Replay:
    """Replay the cells in seeded orders under each strategy, and set the results beside brute force.

    Args:
        source: a TOML configuration, the name of a shipped one, or anything that `gptest.read` takes.
        out: a folder for the tables. It keeps each finished run, so an interrupted replay resumes.
        executor: any `concurrent.futures` executor. By default local processes: `workers`, or one a core.
        progress: called with the runs done, and their total.
        settings: keys of the configuration, such as strategies, channels and permutations.
    """
    if is_configuration(source):
        config = settle(ReplaySettings, source, settings, "data")
    else:
        config = settle(ReplaySettings, None, {"data": source, **settings}, "data")
    listed = entries(config.strategies, config.model, ("cells", "model", "precision"))
    cells, rule = config.load(config.data)
    warnings = [*cells.warnings, *rule.review(rule.curves(cells))]
    records = recordings(cells, rule)
    typical = float(np.median([record.ages[-1] for record in records]))
    poll = config.poll or typical / POLLS_PER_LIFE
    if not typical or poll < typical / 10_000:
        raise InputError(
            f"The typical record ends at {typical:g}, so poll must be over {typical / 10_000:g}."
        )
    _checks.count(
        "The number of runs", len(listed) * len(config.channels) * config.permutations, most=MOST_RUNS
    )

    shared = {
        **asdict(rule),
        "axis": cells.axis,
        **config.model_dump(include={"target", "confidence", "seed"}),
    }
    ages = np.linspace(0, 1.5 * max(record.ages[-1] for record in records), 301)
    brute = Entry(_REFERENCE, build_strategy("run-to-failure"), {"precision": None})
    whole = shared | _own_settings(config, brute)
    trials = {
        _REFERENCE: Trial(
            records, len(records), brute.strategy, whole, np.inf, False, False, (len(records),), ages
        )
    }
    labels = {}
    for i, entry in enumerate(listed):
        own = shared | _own_settings(config, entry)
        count = _checks.count("cells", entry.own.get("cells", len(records)), most=len(records))
        trial = Campaign(["check"], 1, entry.strategy, **own)
        trial._settings.try_options()
        for channels in dict.fromkeys(config.channels):
            for permutation in range(config.permutations):
                order = np.random.default_rng([config.seed, permutation]).permutation(len(records))[:count]
                key = f"{i + 1}-{channels}-{permutation}"
                labels[key] = {"strategy": entry.label, "channels": channels, "permutation": permutation}
                chosen = tuple(records[j] for j in order)
                trials[key] = Trial(
                    chosen,
                    channels,
                    entry.strategy,
                    own,
                    poll,
                    True,
                    config.follow,
                    tuple(config.pdfs_after),
                    ages,
                )

    recorded = _recorded(config, listed, poll, trials[_REFERENCE].settings)
    journal = None if out is None else Journal(out, recorded | {"data": _digest(records), "axis": cells.axis})
    runs = _run(trials, journal, executor, workers, progress)
    reference = runs.pop(_REFERENCE)
    with suppress(FitError):
        classical = fit(cells, model="weibull", **asdict(rule)).b_life(config.target).value
        reference["row"]["weibull"] = classical
    source_name = {"data": config.data} if isinstance(config.data, str | list | os.PathLike) else {}
    result = tabulate(
        [(labels[key], runs[key]) for key in labels], reference, ages, source_name | recorded, cells, warnings
    )
    if out is not None:
        result.save(out)
    return result


def _own_settings(config: ReplaySettings, entry: Entry) -> dict[str, Any]:
    model = entry.own.get("model", config.model)
    options = {"model_options": config.model_options, "prior": config.prior} if model == config.model else {}
    return {"model": model, "precision": entry.own.get("precision", config.precision), **options}


def _recorded(
    config: ReplaySettings, listed: Sequence[Entry], poll: float, whole: Mapping[str, Any]
) -> dict[str, Any]:
    """Plain data that settle the results."""
    strategies = [
        [e.label, describe(e.strategy)[0], describe(e.strategy)[1] or _state(e.strategy), dict(e.own)]
        for e in listed
    ]
    options = Campaign(["check"], 1, "run-to-failure", **whole).settings["model_options"]
    if options.get("prior"):
        options["prior"] = hashlib.sha256(repr(options["prior"]).encode()).hexdigest()[:16]
    plain = {
        key: value if isinstance(value, str | int | float) else _state(value)
        for key, value in options.items()
    }
    own = config.model_dump(exclude={"data", "read", "prior", "strategies", "model_options"})
    return own | {"poll": poll, "model_options": plain, "strategies": strategies}


def _state(value: object) -> str:
    """Without an address, which would differ in the next process."""
    return repr(getattr(value, "__qualname__", None) or getattr(value, "__dict__", value))


def _digest(records: Sequence[Recording]) -> str:
    digest = hashlib.sha256()
    for record in records:
        digest.update(record.name.encode(errors="replace") + record.ages.tobytes() + record.values.tobytes())
    return digest.hexdigest()


def _run(
    trials: Mapping[str, Trial],
    journal: Journal | None,
    executor: Executor | None,
    workers: int | None,
    progress: Progress | None,
) -> dict[str, dict[str, Any]]:
    runs = {key: run for key in trials if journal and (run := journal.get(key))}
    # The dear strategies tend to come last; starting with them leaves no worker a long run at the end.
    left = {key: trials[key] for key in reversed(list(trials)) if key not in runs}
    report = progress or (lambda done, total: None)
    report(len(runs), len(trials))
    with pool(executor, workers if len(left) > 2 else 1) as running:
        for key, run in finish(run_trial, left, running):
            runs[key] = run
            if journal:
                journal.put(key, run)
            report(len(runs), len(trials))
    return runs
