"""A weak population among the main one, each a Weibull."""

import numpy as np
from scipy import special

from gptest._arrays import Floats
from gptest.errors import FitError, InputError
from gptest.life.distribution import Estimate, Measured
from gptest.life.estimation.bounds import drop_at
from gptest.life.estimation.families import WEIBULL
from gptest.life.estimation.two_weibulls import TwoWeibulls
from gptest.life.fits.life_fit import LifeFit
from gptest.life.survival import Figure, logged, unlogged

MOST_CELLS = 20_000
_LEAST_AGES = 6  # of failure, for five parameters
# Twice the gain in log likelihood over one Weibull. Weibull lives pass it in about 3% of samples.
_SHOWN = 13.0
_NAMES = ("weak_share", "weak_shape", "weak_scale", "main_shape", "main_scale")


class MixtureFit(Measured, LifeFit):
    """`single` is the fit of one Weibull to the same lives."""

    family, method, bounds = "mixture", "mle", "likelihood"

    def __init__(self, single: LifeFit) -> None:
        self.lives, self.axis, self._single = single.lives, single.axis, single
        if len(self.lives) > MOST_CELLS:
            raise InputError(f"A mixture is limited to {MOST_CELLS:,} cells, not {len(self.lives):,}.")
        if len(np.unique(self.lives.failures)) < _LEAST_AGES:
            raise FitError(
                f"A mixture needs failures at {_LEAST_AGES} different ages. Use the weibull family."
            )
        self._region = TwoWeibulls(self.lives)
        self._peak = self._region.peak[None]
        self.params = dict(zip(_NAMES, self._values(self._peak)[:, 0].tolist(), strict=True))
        self._shown = 2 * (self.log_likelihood - single.log_likelihood) > _SHOWN

    @property
    def log_likelihood(self) -> float:
        return self._region.top

    def _values(self, rows: Floats) -> Floats:
        share, *points = self._region.parts(rows)
        return np.array([share, *(each for p in points for each in (1 / p.sigma, WEIBULL.age(p.mu)))])

    def _param(self, name: str, confidence: float) -> Estimate:
        if not self._shown:
            return Estimate(self.params[name], 0.0, 1.0 if name == "weak_share" else np.inf)
        i = _NAMES.index(name)
        ends = self._region.extremes(lambda rows: rows[:, i], drop_at(confidence))
        # A limit that only the box sets is no limit.
        ends = np.where(np.abs(ends - self._region.box[:, i]) < 1e-3, [-np.inf, np.inf], ends)
        rows = self._peak.repeat(2, axis=0)
        rows[:, i] = ends
        with np.errstate(divide="ignore"):
            return Estimate(self.params[name], *self._values(rows)[i].tolist())

    def _measure(self, figure: Figure, confidence: float) -> Estimate:
        ends = self._region.extremes(
            lambda rows: logged(figure(self._region.curves(rows))), drop_at(confidence)
        )
        value = float(figure(self._region.curves(self._peak))[0])
        known = [
            value,
            *unlogged(ends).tolist(),
            *(() if self._shown else self._single.measure(figure, confidence)),
        ]
        return Estimate(value, min(known), max(known))

    def _log_sf(self, x: Floats) -> Floats:
        return np.asarray(self._region.curves(self._peak)(x[None])[0])

    def _hazard(self, x: Floats) -> Floats:
        (share,), *points = self._region.parts(self._peak)
        logs = np.log([[share], [1 - share]]) + [WEIBULL.curves(point)(x[None])[0] for point in points]
        return np.asarray((special.softmax(logs, axis=0) * [WEIBULL.hazard(p, x) for p in points]).sum(0))

    def _doubts(self) -> list[str]:
        chance = (
            "These failures do not show two populations: one Weibull often gives such a pattern by chance. "
            "So the parameters have no bounds, and the other intervals hold those of one Weibull too."
        )
        if not self._shown:
            return [*super()._doubts(), chance]
        few = "With fewer than 5 failures in a population the intervals are rough, and may be too narrow."
        return [
            *super()._doubts(),
            *([few] if self._region.failures(self._region.peak, self.lives).min() < 4.5 else []),
        ]
