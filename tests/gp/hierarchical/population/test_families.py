import numpy as np
import pytest
from scipy import integrate, stats

from gptest.gp.hierarchical.population.families import FAMILIES


def standardised(family):
    """The same distribution from scipy, and the sign that mirrors it."""
    base = stats.norm() if family.k > 1e5 else stats.loggamma(family.k)
    return base, base.mean(), base.std() * family.sign


@pytest.mark.parametrize("family", [family.shape for family in FAMILIES[:5]])
def test_functions_match_scipy(family):
    base, mean, sd = standardised(family)
    x = np.linspace(-1.5, 1.5, 7)
    assert family.log_pdf(x) == pytest.approx(base.logpdf(mean + sd * x) + np.log(abs(sd)))
    assert family.log_sf(x) == pytest.approx((base.logsf if sd > 0 else base.logcdf)(mean + sd * x))
    assert np.exp(family.log_sf(np.array([family.quantile(0.05)]))) == pytest.approx(0.95)
    assert np.isfinite(family.log_sf(np.array([-1e4, 1e4]))).all()


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_each_shape_is_standard_and_agrees_with_itself(family):
    x = np.linspace(-40, 40, 16001)
    pdf = np.exp(family.shape.log_pdf(x))
    assert [integrate.trapezoid(pdf * x**k, x) for k in range(3)] == pytest.approx([1, 0, 1], abs=1e-3)
    assert 1 - integrate.cumulative_trapezoid(pdf, x, initial=0) == pytest.approx(
        np.exp(family.shape.log_sf(x)), abs=1e-4
    )
    for share in (1e-6, 0.1, 0.999):
        assert -np.expm1(family.shape.log_sf(np.array(family.shape.quantile(share)))) == pytest.approx(share)
