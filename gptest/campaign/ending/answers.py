"""Whether later evidence answers the campaign's question.

No model is fitted again. An interval narrows with the root of the evidence, while its middle wanders
towards the value that is true in that future. The rules for ending are then applied to that interval.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gptest._arrays import Floats
from gptest.campaign.ending.lives import Lives
from gptest.campaign.ending.progress import Progress
from gptest.campaign.goals import AtUse, Best, Qualify, best, qualify
from gptest.campaign.goals.shared import forecast
from gptest.campaign.strategy import Appraisal, Snapshot
from gptest.data.cells import label
from gptest.errors import FitError

Flags = NDArray[np.bool_]

LEAST_AGED = 12  # cells that the adviser asks of a precision target
_CONTENDERS = 4  # groups that may yet be the best
# The sd of the log of what a cell adds, between campaigns, and of an interval's width, between fits.
_LUCK, _JITTER = 0.35, 0.12


def answered(snapshot: Snapshot, cells: Lives, seen: Progress, rng: np.random.Generator) -> Flags:
    """(futures, moments): whether the precision is reached there, or a shipped goal has its verdict."""
    goal, posterior, share = snapshot.goal, forecast(snapshot).posterior, snapshot.target / 100
    by, seed, risk = posterior.by_condition, posterior.seed, 1 - snapshot.confidence
    learner, done = _Learner(cells, seen.evidence, rng), np.zeros(seen.evidence.shape, bool)
    # One cell leaves a log B-life with `leverage + tail` times the variance of log life, as fits show.
    leverage, tail = 0.85, 1.15 * special.ndtri(share) ** 2

    if isinstance(goal, Best) and by:
        groups = [[label(group)] for group in snapshot.conditions[goal.column].unique()]
        lives, leverage = by.log_quantiles(groups, share, seed), len(groups)
        lives = lives[:, np.argsort(-np.quantile(lives - lives.max(1, keepdims=True), 0.9, axis=0))]
        chance = _leader_chance(lives[:, :_CONTENDERS], goal.margin, leverage + tail, learner)
        answers, done = lives[:, 0], (chance >= 1 - best.LOOKS * risk) & (seen.half_way > 0)
    elif isinstance(goal, AtUse) and by:
        points = [by.effects.point(goal.conditions)]
        answers = by.log_quantiles(points, share, seed)[:, 0]
        leverage = _leverage(by.populations.mean + by.shifts(points, seed)[:, 0], cells)
    else:
        answers = _as_the_campaign_has_it(snapshot, posterior.populations.log_quantiles(share))

    later, scale = learner.follow(answers, leverage + tail)
    if isinstance(goal, Qualify):
        lower, upper = np.quantile(answers, [qualify.LOOKS * risk, 1 - risk]) - np.median(answers)
        looked = (seen.oldest >= goal.life) & (seen.begun >= min(qualify.LEAST_CELLS, len(cells.ages)))
        done = (later + lower * scale >= np.log(goal.life)) & looked
        done |= (later + upper * scale < np.log(goal.life)) & (seen.half_way > 0)
    if snapshot.precision is not None:
        lower, upper = np.quantile(answers, [risk / 2, 1 - risk / 2]) - np.median(answers)
        width = (np.exp((upper * scale).clip(max=50)) - np.exp(lower * scale)) / 2
        aged = seen.aged >= min(LEAST_AGED, len(snapshot.cells) / 2)
        done |= (width <= snapshot.precision) & aged & (seen.failures >= Appraisal({}).failures)
    return done


@dataclass(frozen=True)
class _Learner:
    cells: Lives
    evidence: Floats
    rng: np.random.Generator

    def follow(self, draws: Floats, variance: float) -> tuple[Floats, Floats]:
        """An answer's later estimates, and the widths of its interval over today's.

        `variance` is what one cell would leave of it, over that of log life.
        """
        sd, rng = self.cells.sd, self.rng
        evidence = self.evidence * rng.lognormal(0, _LUCK, (len(self.evidence), 1))
        # An interval rests on the spread as it is then estimated, not on the true one.
        spread = np.exp(self._estimates(np.log(sd), evidence * _sd(np.log(sd)) ** 2))
        gained, now = evidence * _sd(draws) ** 2 / variance, np.median(sd)
        scale = spread / np.sqrt(now**2 + gained)
        scale *= rng.lognormal(0, _JITTER, scale.shape) ** np.sqrt(gained / (now**2 + gained))
        return self._estimates(draws, gained / sd[self.cells.rows, None] ** 2), scale

    def _estimates(self, draws: Floats, gained: Floats) -> Floats:
        """When the precision that is `gained`, over today's, has been added: a Brownian bridge."""
        steps = np.sqrt(np.diff(gained, prepend=0).clip(min=0)) * self.rng.standard_normal(gained.shape)
        now, true = np.median(draws), draws[self.cells.rows, None]
        return np.asarray((now + gained * true + _sd(draws) * steps.cumsum(1)) / (1 + gained))


def _sd(draws: Floats) -> float:
    """Of their bulk, since the tails of an early fit are very long."""
    return float(np.ptp(np.quantile(draws, special.ndtr([-1.6, 1.6]))) / 3.2 + 1e-9)


def _leader_chance(lives: Floats, margin: float, variance: float, learner: _Learner) -> Floats:
    """That whichever group then leads is within the margin of the best. `lives` is (draws, groups)."""
    # What the groups share decides nothing. Taking it out also takes a part of each one's own doubt.
    apart, count = lives - lives.mean(1, keepdims=True), lives.shape[1]
    middles = np.median(apart, axis=0)
    apart = middles + (apart - middles) * np.sqrt(count / max(count - 1, 1))
    means, scales = np.swapaxes([learner.follow(draws, variance) for draws in apart.T], 0, 1)
    variances = (np.array([_sd(draws) for draws in apart.T])[:, None, None] * scales) ** 2
    first = means.argmax(0)[None]
    leads = np.take_along_axis(means, first, 0) - means - np.log1p(-margin)
    chances = special.ndtr(leads / np.sqrt(np.take_along_axis(variances, first, 0) + variances))
    np.put_along_axis(chances, first, 1, 0)
    return np.asarray(chances.prod(0))


def _leverage(in_use: Floats, cells: Lives) -> float:
    """How many cells at the campaign's conditions say as much of the mean in use as one cell there would."""
    counts, noise = np.bincount(cells.kinds), np.median(cells.sd) ** 2
    draws = np.column_stack([in_use, cells.means])
    covariance = np.cov(draws.clip(*np.quantile(draws, [0.01, 0.99], axis=0)).T)
    before, links = covariance[0, 0], covariance[0, 1:]
    removed = links @ np.linalg.solve(covariance[1:, 1:] + np.diag(noise / counts), links)
    return float(counts.sum() / noise * before * (before - removed) / (removed + 1e-300))


def _as_the_campaign_has_it(snapshot: Snapshot, answers: Floats) -> Floats:
    """The draws, stretched to the interval of the campaign's model if that is another one."""
    with suppress(FitError):
        if (fit := snapshot.fit()) is not snapshot.forecast():
            tail, middle = (1 - snapshot.confidence) / 2, np.median(answers)
            value, *ends = np.log(np.clip(fit.b_life(snapshot.target, snapshot.confidence), 1e-9, 1e18))
            below, above = (ends - value) / (np.quantile(answers, [tail, 1 - tail]) - middle)
            return np.asarray(value + (answers - middle) * np.where(answers < middle, below, above))
    return answers
