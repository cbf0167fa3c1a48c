import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from gptest import FitError, InputError, fit_life
from gptest.data.datasets import HARRIS_FAILURES, HARRIS_SUSPENSIONS
from gptest.life import LifeFit

pytestmark = pytest.mark.filterwarnings("error")
WEAK = [22, 41, 55, 68, 83, 97, 120]
FAILURES = np.array([*WEAK, 410, 455, 480, 505, 520, 548, 566, 590, 604, 625, 648, 670, 695])
SUSPENDED = np.full(5, 700)
FIT = fit_life(FAILURES, SUSPENDED, "mixture")


def plain(share, logs, entry=()):
    """The log likelihood, from the logs of the shapes and scales."""
    weak, main = ({"c": np.exp(shape), "scale": np.exp(scale)} for shape, scale in np.reshape(logs, (2, 2)))

    def mixed(function, ages):
        return np.log(share * function(ages, **weak) + (1 - share) * function(ages, **main)).sum()

    pdf, sf = stats.weibull_min.pdf, stats.weibull_min.sf
    return mixed(pdf, FAILURES) + mixed(sf, SUSPENDED) - mixed(sf, entry)


def test_the_parameters_are_those_of_surpyval():
    assert isinstance(FIT, LifeFit)
    assert list(FIT.params.values()) == pytest.approx(
        [0.279927, 2.422537, 78.44908, 5.900634, 666.4429], rel=1e-5
    )
    assert FIT.warnings == ()
    assert "--family mixture" in fit_life(FAILURES, SUSPENDED).warnings[0]


def test_the_bounds_agree_with_a_plain_profile():
    start = np.log(list(FIT.params.values())[1:])

    def with_b10(logs, age):
        weak, main = (
            -np.expm1(-((age / np.exp(scale)) ** np.exp(shape))) for shape, scale in logs.reshape(2, 2)
        )
        return plain(np.clip((0.1 - main) / (weak - main), 1e-9, 1 - 1e-9), logs)

    for name, limits, height in (
        ("share", FIT.param("weak_share")[1:], lambda logs, share: plain(share, logs)),
        ("B10", FIT.b_life(10)[1:], with_b10),
    ):
        for limit in limits:
            least = optimize.minimize(lambda logs, at=limit, f=height: -f(logs, at), start).fun
            assert 2 * (FIT.log_likelihood + least) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3), name


def test_late_entry_thins_out_the_weak_cells():
    entry = np.r_[np.zeros(15), np.full(10, 300)]
    fit = fit_life(FAILURES, SUSPENDED, "mixture", entry=entry)
    share, *rest = fit.params.values()
    assert share == pytest.approx(7 / 15, abs=0.01)
    assert fit.log_likelihood == pytest.approx(plain(share, np.log(rest), entry))


def test_check_ups_and_units_change_little():
    between = np.column_stack([FAILURES - 2, FAILURES + 2])
    fit = fit_life([], 3600 * SUSPENDED, "mixture", intervals=3600 * between)
    assert np.divide(fit.b_life(10), 3600) == pytest.approx(FIT.b_life(10), rel=0.01)


def test_the_functions_of_age_agree_with_each_other():
    fit = pickle.loads(pickle.dumps(FIT))
    share, *rest = fit.params.values()
    means = [scale * special.gamma(1 + 1 / shape) for shape, scale in np.reshape(rest, (2, 2))]
    assert fit.mean_life().value == pytest.approx(np.dot([share, 1 - share], means))
    assert integrate.quad(fit.pdf, 50, 500)[0] == pytest.approx(fit.sf(50) - fit.sf(500))
    assert fit.failed_share(fit.b_life(5).lower).upper == pytest.approx(0.05, rel=1e-3)
    assert not np.isnan([f([-1, 0, 1e300, np.inf]) for f in (fit.pdf, fit.cdf, fit.sf, fit.hazard)]).any()


def test_one_population_gives_no_confident_mixture():
    with pytest.raises(FitError, match="no second population"):
        fit_life(HARRIS_FAILURES, HARRIS_SUSPENSIONS, "mixture")
    fit, single = (
        fit_life(np.random.default_rng(0).weibull(4, 30), family=family) for family in ("mixture", "weibull")
    )
    assert fit.param("weak_share")[1:] == (0, 1)
    assert fit.b_life(1).lower <= 1.0001 * single.b_life(1).lower
    assert "do not show two populations" in fit.warnings[0]


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(FitError, match="weak population alone"):
        fit_life(WEAK, [700] * 30, "mixture")
    with pytest.raises(FitError, match="6 different ages"):
        fit_life(WEAK[:5], family="mixture")
    with pytest.raises(InputError, match="likelihood bounds"):
        fit_life(FAILURES, family="mixture", bounds="bootstrap")
