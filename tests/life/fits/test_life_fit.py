import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from gptest import FitError, InputError, fit_life
from gptest.data.datasets import HARRIS_FAILURES as FAILURES
from gptest.life import compare_families, kaplan_meier, median_ranks
from gptest.life.estimation.many_weibulls import fit_many

pytestmark = pytest.mark.filterwarnings("error")
SUSPENDED = [593] * 4


@pytest.mark.parametrize(
    ("end", "family", "expected", "within"),
    [
        (560, "weibull", [4.9506, 505.23], 2e-5),
        (593, "weibull", [4.4745, 514.28], 2e-5),
        (560, "normal", [464.80, 110.97], 5e-5),
        (593, "normal", [470.38, 119.32], 5e-5),
        (560, "lognormal", [454.71, 0.2662], 2e-4),
        (593, "lognormal", [459.03, 0.2796], 2e-4),
        (560, "weibull3", [2.63, 307.6, 192.9], 1e-3),
        (593, "weibull3", [2.05, 281.8, 224.3], 1e-3),
    ],
)
def test_the_parameters_of_table_1(end, family, expected, within):
    assert list(fit_life(FAILURES, [end] * 4, family).params.values()) == pytest.approx(expected, rel=within)


@pytest.mark.parametrize(
    ("end", "lives", "interval"),
    [
        (560, [199.5, 229.7, 277.3, 320.7], (213.5, 330.4)),
        (593, [184.0, 215.0, 264.8, 311.0], (199.1, 320.8)),
    ],
)
def test_the_b_lives_of_table_1(end, lives, interval):
    fit = fit_life(FAILURES, [end] * 4)
    assert [fit.b_life(p).value for p in (1, 2, 5, 10)] == pytest.approx(lives, abs=0.06)
    assert fit.b_life(5)[1:] == pytest.approx(interval, abs=0.06)
    assert fit.warnings == ()


def test_rank_regression_has_the_papers_line_and_not_its_interval():
    fit = fit_life(FAILURES, SUSPENDED, method="mrr")
    assert (fit.params["shape"], fit.r_squared) == pytest.approx((4.543, 0.964), abs=6e-4)
    assert fit.param("shape")[1:] == pytest.approx(fit_life(FAILURES, SUSPENDED).param("shape")[1:])
    three = fit_life(FAILURES, SUSPENDED, "weibull3", "mrr").params
    assert (three["shape"], three["location"]) == pytest.approx((2.3, 185), rel=0.01)


def test_ranks_are_adjusted_for_suspensions():
    assert median_ranks(FAILURES, SUSPENDED)["share"].round(3).tolist()[:3] == [0.029, 0.070, 0.111]
    # By hand: after the suspension each of the 3 remaining cells adds (6 - 1) / (1 + 3).
    assert median_ranks([10, 30, 40, 50], [20])["rank"].tolist() == pytest.approx([1, 2.25, 3.5, 4.75])


def test_kaplan_meier_agrees_with_scipy():
    suspended = [300, 341, 420, *SUSPENDED]
    ours, theirs = (
        kaplan_meier(FAILURES, suspended),
        stats.ecdf(stats.CensoredData(FAILURES, right=suspended)).sf,
    )
    bounds = theirs.confidence_interval(0.9, method="log-log")
    assert ours["survival"].to_numpy() == pytest.approx(theirs.evaluate(ours["age"]))
    assert ours["lower"].to_numpy() == pytest.approx(bounds.low.evaluate(ours["age"]))


@pytest.mark.parametrize(
    ("failures", "suspensions", "expected"),
    [
        ([2, *[8] * 9, *[9] * 5, *[20] * 10], [20] * 75, [1.80936, 40.0725]),
        ([1, 2, 3, 4, 5], [6] * 100, [1.21554, 71.832]),
    ],
)
def test_heavy_censoring_is_fitted_and_marked(failures, suspensions, expected):
    fit = fit_life(failures, suspensions)
    assert list(fit.params.values()) == pytest.approx(expected, rel=1e-5)
    assert fit.extrapolates
    assert "extrapolation" in fit.warnings[0]


def test_one_last_failure_needs_a_fixed_shape():
    with pytest.raises(FitError, match=r"no finite shape.*shape="):
        fit_life([500], [300, 400])
    scale = fit_life([500], [300, 400], shape=3).params["scale"]
    assert scale == pytest.approx((300**3 + 400**3 + 500**3) ** (1 / 3))


def test_no_failure_gives_only_a_lower_bound():
    value, lower, upper = fit_life([], [540.44] * 5, shape=4.9).param("scale")
    assert (value, upper) == (np.inf, np.inf)
    assert lower == pytest.approx(600, rel=1e-4)
    cautious = fit_life([], [300] * 24)
    assert cautious.b_life(50).lower == 300
    assert cautious.failed_share(301).upper == 1
    assert "shape 1" in cautious.warnings[0]


