"""Life families for the population: members of the generalised gamma family, and their posterior.

Log life is m + log(G / k) / rate with G ~ Gamma(k). With k = 1 and a positive rate that is the
Weibull, and as k grows it becomes the lognormal. A smaller k gives the longer left tail of early
knees. A negative rate mirrors the shape, so that a few long-lived cells need not drag B10 down.
Saved fits refer to the families by their place in FAMILIES.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gptest._arrays import Floats, Ints

REPEATS = 4  # populations drawn for each set of lives
_NORMAL = 1e6  # the k that stands for the lognormal


@dataclass(frozen=True)
class Family:
    """Its functions take log life in units of its sd, from its mean."""

    name: str
    k: float
    sign: float
    weight: float  # before the data

    @property
    def sd(self) -> float:
        """Of log G."""
        return float(np.sqrt(special.zeta(2, self.k)))

    def quantile(self, share: float) -> float:
        if self.k == _NORMAL:
            return float(special.ndtri(share))
        inverse = special.gammaincinv if self.sign > 0 else special.gammainccinv
        return float(self.sign * (np.log(inverse(self.k, share)) - special.digamma(self.k)) / self.sd)

    def log_sf(self, x: Floats) -> Floats:
        if self.k == _NORMAL:
            return np.asarray(special.log_ndtr(-x))
        log_g = self._log_g(x)
        g = np.exp(log_g)
        # Far into the tail the incomplete gamma function underflows, and its first term is enough.
        if self.sign > 0:
            far, tail = g > 600, (self.k - 1) * log_g - g - special.gammaln(self.k)
            surviving = special.gammaincc(self.k, g.clip(max=600))
        else:
            far, tail = log_g < -30, self.k * log_g - special.gammaln(self.k + 1)
            surviving = special.gammainc(self.k, g.clip(min=1e-14))
        return np.asarray(np.where(far, tail, np.log(surviving)))

    def log_pdf(self, x: Floats) -> Floats:
        if self.k == _NORMAL:
            return np.asarray(-(x**2 + np.log(2 * np.pi)) / 2)
        log_g = self._log_g(x)
        return np.asarray(np.log(self.sd) + self.k * log_g - np.exp(log_g) - special.gammaln(self.k))

    def _log_g(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(self.sign * self.sd * x + special.digamma(self.k), 30.0))


FAMILIES = (
    Family("weibull", 1.0, 1.0, 0.4),
    Family("lognormal", _NORMAL, 1.0, 0.2),
    Family("long left tail", 0.25, 1.0, 0.2),
    Family("short left tail", 1.0, -1.0, 0.1),
    Family("shortest left tail", 0.25, -1.0, 0.1),
)


@dataclass(frozen=True)
class SpreadPrior:
    """A normal prior on the log of the sd of log life."""

    mean: float = float(np.log(0.2))
    sd: float = 1.3


@dataclass(frozen=True)
class Populations:
    """Equally likely populations. Each has a mean and sd of log life, and an index into FAMILIES."""

    mean: Floats
    sd: Floats
    family: Ints

    def log_quantiles(self, share: float) -> Floats:
        return np.asarray(self.mean + self.sd * np.array([f.quantile(share) for f in FAMILIES])[self.family])

    def take(self, which: slice) -> "Populations":
        return Populations(self.mean[which], self.sd[which], self.family[which])

    def each(self, function: Callable[[Family, Floats], Floats], log_ages: Floats) -> Floats:
        """A method of `Family` at log ages (ages,) or (populations, ages): (populations, ages)."""
        standard = (log_ages - self.mean[:, None]) / self.sd[:, None]
        for index, family in enumerate(FAMILIES):
            members = self.family == index
            standard[members] = function(family, standard[members])
        return standard


def draw_populations(
    log_lives: Floats, repeats: int, family: str | None, prior: SpreadPrior, rng: np.random.Generator
) -> Populations:
    """`repeats` populations in a row from the posterior of each set of lives (sets, cells)."""
    centre = log_lives.mean(1)
    z = log_lives - centre[:, None]
    same = bool((z == z[0]).all())
    fits = np.array([_fit(z[:1] if same else z, f, prior) for f in FAMILIES])
    log_rate, curvature, evidence = np.broadcast_to(fits, (*fits.shape[:2], len(z))).transpose(1, 0, 2)

    chosen = np.array([i for i, f in enumerate(FAMILIES) if family in (None, f.name)])
    weighted = (evidence + np.log([[f.weight] for f in FAMILIES]))[chosen]
    shares = np.exp(weighted - weighted.max(0)).cumsum(0)
    rows = np.arange(len(z)).repeat(repeats)
    drawn = chosen[(shares[:, rows] < rng.random(len(rows)) * shares[-1, rows]).sum(0)]

    # The rate squared is Gamma for a normal sample; the others get the Gamma of their mode and curvature.
    k, sign, sd = np.array([(f.k, f.sign, f.sd) for f in FAMILIES])[drawn].T
    shape = curvature[drawn, rows] / 4
    rate = sign * np.exp(log_rate[drawn, rows]) * np.sqrt(rng.gamma(shape) / shape).clip(0.1)
    scaled = z[rows] * rate[:, None]
    top = scaled.max(1)
    scaled -= top[:, None]
    log_sum = top + np.log(np.exp(scaled, out=scaled).sum(1))
    offset = (log_sum - np.log(rng.gamma(z.shape[1] * k).clip(1e-6)) + special.digamma(k)) / rate
    return Populations(centre[rows] + offset, sd / np.abs(rate), drawn)


def _fit(z: Floats, family: Family, prior: SpreadPrior) -> Floats:
    """The mode and curvature of log |rate|, and the log evidence. The location integrates out exactly."""
    n, k = z.shape[1], family.k
    expected = np.log(family.sd) - prior.mean
    # The floor keeps identical lives from giving a spread of zero.
    variance = (z**2).mean(1) + 1e-6 + (np.exp(2 * prior.mean) if n == 1 else 0.0)
    log_rate = np.log(family.sd) - np.log(variance) / 2
    z = family.sign * z
    top = z.max(1)
    z = z - top[:, None]
    for _ in range(12):
        rate = np.exp(log_rate)
        terms = np.exp(z * rate[:, None])
        total = terms.sum(1)
        terms *= z
        first = terms.sum(1) / total
        second = np.einsum("dn,dn->d", terms, z) / total - first**2 + 1e-6
        pull = n * k * rate * (first + top + 1e-6 * rate)
        gradient = n - 1 - pull - (log_rate - expected) / prior.sd**2
        curvature = pull + n * k * rate**2 * second + 1 / prior.sd**2
        step = gradient / curvature
        if np.abs(step).max() < 0.15:
            break
        log_rate = log_rate + step.clip(-1, 1)
    evidence = (
        (n - 1) * log_rate
        - n * k * (np.log(total) + rate * top + 1e-6 * rate**2 / 2)
        + special.gammaln(n * k)
        - n * special.gammaln(k)
        - ((log_rate - expected) / prior.sd) ** 2 / 2
        + (gradient * step - np.log(curvature)) / 2
    )
    return np.array([log_rate + step.clip(-1, 1), curvature * np.exp(1.5 * step.clip(-1, 1)), evidence])
