"""The Weibull with a third parameter: an age before which no cell fails."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from gptest._arrays import Floats
from gptest.data import Lives
from gptest.errors import FitError
from gptest.life.estimation.bounds import Plain, Quantity
from gptest.life.estimation.families import WEIBULL, Point
from gptest.life.estimation.likelihood import Likelihood

_SHARES = 1 - np.geomspace(1, 1e-4, 20)  # of the first failure's age


def best_location(lives: Lives, merit: Callable[[float], float]) -> float:
    """The first local maximum from 0 on. The likelihood always has a false one at the first failure."""
    if len(np.unique(lives.failures)) < 3:
        raise FitError("Three parameters need failures at three different ages. Use the weibull family.")
    grid = _SHARES * lives.high.min()
    previous = merit(0.0)
    for i in range(1, len(grid)):
        if (value := merit(grid[i])) < previous:
            span, close = (grid[max(i - 2, 0)], grid[i]), {"xatol": 1e-7 * grid[-1]}
            found = optimize.minimize_scalar(lambda g: -merit(g), bounds=span, options=close)
            return 0.0 if i == 1 and previous >= -found.fun else float(found.x)
        previous = value
    raise FitError(
        "The 3-parameter fit has no maximum: it only improves as the location nears the first failure. "
        "Use the weibull family."
    )


class Located:
    """The profile over the location: limits are the widest that any plausible location allows."""

    def __init__(self, lives: Lives) -> None:
        self.at = cache(lambda location: Likelihood(WEIBULL, lives, location=location))
        self.location = best_location(lives, self._height)
        self.likelihood = self.at(self.location)
        self._grid = _SHARES * lives.high.min()

    def _height(self, location: float) -> float:
        return self.at(location).peak[0]

    def limits(self, quantity: Quantity, drop: float) -> Floats:
        floor = self._height(self.location) - drop
        low, high = 0.0, self.location
        if self._height(0.0) < floor:
            low = optimize.brentq(lambda g: self._height(g) - floor, 0, self.location)
        for further in self._grid[self._grid > self.location]:
            if self._height(further) < floor:
                high = optimize.brentq(lambda g: self._height(g) - floor, high, further)
                break
            high = further
        # Closer together at the ends, where the limits change fastest.
        tried = [self.location, *(low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 11)) ** 2)]
        ends = [quantity.limits(self.at(g), max(self._height(g) - floor, 1e-9)) for g in tried]
        return np.array([np.min(ends), np.max(ends)])

    def steps(self) -> list[Callable[[float], Point]]:
        h = 1e-3 * (self._grid[-1] - self.location)
        below, above = self.at(self.location - h), self.at(self.location + h)
        bend = (2 * self._height(self.location) - below.peak[0] - above.peak[0]) / h**2
        if self.location == 0 or not bend > 0:
            raise FitError("Fisher bounds need a location inside its range. Use likelihood bounds.")
        best, down, up = (np.array(one.point(one.peak[1])) for one in (self.likelihood, below, above))
        return [
            *Plain(self.likelihood).steps(),
            lambda size: Point(*(best + size * (up - down) / (2 * h * bend**0.5))),
        ]
