"""When each cell would start and leave, if no answer ended the campaign first."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from gptest._arrays import Floats
from gptest.campaign.ending.lives import Lives
from gptest.campaign.goals import AtUse, Best, Qualify
from gptest.campaign.registry import describe
from gptest.campaign.strategy import Appraisal, Decision, Snapshot

_INFORMED = ("per-cell", "information-gain")
# The share of its life that they give a cell, as measured on simulated campaigns: alone, and in a batch.
_USE: dict[type, tuple[float, float]] = {
    object: (0.6, 0.9),
    Qualify: (0.55, 0.85),
    Best: (0.15, 0.4),
    AtUse: (0.3, 0.6),
}
_USUAL_CELLS = 6  # what that counts for, beside the campaign's own cells


@dataclass(frozen=True)
class Schedule:
    """Attributes:
    starts, spans: (futures, cells), from now. A cell that has left, or never starts, has no span.
    informed: whether cells are stopped for having little more to teach.
    """

    starts: Floats
    spans: Floats
    informed: bool

    @property
    def end(self) -> Floats:
        return np.asarray(np.where(self.spans > 0, self.starts + self.spans, 0).max(1))


def schedule(
    snapshot: Snapshot, strategy: Any, decision: Decision, cells: Lives, rng: np.random.Generator
) -> Schedule:
    name, left = describe(strategy)[0], (cells.lives - cells.ages).clip(min=0)
    left[:, : cells.first] = 0
    left[:, : cells.queued] *= [n not in decision.stop for n in cells.names[: cells.queued]]
    futures, batches = (len(left), 1), not decision.refill

    if name == "run-to-failure":
        spans = left
    elif name == "fixed-horizon":
        spans = np.minimum(left, (strategy.horizon - cells.ages).clip(min=1e-9))
    elif name == "sudden-death":
        spans = _sudden_death(snapshot, strategy.failures, cells, left)
    elif name in _INFORMED:
        batches = name == "information-gain"
        spans = _informed(snapshot, strategy, batches, cells, left, rng)
    else:
        # Nothing is known of it: it may stop cells at any age, and leave the queue at any cell.
        spans = left * rng.uniform(0.1, 1.4, futures).clip(max=1)
        spans[:, cells.queued :] *= np.linspace(0, 1, left.shape[1] - cells.queued) < rng.uniform(
            0, 10, futures
        )
    if decision.enough and name not in _INFORMED:
        spans[:, cells.queued :] = 0

    spans = np.ceil(spans / cells.poll) * cells.poll
    starts = (_in_batches if batches else _refilled)(spans, cells, snapshot.channels)
    return Schedule(starts, spans, name in _INFORMED)


def _batches(cells: Lives, channels: int) -> list[slice]:
    """Those on test come first, with any that can still join them."""
    loading = not cells.ages[cells.first : cells.queued].any()
    second = max(cells.queued, cells.first + channels * loading)
    parts = [
        slice(cells.first, second),
        *(slice(i, i + channels) for i in range(second, len(cells.ages), channels)),
    ]
    return [part for part in parts if len(cells.ages[part])]


def _until_failure(left: Floats, count: int) -> Floats:
    """(futures, 1): the time until so many more of these cells have failed, or else all."""
    if count <= 0 or not left.size:
        return np.zeros((len(left), 1))
    times = np.sort(np.where(left > 0, left, np.inf))[:, min(count, left.shape[1]) - 1, None]
    return np.asarray(np.minimum(times, left.max(1, keepdims=True)))


def _sudden_death(snapshot: Snapshot, failures: int, cells: Lives, left: Floats) -> Floats:
    current = {cell.batch for cell in snapshot.running}
    seen, spans = sum(cell.failed and cell.batch in current for cell in snapshot.cells), left.copy()
    for part in _batches(cells, snapshot.channels):
        spans[:, part] = np.minimum(left[:, part], _until_failure(left[:, part], failures - seen))
        seen = 0
    return spans


def _informed(
    snapshot: Snapshot, strategy: Any, batches: bool, cells: Lives, left: Floats, rng: np.random.Generator
) -> Floats:
    """Their decisions take a fit each, so this draws the share of its life that each cell is given."""
    # They import this package, so their constants are read from where they were defined.
    rules: Any = inspect.getmodule(strategy.check)
    futures, aimed = (len(left), 1), hasattr(snapshot.goal, "appraise")
    usual = _USE.get(type(snapshot.goal), _USE[object])[batches] / strategy.min_gain**0.4
    # The cells that have left show it too, but for the first ones, which ran before much was known.
    shares = (cells.ages / cells.lives)[:, snapshot.channels : cells.first]
    use = (_USUAL_CELLS * usual + shares.sum(1, keepdims=True)) / (_USUAL_CELLS + shares.shape[1])
    use *= rng.lognormal(0, 0.5 if batches else 0.3, futures)
    if batches:
        spans = left.copy()
        for part in _batches(cells, snapshot.channels):
            # A batch mostly runs to its failures, or else leaves after a short look.
            stay = use * left[:, part].mean(1, keepdims=True) * 2 * rng.beta(0.5, 0.6, futures)
            spans[:, part] = np.minimum(left[:, part], stay)
    else:
        doubt = np.where(cells.ages > 0, 1.0, 0.6)
        spans = left * (use * rng.uniform(1 - doubt, 1 + doubt, left.shape)).clip(max=1)

    # The weakest cells run on until the forecasts have been checked.
    seen = int(cells.failed.sum())
    needed = 1 if isinstance(snapshot.goal, Qualify | Best) else Appraisal({}).failures
    part = slice(cells.first, max(cells.queued, cells.first + snapshot.channels))
    wait = _until_failure(left[:, part], needed - seen)
    floor = _until_failure(left[:, part], int(not seen and not aimed))
    held = (
        np.minimum(left[:, part], wait) if batches else np.where(left[:, part] <= wait, left[:, part], floor)
    )
    spans[:, part] = np.maximum(spans[:, part], np.minimum(held, left[:, part]))

    if snapshot.goal is None and snapshot.precision is None:
        life = np.median(cells.lives, axis=1, keepdims=True)
        budget = (
            rules.BUDGET / strategy.min_gain * len(snapshot.cells) * life * rng.lognormal(0, 0.12, futures)
        )
        spent = cells.ages.sum() + spans.cumsum(1) - spans
        spans[(spent > budget) & (np.arange(left.shape[1]) >= max(cells.queued, rules.LEAST_CELLS))] = 0
    return spans


def _in_batches(spans: Floats, cells: Lives, channels: int) -> Floats:
    starts, now = np.zeros_like(spans), np.zeros((len(spans), 1))
    for part in _batches(cells, channels):
        starts[:, part] = now
        now = now + spans[:, part].max(1, keepdims=True)
    return starts


def _refilled(spans: Floats, cells: Lives, channels: int) -> Floats:
    starts, channels = np.zeros_like(spans), min(channels, spans.shape[1])
    free = np.sort(np.pad(spans[:, cells.first : cells.queued], ((0, 0), (channels, 0))))[:, -channels:]
    # Filling a share of the channels at a time keeps the work linear, however many there are.
    step = max(channels // 6, 1)
    for first in range(cells.queued, spans.shape[1], step):
        new = spans[:, first : first + step]
        starts[:, first : first + step] = free[:, : new.shape[1]]
        free[:, : new.shape[1]] += new
        free.sort()
    return starts
