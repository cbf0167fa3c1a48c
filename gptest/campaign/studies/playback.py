"""One campaign over records that already exist, driven as a scheduler would drive it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.core import Campaign
from gptest.campaign.strategy import Strategy
from gptest.data import Cells, FailureRule
from gptest.errors import FitError
from gptest.life.distribution import B_LIVES


@dataclass(frozen=True, eq=False)
class Recording:
    """A cell's readings, up to the first one after which the rule calls it failed."""

    name: str
    ages: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Trial:
    """Attributes:
    recordings: in the order in which the cells start.
    settings: further arguments of `Campaign`.
    poll: the age between one `ask` and the next.
    prompt: whether the end of a record brings an `ask` forward. If not, its channel idles until then.
    follow: whether to note the estimate whenever a cell leaves the test.
    pdfs_after, pdf_ages: the counts of tested cells after which to note the pdf, and where.
    """

    recordings: tuple[Recording, ...]
    channels: int
    strategy: Strategy
    settings: Mapping[str, Any]
    poll: float
    prompt: bool = True
    follow: bool = False
    pdfs_after: tuple[int, ...] = ()
    pdf_ages: Floats = field(default_factory=lambda: np.empty(0))


def recordings(cells: Cells, rule: FailureRule) -> tuple[Recording, ...]:
    """Where a record ends depends only on the readings up to there, so it tells nothing of the future."""
    series, kept = rule.series(cells), []
    for curve in rule.curves(cells):
        x, y = series[curve.name]
        x, index = np.unique(x[np.isfinite(y)], return_inverse=True)
        y = np.bincount(index, y[np.isfinite(y)]) / np.bincount(index)
        rising = bool(curve.level > curve.reference)
        # The margin allows for a reference that the first few readings still move.
        near = np.flatnonzero((y - curve.reference) / (curve.level - curve.reference) > 0.97) + 1
        failing = (n for n in near if rule.curve(curve.name, x[:n], y[:n], cells.axis, rising).failed)
        end = next(failing, len(x))
        kept.append(Recording(curve.name, x[:end], y[:end]))
    return tuple(kept)


def run_trial(trial: Trial) -> dict[str, Any]:
    """What the campaign used and found, as plain data."""
    records = {record.name: record for record in trial.recordings}
    campaign = Campaign(list(records), trial.channels, trial.strategy, **trial.settings)
    ages, told = dict.fromkeys(records, 0.0), dict.fromkeys(records, 0)
    running: list[str] = []
    calendar, tested, trace, pdfs = 0.0, 0, [], {}

    def leave(name: str) -> None:
        nonlocal tested
        campaign.stop(name)
        running.remove(name)
        tested += 1
        if trial.follow:
            trace.append({"tested": tested, "channel_cycles": sum(ages.values()), **_estimates(campaign)})
        if tested in trial.pdfs_after:
            pdfs[str(tested)] = _pdf(campaign, trial.pdf_ages)

    while True:
        advice = campaign.ask()
        for name in advice.stop:
            leave(name)
        if advice.done:
            break
        for name in advice.start:
            campaign.start(name)
            running.append(name)
        # With nothing new to tell, an ask would only repeat itself.
        waits = [records[name].ages[told[name]] - ages[name] for name in running]
        ends = [records[name].ages[-1] - ages[name] for name in running]
        step = max(trial.poll, min(waits))
        step = min(step, min(ends) if trial.prompt else max(ends))
        calendar += step
        for name, left in zip(running, ends, strict=True):
            record = records[name]
            ages[name] = float(record.ages[-1] if left <= step else ages[name] + step)
            new = slice(told[name], int(np.searchsorted(record.ages, ages[name] * (1 + 1e-12), "right")))
            if new.stop > new.start:
                campaign.tell(name, record.ages[new], record.values[new])
                told[name] = new.stop
        for name in [name for name in running if told[name] == len(records[name].ages)]:
            leave(name)

    found = {"cells": tested, "failures": int(campaign.status()["failed"].sum())}
    used = {"channel_cycles": sum(ages.values()), "calendar_cycles": float(calendar)}
    row = {**found, **used, "precision_reached": advice.precision_reached, **_estimates(campaign)}
    try:
        warnings = list(campaign.fit().warnings)
    except FitError as error:
        warnings = [str(error)]
    return {"row": row, "trace": trace, "pdfs": pdfs, "warnings": warnings}


def percents(target: float) -> list[float]:
    return sorted({*B_LIVES, target})


def _estimates(campaign: Campaign) -> dict[str, float]:
    settings = campaign._settings
    found: dict[str, float] = {}
    for percent in percents(settings.target):
        try:
            estimate = tuple(campaign.fit().b_life(percent, settings.confidence))
        except FitError:
            estimate = (np.nan,) * 3
        found |= {f"B{percent:g}{end}": x for end, x in zip(("", "_lower", "_upper"), estimate, strict=True)}
    return found


def _pdf(campaign: Campaign, ages: Floats) -> list[float]:
    try:
        return [float(density) for density in campaign.fit().pdf(ages)]
    except FitError:
        return []