@pytest.mark.parametrize("family", ["weibull", "weibull3", "lognormal", "normal"])
@pytest.mark.parametrize("factor", [1e-6, 1.5 * 3600, 1e12])
def test_the_unit_of_age_does_not_matter(family, factor):
    scaled = fit_life(np.multiply(FAILURES, factor), np.multiply(SUSPENDED, factor), family).b_life(5)
    assert np.divide(scaled, factor) == pytest.approx(
        fit_life(FAILURES, SUSPENDED, family).b_life(5), rel=1e-5
    )


@pytest.mark.parametrize(("family", "peer"), [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)])
def test_failures_between_check_ups_agree_with_scipy(family, peer):
    between = [(age // 300 * 300, age // 300 * 300 + 300) for age in FAILURES[:5]]
    between += [(age // 50 * 50, age // 50 * 50 + 50) for age in FAILURES[5:15]]
    ours = fit_life(FAILURES[15:], SUSPENDED, family, intervals=between)
    theirs = peer(*peer.fit(stats.CensoredData(FAILURES[15:], right=SUSPENDED, interval=between), floc=0))
    ages = np.array([200.0, 400, 600])
    assert ours.cdf(ages) == pytest.approx(theirs.cdf(ages), rel=2e-3)
    assert ours.hazard(ages) == pytest.approx(theirs.pdf(ages) / theirs.sf(ages), rel=2e-3)


def test_likelihood_bounds_agree_with_a_plain_profile():
    fit = fit_life(FAILURES, SUSPENDED)

    def profile(shape):
        def cost(scale):
            life = stats.weibull_min(shape, scale=scale)
            return -life.logpdf(FAILURES).sum() - life.logsf(SUSPENDED).sum()

        return -optimize.minimize_scalar(cost, bounds=(300, 900)).fun

    for shape in fit.param("shape", 0.95)[1:]:
        assert 2 * (fit.log_likelihood - profile(shape)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert fit.failed_share(fit.b_life(5).lower).upper == pytest.approx(0.05, rel=1e-4)


def test_fisher_and_bootstrap_bounds_of_a_complete_normal_sample_are_the_textbook_ones():
    mean, error = np.mean(FAILURES), np.std(FAILURES) / 20**0.5
    fisher = fit_life(FAILURES, family="normal", bounds="fisher").param("mean")
    assert fisher[1:] == pytest.approx(stats.norm.interval(0.9, mean, error))
    drawn = fit_life(FAILURES, family="normal", bounds="bootstrap").param("mean")
    assert drawn[1:] == pytest.approx(stats.t.interval(0.9, 19, mean, stats.sem(FAILURES)), abs=3)


def test_the_correction_removes_the_bias_of_the_shape():
    samples = np.random.default_rng(0).weibull(3, (4000, 8))
    shapes = fit_many(np.log(samples), samples > 0)[1]
    factor = fit_life(samples[0], unbias=True).params["shape"] / shapes[0]
    assert shapes.mean() > 3.5
    assert factor * shapes.mean() == pytest.approx(3, rel=0.03)


def test_doubtful_fits_warn():
    assert "rules out any failure before 224" in fit_life(FAILURES, SUSPENDED, "weibull3").warnings[0]
    rng = np.random.default_rng(0)
    assert (
        "two failure modes" in fit_life(np.r_[100 * rng.weibull(3, 10), 600 * rng.weibull(6, 30)]).warnings[0]
    )
    assert sum(bool(fit_life(rng.weibull(3, 30)).warnings) for _ in range(100)) <= 5


def test_the_comparison_finds_the_family():
    lives = np.random.default_rng(0).lognormal(6, 0.6, 400)
    table = compare_families(lives).set_index("family")
    assert table.index[0] == "lognormal"
    assert table.loc["lognormal", "log_likelihood"] == pytest.approx(
        stats.lognorm.logpdf(lives, *stats.lognorm.fit(lives, floc=0)).sum()
    )


@pytest.mark.parametrize("family", ["weibull", "weibull3", "lognormal", "normal"])
def test_the_functions_of_age_agree_with_each_other(family):
    fit = pickle.loads(pickle.dumps(fit_life(FAILURES, SUSPENDED, family)))
    assert integrate.quad(fit.pdf, 300, 500)[0] == pytest.approx(fit.sf(300) - fit.sf(500))
    assert fit.cdf(fit.b_life(10).value) == pytest.approx(0.1)
    assert not np.isnan([f([-1, 0, 1e300, np.inf]) for f in (fit.pdf, fit.cdf, fit.sf, fit.hazard)]).any()


@pytest.mark.parametrize("bad", [0, -5, np.nan, np.inf])
def test_a_bad_life_names_its_row(bad):
    with pytest.raises(InputError, match="failures, row 2"):
        fit_life([100, bad, 300])


AGES = st.lists(st.one_of(st.integers(1, 9).map(float), st.floats(1e-3, 1e9)), max_size=6)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(AGES, AGES, AGES, st.sampled_from(["weibull", "lognormal", "normal"]))
def test_any_lives_give_an_ordered_interval_or_our_error(failures, suspensions, checks, family):
    try:
        fit = fit_life(failures, suspensions, family, intervals=[(age // 2, age) for age in checks])
    except (FitError, InputError):
        return
    for value, lower, upper in (fit.b_life(10), fit.failed_share(5), *map(fit.param, fit.params)):
        assert 0 <= lower <= value <= upper
