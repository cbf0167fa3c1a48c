import numpy as np
import pytest
from scipy import integrate, special, stats

from gptest.gp.hierarchical.population.families import FAMILIES, SpreadPrior, draw_populations


def standardised(family):
    """The same distribution from scipy, and the sign that mirrors it."""
    base = stats.norm() if family.name == "lognormal" else stats.loggamma(family.k)
    return base, base.mean(), base.std() * family.sign


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_functions_match_scipy(family):
    base, mean, sd = standardised(family)
    x = np.linspace(-1.5, 1.5, 7)
    assert family.log_pdf(x) == pytest.approx(base.logpdf(mean + sd * x) + np.log(abs(sd)))
    assert family.log_sf(x) == pytest.approx((base.logsf if sd > 0 else base.logcdf)(mean + sd * x))
    assert np.exp(family.log_sf(np.array([family.quantile(0.05)]))) == pytest.approx(0.95)
    assert np.isfinite(family.log_sf(np.array([-1e4, 1e4]))).all()


def test_the_posterior_matches_brute_force_integration():
    z, prior = np.log(500 * np.random.default_rng(1).weibull(4, 20)), SpreadPrior()
    b10, log_sd = np.linspace(4.5, 6.5, 400)[:, None], np.linspace(-2.5, 0.3, 200)
    mass = []
    for family in FAMILIES:
        x = (z[:, None, None] - b10) / np.exp(log_sd) + family.quantile(0.1)
        log_density = (family.log_pdf(x) - log_sd).sum(0) + stats.norm.logpdf(log_sd, prior.mean, prior.sd)
        mass.append(special.logsumexp(log_density, axis=1) + np.log(family.weight))
    mass = np.exp(np.array(mass) - np.max(mass))
    cdf = integrate.cumulative_trapezoid(mass.sum(0), initial=0)
    expected = np.interp([0.05, 0.5, 0.95], cdf / cdf[-1], b10[:, 0])

    drawn = draw_populations(z[None], 8000, None, prior, np.random.default_rng(0))
    assert np.quantile(drawn.log_quantiles(0.1), [0.05, 0.5, 0.95]) == pytest.approx(expected, abs=0.02)
    shares = np.bincount(drawn.family, minlength=len(FAMILIES)) / len(drawn.family)
    assert shares == pytest.approx(mass.sum(1) / mass.sum(), abs=0.03)


@pytest.mark.parametrize("lives", [[500.0], [500.0, 500.0, 500.0], [1e-3, 1e9]])
def test_degenerate_lives_give_finite_draws(lives):
    drawn = draw_populations(np.log([lives]), 4000, None, SpreadPrior(), np.random.default_rng(0))
    assert np.isfinite(drawn.log_quantiles(0.01)).all()
    assert (drawn.sd > 0).all()
