"""Fitting a life family to failures and suspensions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gptest import _checks
from gptest._arrays import Floats
from gptest.data import Lives
from gptest.data.lives import gather
from gptest.errors import FitError, InputError
from gptest.life.distribution import Estimate
from gptest.life.estimation import bounds as intervals_by
from gptest.life.estimation import resampling
from gptest.life.estimation.bounds import LOCATION, Bounds, Plain, Quantity, age_at, sigma_to
from gptest.life.estimation.families import FAMILIES, WEIBULL, Point
from gptest.life.estimation.likelihood import Likelihood, require_spread
from gptest.life.estimation.location import Located
from gptest.life.estimation.many_weibulls import fit_many
from gptest.life.estimation.ranks import regress
from gptest.life.fits import doubts
from gptest.life.fits.parametric import Parametric

_CENTRE = age_at(0.0, shifted=False)
PARAMETERS = {
    "weibull": {"shape": sigma_to(-1), "scale": _CENTRE},
    "weibull3": {"shape": sigma_to(-1), "scale": _CENTRE, "location": LOCATION},
    "lognormal": {"median": _CENTRE, "sigma": sigma_to(1)},
    "normal": {"mean": _CENTRE, "sd": sigma_to(1)},
}


@dataclass(frozen=True)
class _Recipe:
    family: str
    method: str
    shape: float | None

    def profile(self, lives: Lives) -> Plain | Located:
        if self.family == "weibull3":
            return Located(lives)
        return Plain(Likelihood(FAMILIES[self.family], lives, sigma=self.shape and 1 / self.shape))

    def is_quick(self, lives: Lives) -> bool:
        return (self.family, self.method, self.shape) == ("weibull", "mle", None) and lives.exact

    def point(self, lives: Lives) -> Point:
        if self.shape is None:
            require_spread(lives)
        if self.is_quick(lives):
            mu, shape = fit_many(np.log(lives.low)[None], lives.failed[None])
            return Point(mu[0], 1 / shape[0])
        if self.method == "mrr":
            return regress(FAMILIES[self.family], lives, self.family == "weibull3")[0]
        likelihood = self.profile(lives).likelihood
        return likelihood.point(likelihood.peak[1])


class LifeFit(Parametric):
    """A life family fitted to failure times. Get one from `gptest.fit_life`.

    Attributes:
        family, method, bounds: as they were asked for.
        params: shape and scale (and location), median and sigma, or mean and sd.
        lives: the failures and suspensions.
        axis: the unit of age.
    """

    def __init__(self, lives: Lives, recipe: _Recipe, point: Point, bounds: str, seed: int) -> None:
        super().__init__(FAMILIES[recipe.family], point, lambda quantity, c: self._chosen(quantity, c))
        self.family, self.method, self.bounds = recipe.family, recipe.method, bounds
        self.lives, self.axis, self._recipe, self._seed = lives, lives.axis, recipe, seed
        own = PARAMETERS[self.family].items()
        self.params = {name: float(q.back(self._family, q.of(self._family, point))) for name, q in own}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.lives, self._recipe, self._point, self.bounds, self._seed)

    def param(self, name: str, confidence: float = 0.9) -> Estimate:
        """A parameter with its interval."""
        quantity = PARAMETERS[self.family][_checks.choice("parameter", name, self.params)]
        return self._estimate(quantity, _checks.confidence(confidence))

    @property
    def log_likelihood(self) -> float:
        """At these parameters."""
        mu, sigma, location = map(float, self._point)
        likelihood = Likelihood(self._family, self.lives, location=location)
        return likelihood.evaluate(np.array([likelihood.unit, mu - likelihood.centre]) / sigma)[0]

    @property
    def r_squared(self) -> float:
        """Of the straight line through the median ranks."""
        return regress(self._family, self.lives, self.family == "weibull3")[1]

    @property
    def extrapolates(self) -> bool:
        """Whether the median life lies past the oldest cell."""
        return bool(self.cdf(self.lives.ages.max()) < 0.5)

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        found = [
            *self.lives.warnings,
            *doubts.thin_evidence(self.lives, float(self.cdf(self.lives.ages.max()))),
        ]
        if self._recipe.shape:
            found.append(
                f"The shape {self._recipe.shape:g} is assumed, and the intervals hold only if it is right."
            )
        if self.params.get("location"):
            found.append(
                f"The 3-parameter fit rules out any failure before {self.params['location']:.4g}. No test "
                "can show that, so do not price a warranty on it."
            )
        if self.family == "weibull3" and self.bounds != "likelihood":
            found.append(
                f"With a location, {self.bounds} bounds are too narrow on early failures. Use "
                "likelihood bounds."
            )
        if self.family == "normal" and self.cdf(0) > 0.001:
            found.append(
                f"The normal family puts {self.cdf(0):.1%} of lives under 0, so its early B-lives mislead."
            )
        if self.family == "weibull" and (curved := doubts.curved_plot(self.lives)):
            found.append(curved)
        return tuple(found)

    @cached_property
    def _chosen(self) -> Bounds:
        if self.bounds == "bootstrap":
            found = _refits(self._recipe, self.lives, self._seed)[0]
            draws = (
                found
                if self.family == "weibull3"
                else resampling.pivoted(self._recipe.point(self.lives), found)
            )
            return intervals_by.percentiles(self._family, draws)
        profile = self._recipe.profile(self.lives)
        if self.bounds == "likelihood":
            return intervals_by.likelihood_ratio(profile)
        return intervals_by.fisher(
            self._family, profile, profile.likelihood.point(profile.likelihood.peak[1])
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in self.params.items())
        return f"<{self.family} fit to {len(self.lives)} cells, {len(self.lives.failures)} failed: {values}>"

    def _repr_html_(self) -> str:
        return self._html(f"{repr(self)[1:-1]}, with 90% intervals")


class _NoFailure(LifeFit):
    """A lower bound only. The estimate and the upper bound are infinite, as maximum likelihood has it."""

    def _estimate(self, quantity: Quantity, confidence: float) -> Estimate:
        shape, oldest = self.params["shape"], self.lives.low.max()
        exposure = ((self.lives.low / oldest) ** shape).sum() / -np.log((1 - confidence) / 2)
        least = Point(np.log(oldest) + np.log(exposure) / shape, 1 / shape)
        value, bound = (float(quantity.back(WEIBULL, quantity.of(WEIBULL, p))) for p in (self._point, least))
        return Estimate(value, min(value, bound), max(value, bound))

    def _quantile(self, share: float, confidence: float) -> Estimate:
        found = super()._quantile(share, confidence)
        # Past the oldest cell, wear-out can set in at any time.
        return (
            found
            if self._recipe.shape
            else found._replace(lower=min(found.lower, float(self.lives.low.max())))
        )

    def _share(self, age: float, confidence: float) -> Estimate:
        found = super()._share(age, confidence)
        return found if self._recipe.shape or age <= self.lives.low.max() else found._replace(upper=1.0)

    def _log_sf(self, x: Floats) -> Floats:
        raise FitError(
            "No cell has failed, so there is no curve to give. b_life and failed_share give bounds."
        )

    _hazard = _log_sf
    extrapolates = True
    log_likelihood = 0.0

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        if self._recipe.shape:
            basis = f"under the assumed shape {self._recipe.shape:g}"
        else:
            basis = (
                "under the cautious shape 1, and none past the oldest cell. Give the shape of similar "
                "cells for more"
            )
        return (
            *self.lives.warnings,
            f"No cell has failed, so there is no estimate, only lower bounds {basis}.",
        )


def fit_life(
    failures: ArrayLike | Lives,
    suspensions: ArrayLike | None = (),
    family: str = "weibull",
    method: str = "mle",
    *,
    intervals: ArrayLike = (),
    shape: float | None = None,
    bounds: str = "likelihood",
    unbias: bool = False,
    seed: int = 0,
) -> LifeFit:
    """Fit a life family to the ages at which cells failed, and at which others left the test unfailed.

    Args:
        family: "weibull", "weibull3" (with a location), "lognormal" or "normal".
        method: "mle", or "mrr" for median-rank regression. Its bounds never come from least squares.
        intervals: further failures, each as (last check-up passed, first check-up failed).
        shape: hold the Weibull shape at this value.
        bounds: "likelihood" (likelihood ratio), "fisher" or "bootstrap".
        unbias: correct the small-sample bias of the shape or sigma, found by simulating this test.
        seed: for the bootstrap and the correction.
    """
    lives = gather(failures, suspensions, intervals)
    recipe = _Recipe(
        _checks.choice("family", family, FAMILIES),
        _checks.choice("method", method, ("mle", "mrr")),
        None if shape is None else _checks.between("shape", shape, 0.01, 1000),
    )
    _checks.choice("bounds", bounds, ("likelihood", "fisher", "bootstrap"))
    seed = _checks.count("seed", seed, least=0)
    if shape is not None and ((family, method) != ("weibull", "mle") or unbias):
        raise InputError("A fixed shape goes with the weibull family and mle, and has no bias to correct.")
    if not lives.failed.any():
        if family != "weibull":
            raise FitError("No cell has failed. The weibull family gives a lower bound, under a fixed shape.")
        return _NoFailure(lives, recipe, Point(np.inf, 1 / (shape or 1.0)), bounds, seed)
    if not lives.low.any():
        raise FitError("Every cell had failed by its first check-up, so nothing bounds life from below.")
    point = recipe.point(lives)
    if unbias:
        if family == "weibull3" or np.count_nonzero(lives.failed) < 3:
            raise FitError("The bias correction needs at least 3 failures, and a family of two parameters.")
        point = resampling.unbiased(FAMILIES[family], point, *_refits(recipe, lives, seed))
    return LifeFit(lives, recipe, point, bounds, seed)


def compare_families(
    failures: ArrayLike | Lives, suspensions: ArrayLike = (), *, intervals: ArrayLike = (), target: float = 10
) -> pd.DataFrame:
    """A row for each family that can be fitted, best first: log_likelihood, delta_aic, weight, and b_life.

    The AIC has its correction for small samples. Families within about 2 of the best fit as well as it does.
    """
    lives, rows = gather(failures, suspensions, intervals), []
    share = _checks.percent(target, "target") / 100
    for family in FAMILIES if lives.failed.any() else ():
        with suppress(FitError):
            fit = fit_life(lives, family=family)
            k, (mu, sigma, location) = len(fit.params), fit._point
            aic = 2 * k - 2 * fit.log_likelihood + 2 * k * (k + 1) / max(len(lives) - k - 1, 0.5)
            life = location + fit._family.age(mu + sigma * fit._family.quantile(share))
            rows.append((family, fit.log_likelihood, aic, max(float(life), 0.0)))
    if not rows:
        raise FitError("No family can be fitted to so few failures.")
    table = pd.DataFrame(rows, columns=["family", "log_likelihood", "delta_aic", "b_life"])
    table["delta_aic"] -= table["delta_aic"].min()
    weights = np.exp(-table["delta_aic"] / 2)
    table.insert(3, "weight", weights / weights.sum())
    return table.sort_values("delta_aic", ignore_index=True)


def _refits(recipe: _Recipe, lives: Lives, seed: int) -> tuple[Point, Floats]:
    fit: Callable[[Lives], Point] | None = None if recipe.is_quick(lives) else recipe.point
    count = 4000 if fit is None else 200 if recipe.family == "weibull3" else 1000
    return resampling.refits(FAMILIES[recipe.family], recipe.point(lives), lives, fit, count, seed)
