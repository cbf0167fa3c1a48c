"""Accelerated tests: how hard cells can be driven in one failure mode, and what that says of gentler use."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gptest import _checks
from gptest._arrays import Floats
from gptest.data import Lives
from gptest.data.lives import gather
from gptest.errors import FitError, InputError
from gptest.life.distribution import Estimate, LifeDistribution
from gptest.life.estimation.bounds import Plain, drop_at, likelihood_ratio
from gptest.life.estimation.families import WEIBULL
from gptest.life.estimation.likelihood import Likelihood
from gptest.life.fits.fitting import fit_life
from gptest.life.fits.life_fit import LifeFit
from gptest.life.fits.parametric import Parametric
from gptest.life.laws import LAWS, linearised, outside

MOST_LEVELS = 100


class Acceleration:
    """Weibull lives at several levels of one stress. Get one from `accelerate`.

    Attributes:
        levels: a row a level: stress, cells, failures, shape with lower and upper, scale, the p_value
            of one shape for the levels up to it, and same_mode.
        p_value: of the likelihood-ratio test that all levels share a shape.
        highest_stress: the highest level up to which that test finds one shape.
        fits: the separate fit of each level that has one.
        warnings: reasons for doubt.
    """

    def __init__(
        self, groups: Mapping[float, Lives], law: str, name: str, significance: float, confidence: float
    ):
        self._groups, self.law, self.name = dict(groups), law, name
        self.axis = next(iter(groups.values())).axis
        self.fits: dict[float, LifeFit] = {}
        rows, self.p_value, self.highest_stress = [], 1.0, min(groups)
        for stress, lives in groups.items():
            row: dict[str, Any] = {"stress": stress, "cells": len(lives), "failures": len(lives.failures)}
            with suppress(FitError):
                if row["failures"] > 1:
                    fit = self.fits[stress] = fit_life(lives)
                    row |= dict(zip(("shape", "lower", "upper"), fit.param("shape", confidence), strict=True))
                    row["scale"] = fit.params["scale"]
                    if len(self.fits) > 1:
                        row["p_value"] = self.p_value = _common_shape(list(self.fits.values()))
            self.highest_stress = stress if self.p_value >= significance else self.highest_stress
            rows.append(row)
        columns = ["stress", "cells", "failures", "shape", "lower", "upper", "scale", "p_value"]
        self.levels = pd.DataFrame(rows, columns=columns)
        self.levels["same_mode"] = self.levels["stress"] <= self.highest_stress
        self._kept = {stress: lives for stress, lives in groups.items() if stress <= self.highest_stress}
        self.warnings = tuple(
            dict.fromkeys([*(w for g in groups.values() for w in g.warnings), *self._doubts()])
        )

    def at(self, stress: float) -> LifeDistribution:
        """Life at a stress, tested or not, from the levels that keep the failure mode."""
        likelihood = self._regression(_checks.finite(self.name, stress))[0]
        life = Parametric(WEIBULL, likelihood.point(likelihood.peak[1]), likelihood_ratio(Plain(likelihood)))
        life.warnings = (
            *self.warnings,
            *filter(None, [outside(self.name, stress, np.array(list(self._kept)))]),
        )
        return life

    def slope(self, confidence: float = 0.9) -> Estimate:
        """The activation energy in eV, or the n of life ∝ stress⁻ⁿ."""
        likelihood, span = self._regression(min(self._kept))
        beta, _, alpha = likelihood.peak[1]
        limits = likelihood.slope_limits(drop_at(_checks.confidence(confidence)))
        return Estimate(*(np.append(likelihood.unit * alpha / beta, limits) / span).tolist())

    def _regression(self, origin: float) -> tuple[Likelihood, float]:
        if sum(lives.failed.any() for lives in self._kept.values()) < 2:
            raise FitError(
                f"Life cannot be carried to another {self.name}: that needs failures at two levels that "
                f"share a shape. Test more levels up to {self.highest_stress:g}, or for longer."
            )
        x = linearised(self.law, self.name, np.array([origin, *self._kept]))
        span = float(np.ptp(x[1:]))
        return _joint(
            list(self._kept.values()), np.column_stack([np.ones(len(x) - 1), (x[1:] - x[0]) / span])
        ), span

    def _doubts(self) -> list[str]:
        doubts = []
        if untested := [f"{stress:g}" for stress in self._groups if stress not in self.fits]:
            doubts.append(
                f"At {self.name} {_checks.listing(untested)}, too few cells failed to check the shape."
            )
        if len(self._kept) < len(self._groups):
            doubts.append(
                f"The shape changes above {self.name} {self.highest_stress:g}, so those levels are left out."
            )
        elif len(self.fits) > 1 and min(len(fit.lives.failures) for fit in self.fits.values()) < 10:
            doubts.append(
                "With under 10 failures at a level, the test misses all but a large change of shape."
            )
        with suppress(FitError):
            law = self._regression(min(self._kept))[0].peak[0]
            failing = [lives for lives in self._kept.values() if lives.failed.any()]
            free = _joint(failing, _own_scales(len(failing))).peak[0]
            if len(failing) == 2:
                doubts.append(f"Two levels cannot check that the {self.law} law holds.")
            elif special.chdtrc(len(failing) - 2, max(2 * (free - law), 0)) < 0.05:
                doubts.append(
                    f"The lives do not follow the {self.law} law, so do not trust what it extrapolates."
                )
            if self.slope().value < 0:
                doubts.append(f"Life rises with {self.name}, so this stress does not accelerate the test.")
        return doubts

    def __repr__(self) -> str:
        return f"<{len(self.levels)} levels of {self.name}, one shape up to {self.highest_stress:g}>"


def accelerate(
    groups: Mapping[Any, Lives | tuple[Any, Any]],
    law: str = "arrhenius",
    *,
    name: str = "stress",
    significance: float = 0.05,
    confidence: float = 0.9,
) -> Acceleration:
    """Analyse an accelerated test.

    Args:
        groups: for each level of stress, its `Lives` or its (failures, suspensions).
        law: "arrhenius" or "power". Temperatures are in °C, or in kelvin if `name` ends in _k.
        significance: of the test for a common shape.
    """
    if not isinstance(groups, Mapping):
        raise InputError(
            "groups maps each stress to its lives, as in {25: (failures, suspensions), 45: ...}."
        )
    _checks.count(f"The number of levels of {name}", len(groups), 2, MOST_LEVELS)
    levels = {}
    for key, given in groups.items():
        paired = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1
        levels[_level(name, key)] = gather(*given) if paired else gather(given)  # type: ignore[misc]
    if len(levels) < len(groups):
        raise InputError(f"Two groups have the same {name}. Write each level in one way.")
    linearised(_checks.choice("law", law, LAWS), name, np.array(list(levels)))
    if not any(lives.failed.any() for lives in levels.values()):
        raise FitError("No cell has failed at any level. Fit the curves with covariates and a trend instead.")
    significance = _checks.between("significance", significance, 0, 1, "such as 0.05")
    return Acceleration(dict(sorted(levels.items())), law, name, significance, _checks.confidence(confidence))


def _level(name: str, key: object) -> float:
    """A label such as 45C is a number too."""
    if not isinstance(key, str):
        return _checks.finite(name, key)
    if found := re.fullmatch(r"\s*([-+]?\d*\.?\d+(?:e[-+]?\d+)?)\s*°?\s*C?\s*", key, re.IGNORECASE):
        return _checks.finite(name, float(found[1]))
    raise InputError(f"A level of {name} must be a number, not {key!r}.")


def _own_scales(count: int) -> Floats:
    return np.column_stack([np.ones(count), np.eye(count)[:, 1:]])


def _joint(groups: Sequence[Lives], rows: Floats) -> Likelihood:
    low, high = np.concatenate([[lives.low, lives.high] for lives in groups], axis=1)
    return Likelihood(WEIBULL, Lives(low, high), design=rows.repeat([len(lives) for lives in groups], axis=0))


def _common_shape(fits: Sequence[LifeFit]) -> float:
    shared = _joint([fit.lives for fit in fits], _own_scales(len(fits))).peak[0]
    statistic = max(2 * (sum(fit.log_likelihood for fit in fits) - shared), 0.0)
    return float(special.chdtrc(len(fits) - 1, statistic))
