"""Intervals on whatever is asked of a life family: by likelihood ratio, Fisher's matrix, or draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from gptest._arrays import Floats
from gptest.life.estimation.families import Family, Point
from gptest.life.estimation.likelihood import Likelihood
from gptest.life.estimation.region import Independent
from gptest.life.survival import Figure, logged, unlogged


@dataclass(frozen=True)
class Quantity:
    """Something to bound, on a scale where it is roughly normal.

    Attributes:
        of: its value at a point.
        limits: its range within a drop of a likelihood's peak.
        back: from that scale to the user's.
    """

    of: Callable[[Family, Point], Floats]
    limits: Callable[[Likelihood, float], Floats]
    back: Callable[[Family, Floats], Floats]


def _moved(family: Family, y: Floats | float, location: Floats | float) -> Floats:
    return np.logaddexp(y, family.y(location)) if np.any(location) else np.asarray(y)


def age_at(z: float, shifted: bool = True) -> Quantity:
    """The age at a standard value; from the location on, if not `shifted`."""
    return Quantity(
        lambda family, p: _moved(family, p.mu + p.sigma * z, shifted * p.location),
        lambda one, drop: _moved(one.family, one.y_limits(z, drop), shifted * one.location),
        Family.age,
    )


def _searched(of: Callable[[Family, Point], Floats], back: Callable[[Family, Floats], Floats]) -> Quantity:
    """One that is no linear constraint on theta, so that its limits take a search."""

    def limits(likelihood: Likelihood, drop: float) -> Floats:
        region = Independent([likelihood])
        return region.extremes(lambda rows: of(likelihood.family, region.points(rows)[0]), drop)

    return Quantity(of, limits, back)


def measured(figure: Figure) -> Quantity:
    return _searched(
        lambda family, p: logged(figure(family.curves(p))).reshape(np.shape(p.mu)), lambda _, y: unlogged(y)
    )


MEAN = _searched(lambda family, p: _moved(family, family.mean_y(p), p.location), Family.age)


def share_by(age: float) -> Quantity:
    def limits(likelihood: Likelihood, drop: float) -> Floats:
        y = float(likelihood.family.y(age - likelihood.location))
        return likelihood.z_limits(y, drop) if np.isfinite(y) else np.full(2, -745.0)

    return Quantity(
        lambda family, p: np.maximum((family.y(age - p.location) - p.mu) / p.sigma, -745.0),
        limits,
        lambda family, z: -np.expm1(family.log_sf(z)) * (z > -745),
    )


def sigma_to(power: int) -> Quantity:
    """Sigma, or with the power -1 the Weibull shape."""
    return Quantity(
        lambda _, p: np.asarray(power * np.log(p.sigma)),
        lambda likelihood, drop: np.sort(power * np.log(likelihood.sigma_limits(drop).clip(min=1e-300))),
        lambda _, log: np.exp(log),
    )


LOCATION = Quantity(
    lambda _, p: np.asarray(p.location), lambda one, _: np.full(2, one.location), lambda _, x: x
)

Bounds = Callable[[Quantity, float], Floats]  # of a quantity at a confidence, on its own scale


class Profile(Protocol):
    """A likelihood with its peak and curvature."""

    def limits(self, quantity: Quantity, drop: float) -> Floats: ...

    def steps(self) -> list[Callable[[float], Point]]:
        """Independent ways in which the estimate can err, each as a function of its standard errors."""


class Plain:
    """The profile of a family with no location."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def limits(self, quantity: Quantity, drop: float) -> Floats:
        return quantity.limits(self.likelihood, drop)

    def steps(self) -> list[Callable[[float], Point]]:
        variances, axes = np.linalg.eigh(self.likelihood.covariance)

        def step(way: Floats, size: float) -> Point:
            return self.likelihood.point(self.likelihood.peak[1] + size * way)

        return [partial(step, way) for way in (axes * np.sqrt(np.abs(variances))).T]


def drop_at(confidence: float) -> float:
    """How far the log likelihood falls at the ends of an interval."""
    return float(special.ndtri((1 + confidence) / 2) ** 2 / 2)


def likelihood_ratio(profile: Profile) -> Bounds:
    return lambda quantity, confidence: profile.limits(quantity, drop_at(confidence))


def fisher(family: Family, profile: Profile, point: Point) -> Bounds:
    nudged = [(step(1e-5), step(-1e-5)) for step in profile.steps()]

    def bounds(quantity: Quantity, confidence: float) -> Floats:
        sd = (
            np.linalg.norm([quantity.of(family, up) - quantity.of(family, down) for up, down in nudged])
            / 2e-5
        )
        return np.asarray(
            quantity.of(family, point) + np.array([-1, 1]) * sd * (2 * drop_at(confidence)) ** 0.5
        )

    return bounds


def percentiles(family: Family, draws: Point) -> Bounds:
    return lambda quantity, c: np.quantile(quantity.of(family, draws), [(1 - c) / 2, (1 + c) / 2])
