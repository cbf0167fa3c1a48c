"""The Weibull's short cuts: maximum likelihood for many right-censored samples at once, and exposure."""

import numpy as np
from scipy import special

from gptest._arrays import Bools, Floats


def fit_many(log_ages: Floats, failed: Bools) -> tuple[Floats, Floats]:
    """The log scale and the shape of each row, or of one flat sample. Both are NaN with no finite shape."""
    # With the cells along the first axis, a flat sample's sums are scalars, which are much the quickest.
    log_ages, failed = log_ages.T, failed.T
    top = log_ages.max(0)
    y, count = log_ages - top, np.maximum(failed.sum(0), 1)
    gap = -(y * failed).sum(0) / count
    finite = gap > 1e-12
    gap = gap + ~finite
    y = y / gap
    # The score is 1/b - 1 - (weighted mean of y), which is positive at b = 1 and falls from there.
    b = 1.6 + 0 * gap
    for _ in range(100):
        terms = np.exp(b * y)
        total = terms.sum(0)
        terms *= y
        mean = terms.sum(0) / total
        spread = np.einsum("n...,n...->...", terms, y) / total - mean**2
        step = (1 - b * (1 + mean)) / (1 + b**2 * spread) * finite
        if abs(step).max() < 1e-9:
            break
        b = np.maximum(b * (1 + step), (1 + b) / 2)
    shape = np.where(finite, b / gap, np.nan)
    return top + np.log(total / count) / shape, shape


def log_exposure(shape: float, ages: Floats, entry: Floats) -> float:
    """The log of the failures to expect between entry and age, under a Weibull of scale 1."""
    watched = 1 - (entry / ages.clip(min=1e-300)) ** shape
    return float(special.logsumexp(shape * np.log(ages.clip(min=1e-300)) + np.log(watched.clip(min=1e-300))))
