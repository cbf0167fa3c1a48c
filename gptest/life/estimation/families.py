"""The life families. Each is a standard distribution of z = (y - mu) / sigma, with y the age or its log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from gptest._arrays import Floats
from gptest.life.survival import Curves


class Point(NamedTuple):
    """A family's parameters: numbers, or arrays of draws."""

    mu: Floats | float
    sigma: Floats | float
    location: Floats | float = 0.0


@dataclass(frozen=True)
class Family:
    """`extreme` picks the smallest extreme value distribution over the normal one."""

    extreme: bool
    logarithmic: bool

    def y(self, ages: Floats | float) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.maximum(ages, 0.0)) if self.logarithmic else ages)

    def age(self, y: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(y) if self.logarithmic else y)

    def quantile(self, share: Floats | float) -> Floats:
        return np.asarray(np.log(-np.log1p(-np.asarray(share))) if self.extreme else special.ndtri(share))

    def inverse(self, log_sf: Floats) -> Floats:
        """The standard value at which `log_sf` is reached."""
        return np.asarray(np.log(-log_sf) if self.extreme else -special.ndtri_exp(log_sf))

    def standard(self, point: Point, ages: Floats) -> Floats:
        return np.asarray((self.y(ages.clip(-1e290, 1e290) - point.location) - point.mu) / point.sigma)

    def curves(self, point: Point) -> Curves:
        """One for each draw in `point`."""
        column = Point(*(np.reshape(each, (-1, 1)) for each in point))
        return lambda ages: self.log_sf(self.standard(column, ages))

    def hazard(self, point: Point, ages: Floats) -> Floats:
        log = self.log_hazard(self.standard(point, ages)) - np.log(point.sigma)
        if not self.logarithmic:
            return np.exp(log)
        alive = (ages - point.location).clip(0, 1e290)
        return np.where(alive > 0, np.exp((log - np.log(alive.clip(min=1e-300))).clip(max=700)), 0.0)

    def mean_y(self, point: Point) -> Floats:
        """The y of the mean life past the location."""
        if not self.logarithmic:
            return np.asarray(point.mu)
        return np.asarray(
            point.mu + (special.gammaln(1 + point.sigma) if self.extreme else point.sigma**2 / 2)
        )

    def log_sf(self, z: Floats) -> Floats:
        return np.asarray(-np.exp(np.minimum(z, 300)) if self.extreme else special.log_ndtr(-z))

    def log_hazard(self, z: Floats) -> Floats:
        if self.extreme:
            return np.minimum(z, 300)
        z = np.clip(z, -1e9, 1e9)
        far = -np.log(special.erfcx(np.maximum(z, 0) / 2**0.5)) + np.log(2 / np.pi) / 2
        return np.asarray(np.where(z > 0, far, -(z**2 + np.log(2 * np.pi)) / 2 - special.log_ndtr(-z)))

    def score(self, z: Floats) -> tuple[Floats, Floats]:
        """The first two derivatives of the log of the density."""
        if self.extreme:
            grown = np.exp(np.minimum(z, 300))
            return 1 - grown, -grown
        return -z, np.full_like(z, -1.0)


WEIBULL = Family(extreme=True, logarithmic=True)
FAMILIES = {
    "weibull": WEIBULL,
    "weibull3": WEIBULL,
    "lognormal": Family(extreme=False, logarithmic=True),
    "normal": Family(extreme=False, logarithmic=False),
}
