"""Likelihood-ratio limits on any function of the parameters, by a search of the plausible region."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import optimize

from gptest._arrays import Floats
from gptest.life.estimation.families import Point
from gptest.life.estimation.likelihood import Likelihood

Function = Callable[[Floats], Floats]  # a number for each row of parameters
_NUDGE = 1e-3  # standard errors


class Region(ABC):
    """A log likelihood around its peak.

    Attributes:
        peak: the best parameters.
        box: their least and their greatest values.
    """

    peak: Floats
    box: Floats

    @abstractmethod
    def evaluate(self, row: Floats) -> tuple[float, Floats]:
        """The log likelihood and its gradient."""

    @abstractmethod
    def _scatter(self) -> list[Floats]:
        """Rows that may lie in other arms of the region, for further searches to start from."""

    @cached_property
    def _seeds(self) -> tuple[Floats, Floats]:
        rows = np.array([self.peak, *self._scatter()]).clip(*self.box)
        return rows, self.top - np.array([self.evaluate(row)[0] for row in rows])

    @cached_property
    def top(self) -> float:
        return self.evaluate(self.peak)[0]

    @cached_property
    def errors(self) -> Floats:
        """Columns of independent ways in which the peak can err, each one standard error long."""
        nudges = 1e-6 * np.eye(len(self.peak))
        bends = np.array([self.evaluate(self.peak - n)[1] - self.evaluate(self.peak + n)[1] for n in nudges])
        curvatures, axes = np.linalg.eigh((bends + bends.T) / 4e-6)
        return np.asarray(axes / np.sqrt(np.abs(curvatures).clip(min=0.05)))

    def extremes(self, function: Function, drop: float) -> Floats:
        """The least and the greatest value of `function` within `drop` of the greatest log likelihood."""
        rows, falls = self._seeds
        seeds = rows[falls <= drop]
        values, ends = function(seeds), []
        for sign in (-1, 1):
            starts = seeds[sorted({0, int(np.argmax(sign * values))})]
            ends.append(sign * max(self._greatest(function, sign, start, drop) for start in starts))
        return np.array(ends)

    def _greatest(self, function: Function, sign: int, seed: Floats, drop: float) -> float:
        """Of `function` times `sign`. The search moves in standard errors from `seed`."""
        errors, size = self.errors, len(seed)
        nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

        def rows(moves: Floats) -> Floats:
            return np.asarray((seed + moves @ errors.T).clip(*self.box))

        def height(move: Floats) -> tuple[float, Floats]:
            values = sign * function(rows(move + nudges))
            return float(values[0]), (values[1 : size + 1] - values[size + 1 :]) / (2 * _NUDGE)

        known: dict[bytes, tuple[float, Floats]] = {}

        def room(move: Floats) -> tuple[float, Floats]:
            """Positive inside. The logarithm tames a likelihood that falls exponentially."""
            if (key := move.tobytes()) not in known:
                value, gradient = self.evaluate(rows(move))
                fall = min(max(self.top - value, -0.5), 1e300)
                known[key] = np.log1p(drop) - np.log1p(fall), gradient @ errors / (1 + fall)
            return known[key]

        def inside(move: Floats) -> Floats:
            if room(move)[0] > -1e-7:
                return move
            return move * float(optimize.brentq(lambda t: room(t * move)[0] + 1e-9, 0, 1, xtol=1e-6))

        best, slope = height(np.zeros(size))
        if not (steep := float(np.linalg.norm(slope))) > 0:
            return best
        walls = np.vstack([errors, -errors]), np.concatenate([seed - self.box[0], self.box[1] - seed])
        constraints = [
            {"type": "ineq", "fun": lambda move: room(move)[0], "jac": lambda move: room(move)[1]},
            {"type": "ineq", "fun": lambda move: walls[0] @ move + walls[1], "jac": lambda _: walls[0]},
        ]
        move = inside(slope / steep * (2 * drop) ** 0.5)
        for _ in range(5):
            found = optimize.minimize(
                lambda move: tuple(-part / steep for part in height(move)),
                move,
                jac=True,
                method="SLSQP",
                constraints=constraints,
                options={"ftol": 1e-7, "maxiter": 40},
            )
            before, further = max(best, height(move)[0]), inside(np.nan_to_num(found.x))
            best = max(before, height(further)[0])
            if found.success or best == before:
                break
            move = further
        return best


class Independent(Region):
    """Separate likelihoods taken together. A row holds each one's log beta, unless it is held, and alphas."""

    def __init__(self, likelihoods: Sequence[Likelihood]) -> None:
        self._parts = likelihoods
        thetas = [one.peak[1] for one in likelihoods]
        self._cuts = np.cumsum([len(theta) for theta in thetas])[:-1]
        self._is_beta = np.concatenate([np.arange(len(theta)) == 0 for theta in thetas])
        self._free = ~self._is_beta | np.repeat(
            [not one.held for one in likelihoods], [len(t) for t in thetas]
        )
        self.peak = np.concatenate([[np.log(theta[0]), *theta[1:]] for theta in thetas])[self._free]
        self.box = self.peak + np.outer([-1, 1], np.where(self._is_beta, 15, 1e6)[self._free])

    def points(self, rows: Floats) -> list[Point]:
        """Each likelihood's draws."""
        return [one.point(theta) for one, theta in zip(self._parts, self._thetas(rows), strict=True)]

    def evaluate(self, row: Floats) -> tuple[float, Floats]:
        value, gradients = 0.0, []
        for one, theta in zip(self._parts, self._thetas(row[None]), strict=True):
            own, gradient, _ = one.evaluate(theta[:, 0])
            value += own
            gradients += [gradient[0] * theta[0, 0], *gradient[1:]]
        return value, np.array(gradients)[self._free]

    def _scatter(self) -> list[Floats]:
        """Late entry can leave an arm of very wide spread, in which few cells live until their entry."""
        rows, places = [], np.cumsum(self._free) - 1
        for one, first in zip(self._parts, [0, *self._cuts], strict=True):
            theta = one.peak[1]
            for _ in range(8 if one.late and not one.held else 0):
                theta = one.maximise(theta / 2, (one.axes[0], theta[0] / 2))[1]
                rows.append(self.peak.copy())
                rows[-1][places[first] + np.arange(len(theta))] = np.log(theta[0]), *theta[1:]
        return rows

    def _thetas(self, rows: Floats) -> list[Floats]:
        whole = np.zeros((len(self._free), len(rows)))
        whole[self._free] = rows.T
        whole[self._is_beta] = np.exp(whole[self._is_beta])
        return np.split(whole, self._cuts)
