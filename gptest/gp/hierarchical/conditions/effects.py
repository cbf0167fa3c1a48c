"""How test conditions move the mean curve: a GP over conditions, with a trend where one is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from gptest import _checks
from gptest._arrays import Floats
from gptest.errors import InputError
from gptest.gp.hierarchical.conditions.covariates import Covariate, Value
from gptest.gp.hierarchical.matern import matern
from gptest.gp.numerics import exact_algebra

_TREND_SD = 5.0  # of log life over the tested range: as good as flat

Points = Sequence[Sequence[Value]]  # a sequence of values for each covariate


def hyperprior(lawful: bool) -> list[tuple[float, float]]:
    """Mean and sd of the logs of: the effect on log life, its length scale, and the effect on shape."""
    return [(-4.5, 1.0) if lawful else (-1.0, 1.0), (0.0, 0.6), (-1.5, 1.2)]


def correlations(covariates: Sequence[Covariate], points: Points, theta: Tensor) -> Tensor:
    """Main effects, their interaction, and a little that is each condition's own."""
    parts = [torch.from_numpy(c.coordinates(values)) for c, values in zip(covariates, points, strict=True)]
    length, together = theta[:, 1, None, None].exp(), torch.cat(parts, 1)
    main = torch.stack([matern(part / length) for part in parts]).mean(0)
    same = (together[:, None] == together).all(-1)
    return 0.85 * main + 0.13 * matern(together / length) + 0.02 * same


def trends_at(covariates: Sequence[Covariate], points: Points) -> Floats:
    """(points, covariates with a law)."""
    lawful = [c.coordinates(values) for c, values in zip(covariates, points, strict=True) if c.law]
    return np.concatenate([np.empty((len(points[0]), 0)), *lawful], axis=1)


def slope_prior(covariates: Sequence[Covariate]) -> Floats:
    """(2, covariates with a law): the mean and sd of each slope, per tested range."""
    rows = [np.multiply(c.assumed, c.span) if c.assumed else (0.0, _TREND_SD) for c in covariates if c.law]
    return np.array(rows, float).reshape(-1, 2).T


@dataclass(frozen=True)
class Effects:
    """Posterior draws of what the conditions add to log life.

    Attributes:
        theta: (hyperparameter draws, 3).
        slopes: (draws, covariates with a law), per tested range.
        normals: (draws, tested conditions): the departures from the trends, whitened.
    """

    covariates: tuple[Covariate, ...]
    theta: Floats
    slopes: Floats
    normals: Floats

    def point(self, condition: Mapping[str, object]) -> list[Value]:
        names = [covariate.name for covariate in self.covariates]
        for name in condition:
            _checks.choice("covariate", name, names)
        if missing := [name for name in names if name not in condition]:
            raise InputError(f"Give a value for every covariate; missing: {_checks.listing(missing)}.")
        return [covariate.parse(condition[covariate.name]) for covariate in self.covariates]

    def at(self, conditions: Sequence[Sequence[Value]], seed: int) -> Floats:
        """Joint draws (draws, conditions), at conditions tested or not."""
        tested, known = self.normals.shape[1], {point: i for i, point in enumerate(self.tested())}
        if all(tuple(point) in known for point in conditions):
            return self._at_tested[:, [known[tuple(point)] for point in conditions]]
        points = [(*c.tested, *(row[i] for row in conditions)) for i, c in enumerate(self.covariates)]
        jitter = 1e-10 * np.eye(tested + len(conditions))
        root = np.linalg.cholesky(self._between(points) + jitter)[:, tested:]
        fresh = np.random.default_rng([seed, 1]).standard_normal((len(conditions), len(self.normals))).T
        normals = np.concatenate([self.normals, fresh], axis=1).reshape(len(root), -1, root.shape[-1])
        departures = np.exp(self.theta[:, :1, None]) * normals @ root.mT
        return np.asarray(
            np.concatenate(departures) + self.slopes @ trends_at(self.covariates, points)[tested:].T
        )

    @cached_property
    def _roots(self) -> Floats:
        """Of the covariance of the departures at the tested conditions, for each draw of `theta`."""
        points = [covariate.tested for covariate in self.covariates]
        return np.asarray(np.exp(self.theta[:, :1, None]) * np.linalg.cholesky(self._between(points)))

    @cached_property
    def _at_tested(self) -> Floats:
        departures = self.normals.reshape(len(self.theta), -1, self.normals.shape[1]) @ self._roots.mT
        trends = trends_at(self.covariates, [covariate.tested for covariate in self.covariates])
        return np.asarray(departures.reshape(self.normals.shape) + self.slopes @ trends.T)

    def given(self, means: Floats, variances: Floats, rng: np.random.Generator) -> "Effects":
        """Drawn again from each condition's mean log life (draws, conditions), with these variances.

        The curves complete the lives, but under their long tails a small group counts for too little.
        """
        points = [covariate.tested for covariate in self.covariates]
        departures = self._roots
        laws, (mean, sd) = trends_at(self.covariates, points), slope_prior(self.covariates)
        trends, means = np.column_stack([laws * sd, np.full(len(laws), _TREND_SD)]), means - laws @ mean
        design = np.concatenate(
            [departures, np.broadcast_to(trends, (len(departures), *trends.shape))], axis=2
        )
        design = design.repeat(len(means) // len(design), axis=0)
        # A draw from the prior, moved by what it misses of the measurements.
        latents = rng.standard_normal((len(means), design.shape[2], 1))
        missed = rng.normal(means - means.mean(), np.sqrt(variances))[..., None] - design @ latents
        covariance = design @ design.mT + variances[..., None] * np.eye(means.shape[1])
        latents = (latents + design.mT @ np.linalg.solve(covariance, missed))[..., 0]
        return replace(
            self, normals=latents[:, : means.shape[1]], slopes=mean + sd * latents[:, means.shape[1] : -1]
        )

    def _between(self, points: Points) -> Floats:
        """The correlations under each draw of the hyperparameters."""
        with exact_algebra():
            return correlations(self.covariates, points, torch.from_numpy(self.theta)).numpy()

    def tested(self) -> list[tuple[Value, ...]]:
        return list(zip(*(covariate.tested for covariate in self.covariates), strict=True))

    def slope(self, name: str) -> Floats:
        """Draws of the activation energy in eV, or of the n in life ∝ stress⁻ⁿ."""
        lawful = [covariate for covariate in self.covariates if covariate.law]
        names = [covariate.name for covariate in lawful]
        i = names.index(_checks.choice("covariate with a trend", name, names))
        return np.asarray(self.slopes[:, i] / lawful[i].span)
