"""Bounded least squares that says which parameters the data do not determine."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from gptest._arrays import Bools, Floats


class Free(NamedTuple):
    """A parameter to fit. `size` is an uncertainty past which the data have said nothing about it."""

    low: float
    high: float
    size: float


def solve(
    misfit: Callable[[dict[str, float]], Floats], free: Mapping[str, Free], start: Mapping[str, float]
) -> tuple[dict[str, float], Floats, Floats]:
    """All the parameters, the residuals, and their Jacobian in units of each free parameter's size."""
    low, high, size = np.array(list(free.values())).T

    def named(scaled: Floats) -> dict[str, float]:
        return {**start, **dict(zip(free, (scaled * size).clip(low, high).tolist(), strict=True))}

    first = np.array([start[name] for name in free]).clip(low, high)
    found = optimize.least_squares(
        lambda scaled: misfit(named(scaled)), first / size, bounds=(low / size, high / size), max_nfev=80
    )
    # The solver stays just inside its bounds, which would show as 1e-17 where 0 is meant.
    return named(np.where(np.abs(found.x) < 1e-7, 0.0, found.x)), found.fun, found.jac


def standard_errors(jacobian: Floats, variance: float) -> Floats:
    """In units of each parameter's size. A direction that the data do not see gets a huge one."""
    _, strengths, axes = np.linalg.svd(np.vstack([jacobian, np.zeros((jacobian.shape[1],) * 2)]), False)
    seen = strengths > 1e-6 * strengths.max()
    variances = np.where(seen, variance / np.where(seen, strengths, 1.0) ** 2, 1e8)
    return np.asarray(np.sqrt(variances @ axes**2))


def parameter_table(
    values: Mapping[str, float], free: Mapping[str, Free], bounds: Floats, determined: Bools
) -> pd.DataFrame:
    """A row a parameter: value, lower, upper and status. `bounds` is (2, free parameters)."""
    table = pd.DataFrame({"value": pd.Series(values), "lower": np.nan, "upper": np.nan, "status": "held"})
    table.loc[list(free), ["lower", "upper"]] = np.where(determined, bounds, np.nan).T
    table.loc[list(free), "status"] = np.where(determined, "fitted", "undetermined")
    return table.rename_axis("parameter")
