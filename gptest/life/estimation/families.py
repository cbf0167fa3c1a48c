"""The life families. Each is a standard distribution of z = (y - mu) / sigma, with y the age or its log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from gptest._arrays import Floats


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
