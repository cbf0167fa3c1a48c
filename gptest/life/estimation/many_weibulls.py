"""The Weibull's short cuts: maximum likelihood for many right-censored samples at once, and exposure."""

import numpy as np
from scipy import special

from gptest._arrays import Bools, Floats


def fit_many(log_ages: Floats, failed: Bools) -> tuple[Floats, Floats]:
    """The log scale and the shape of each row. Both are NaN where a row has no finite shape."""
    top = log_ages.max(1)
    y, count = log_ages - top[:, None], failed.sum(1)
    gap = -(y * failed).sum(1) / np.maximum(count, 1)
    finite = gap > 1e-12
    gap = np.where(finite, gap, 1.0)
    y = y / gap[:, None]
    # The score is 1/b - 1 - (weighted mean of y), which is positive at b = 1 and falls from there.
    b = np.full(len(y), 1.6)
    for _ in range(100):
        terms = np.exp(b[:, None] * y)
        total = terms.sum(1)
        terms *= y
        mean = terms.sum(1) / total
        spread = np.einsum("sn,sn->s", terms, y) / total - mean**2
        step = (1 - b * (1 + mean)) / (1 + b**2 * spread) * finite
        if np.abs(step).max() < 1e-9:
            break
        b = np.maximum(b * (1 + step), (1 + b) / 2)
    shape = np.where(finite, b / gap, np.nan)
    return top + np.log(total / np.maximum(count, 1)) / shape, shape


def log_exposure(shape: float, ages: Floats, entry: Floats) -> float:
    """The log of the failures to expect between entry and age, under a Weibull of scale 1."""
    watched = 1 - (entry / ages.clip(min=1e-300)) ** shape
    return float(special.logsumexp(shape * np.log(ages.clip(min=1e-300)) + np.log(watched.clip(min=1e-300))))
