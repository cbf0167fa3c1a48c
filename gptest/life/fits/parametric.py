"""A life family at fitted parameters, with bounds."""

import numpy as np

from gptest._arrays import Floats
from gptest.life.distribution import Estimate, LifeDistribution
from gptest.life.estimation.bounds import Bounds, Quantity, age_at, share_by
from gptest.life.estimation.families import Family, Point


class Parametric(LifeDistribution):
    def __init__(self, family: Family, point: Point, bounds: Bounds) -> None:
        self._family, self._point, self._bounds = family, point, bounds

    def _estimate(self, quantity: Quantity, confidence: float) -> Estimate:
        # An estimate by ranks, or a corrected one, can fall outside a narrow interval.
        value = quantity.of(self._family, self._point)
        low, high = self._bounds(quantity, confidence)
        working = np.array([value, min(low, value), max(high, value)])
        return Estimate(*quantity.back(self._family, working).clip(min=0).tolist())

    def _quantile(self, share: float, confidence: float) -> Estimate:
        return self._estimate(age_at(float(self._family.quantile(share))), confidence)

    def _share(self, age: float, confidence: float) -> Estimate:
        return self._estimate(share_by(age), confidence)

    def _standard(self, x: Floats) -> Floats:
        mu, sigma, location = self._point
        return np.asarray((self._family.y(x.clip(-1e290, 1e290) - location) - mu) / sigma)

    def _log_sf(self, x: Floats) -> Floats:
        return self._family.log_sf(self._standard(x))

    def _hazard(self, x: Floats) -> Floats:
        log = self._family.log_hazard(self._standard(x)) - np.log(self._point.sigma)
        if not self._family.logarithmic:
            return np.exp(log)
        alive = (x - self._point.location).clip(0, 1e290)
        return np.where(alive > 0, np.exp((log - np.log(alive.clip(min=1e-300))).clip(max=700)), 0.0)
