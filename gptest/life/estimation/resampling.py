"""Repeating a test on simulated lives, for bootstrap bounds and for the bias of small samples."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from gptest._arrays import Floats
from gptest.data import Lives
from gptest.errors import FitError, InputError
from gptest.life.estimation.families import Family, Point
from gptest.life.estimation.many_weibulls import fit_many
from gptest.life.estimation.ranks import kaplan_meier

MOST_RESAMPLED = 5000  # cells


def refits(
    family: Family, point: Point, lives: Lives, fit: Callable[[Lives], Point] | None, count: int, seed: int
) -> tuple[Point, Floats]:
    """Estimates from `count` tests like this one, and the failures in each. `fit` is None for Weibull ML."""
    if len(lives) > MOST_RESAMPLED:
        raise InputError(
            f"The bootstrap and the bias correction are limited to {MOST_RESAMPLED:,} cells. With "
            f"{len(lives):,} the plain fit and its likelihood bounds serve."
        )
    rng = np.random.default_rng(seed)
    ends = _ends(lives, rng.random((count, len(lives))))
    # Each cell is one that lived until its entry.
    reached = np.where(lives.since > 0, family.curves(point)(lives.since), 0.0)
    z = family.inverse(reached + np.log1p(-rng.random(ends.shape)))
    true = point.location + family.age(point.mu + point.sigma * z)
    true = true.clip(lives.since + 1e-9 * lives.ages.min(), 1e300)
    low, high = np.minimum(true, ends), np.where(true <= ends, true, np.inf)
    if not lives.exact:
        gaps = lives.high - lives.low
        gaps = np.broadcast_to(np.where(lives.failed, gaps, np.median(gaps[lives.failed])), low.shape)
        checked = np.isfinite(high) & (gaps > 0)
        low[checked] = low[checked] // gaps[checked] * gaps[checked]
        high[checked] = np.minimum(low + gaps, ends)[checked]
        low = np.maximum(low, lives.since)

    found = np.zeros((3, count))
    if fit is None:
        found[0], shape = fit_many(np.log(low), np.isfinite(high))
        found[1] = 1 / shape
    else:
        for i in np.flatnonzero(np.isfinite(high).any(1)):
            with suppress(FitError):
                found[:, i] = fit(Lives(low[i], high[i], entry=lives.entry))
    kept = found[1] > 0
    if kept.mean() < 0.5:
        raise FitError(
            "Most tests like this one would give no estimate. Use the plain fit, with likelihood bounds."
        )
    return Point(*found[:, kept]), np.isfinite(high).sum(1)[kept].astype(float)


def pivoted(point: Point, found: Point) -> Point:
    """The populations that would have given our estimate, had the test erred as each refit did."""
    ratio = point.sigma / found.sigma
    return Point(point.mu - (found.mu - point.mu) * ratio, point.sigma * ratio, point.location)


def unbiased(family: Family, point: Point, found: Point, failures: Floats) -> Point:
    """Remove the mean error of the Weibull shape, or of another family's sigma."""
    # With fewer than three failures the shape has no finite mean.
    ratios = np.asarray(found.sigma / point.sigma)[failures >= 3]
    factor = np.mean(1 / ratios) if family.extreme else 1 / np.mean(ratios)
    return point._replace(sigma=float(point.sigma * factor))


def _ends(lives: Lives, uniforms: Floats) -> Floats:
    """When each cell would have been suspended. For a failed one, that follows the other cells."""
    if lives.failed.all():
        return np.full(uniforms.shape, np.inf)
    # A suspension at the age of a failure comes after it.
    left = np.where(lives.failed, lives.ages * (1 - 1e-12), lives.low)
    swapped = Lives(left, np.where(lives.failed, np.inf, left), entry=lives.entry).take(left > lives.since)
    steps = kaplan_meier(swapped)
    # In logarithms, since with late entry the cells at risk can run out and come back.
    ages = steps["age"].to_numpy()
    hazard = -np.log((1 - steps["failed"] / steps["at_risk"]).to_numpy().clip(min=1e-30)).cumsum()
    reached = np.append(0.0, hazard)[np.searchsorted(ages, lives.ages)]
    drawn = np.append(ages, np.inf)[np.searchsorted(hazard, reached - np.log(uniforms), "right")]
    return np.where(lives.failed, drawn, lives.low)
