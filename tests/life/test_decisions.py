import numpy as np
import pytest
from scipy import stats

import gptest
from gptest import FitError, InputError, fit_life, life
from gptest.data.datasets import HARRIS_FAILURES, HARRIS_SUSPENSIONS
from gptest.life import Weibayes
from tests import lab

TABLE_1 = fit_life(HARRIS_FAILURES, HARRIS_SUSPENSIONS)
GOAL = Weibayes(4.9, 600)


def test_weibayes_plans_the_papers_test():
    assert [GOAL.test_length(5, c) for c in (0.95, 0.68)] == pytest.approx([540.4, 443.7], abs=0.06)
    assert [GOAL.cells_needed(length, 0.95) for length in (541, 540)] == [5, 6]
    assert Weibayes.for_b_life(4.9, 2, 272).scale == pytest.approx(600, rel=0.01)
    assert Weibayes.from_baseline(TABLE_1).b_life(10) == pytest.approx(1.2 * TABLE_1.b_life(10).value)


@pytest.mark.parametrize(
    ("failures", "suspensions", "outcome"),
    [([], [541] * 5, "demonstrated"), ([], [539] * 5, "undecided"), ([200, 250], [260] * 3, "refuted")],
)
def test_weibayes_verdicts(failures, suspensions, outcome):
    assert GOAL.verdict(failures, suspensions, 0.95).outcome == outcome


def test_a_plan_that_allows_failures_passes_however_early_they_come():
    length = GOAL.test_length(8, failures=2)
    assert GOAL.verdict([1, 1], [length] * 6) == ("demonstrated", pytest.approx(0.9), pytest.approx(600))


def test_a_lower_true_shape_weakens_a_long_test():
    table = GOAL.sensitivity([], [541] * 5, 0.95, shapes=[2, 4.9])
    expected = 1 - 0.9 ** (5 * (541 / GOAL.b_life(10)) ** 2)
    assert table["confidence"][0] == pytest.approx(expected)
    assert table["outcome"].tolist() == ["undecided", "demonstrated"]


def test_comparing_large_normal_samples_is_a_z_test():
    a, b = np.random.default_rng(0).normal([[500], [510]], 50, (2, 200))
    found = life.compare(*(fit_life(x, family="normal") for x in (a, b)), target=50)
    error = np.hypot(stats.sem(a), stats.sem(b))
    assert found.difference[1:] == pytest.approx(
        stats.norm.interval(0.9, b.mean() - a.mean(), error), abs=0.1
    )
    assert found.probability == pytest.approx(stats.norm.cdf((b.mean() - a.mean()) / error), abs=0.005)


def test_the_gp_compares_before_any_failure():
    def early(factor):
        lives = {name: factor * value for name, value in lab.LIVES.items()}
        return gptest.fit(gptest.read(lab.table(lives, until=290)))

    assert not early(1).cells["failed"].any()
    assert life.compare(early(1), early(2), 50).probability > 0.8
    with pytest.raises(FitError, match="hierarchical"):
        life.compare(TABLE_1, fit_life([], [300] * 5))


def arrhenius(shapes, count=60):
    rng = np.random.default_rng(1)
    scales = {t: 2000 * np.exp(0.4 / 8.617333e-5 * (1 / (t + 273.15) - 1 / 298.15)) for t in shapes}
    return {t: (scales[t] * rng.weibull(shape, count), []) for t, shape in shapes.items()}


def test_acceleration_leaves_out_the_level_with_another_mode():
    test = life.accelerate(arrhenius({35: 5, 45: 5, 55: 5, 70: 1.5}))
    assert (test.highest_stress, test.p_value < 1e-6) == (55, True)
    assert test.slope(0.99).lower < 0.4 < test.slope(0.99).upper < 0.45
    use = test.at(25)
    assert use.b_life(10, 0.99).lower < 2000 * (-np.log(0.9)) ** 0.2 < use.b_life(10, 0.99).upper
    assert "outside the tested range" in use.warnings[-1]


def test_a_power_law_through_scaled_copies_is_exact():
    groups = {rate: np.array(HARRIS_FAILURES) / rate**1.5 for rate in (1, 2, 4)}
    test = life.accelerate(groups, "power")
    assert (test.slope().value, test.p_value) == pytest.approx((1.5, 1))
    assert test.at(0.25).b_life(10).value == pytest.approx(8 * fit_life(HARRIS_FAILURES).b_life(10).value)


def test_acceleration_gives_one_verdict():
    assert life.accelerate(arrhenius({35: 5, 45: 5})).verdict == "same"
    assert life.accelerate(arrhenius({35: 8, 55: 1.5})).verdict == "changes"
    assert life.accelerate({35: ([500], [600]), 55: HARRIS_FAILURES}).verdict == "unchecked"


def test_lognormal_acceleration_is_least_squares_on_the_logs():
    groups = arrhenius({35: 5, 45: 5, 55: 5})
    x = np.repeat([1 / (8.617333e-5 * (t + 273.15)) for t in groups], 60)
    slope = np.polyfit(x, np.log(np.concatenate([lives for lives, _ in groups.values()])), 1)[0]
    assert life.accelerate(groups, family="lognormal").slope().value == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "hot", "use"), [("temp", 45, 25), ("T (°F)", 113, 77), ("t_k", 318.15, 298.15)]
)
def test_an_assumed_energy_carries_one_temperature(name, hot, use):
    found = life.accelerate({hot: TABLE_1.lives}, name=name, activation_energy=0.4).at(use)
    factor = np.exp(0.4 / 8.617333e-5 * (1 / 298.15 - 1 / 318.15))
    assert found.b_life(10) == pytest.approx(np.multiply(factor, TABLE_1.b_life(10)), rel=1e-5)
    assert "assumed" in found.warnings[0]


def test_a_temperature_that_looks_like_fahrenheit_is_doubted():
    for name, doubted in (("temp", True), ("temp_f", False)):
        found = life.accelerate({140: TABLE_1.lives}, name=name, activation_energy=0.4)
        assert any("taken as °C" in warning for warning in found.warnings) == doubted


def test_an_assumed_energy_is_checked_where_the_data_can():
    assert "speak against" in life.accelerate(arrhenius({35: 5, 55: 5}), activation_energy=0.9).warnings[-1]
    with pytest.raises(InputError, match="activation energy"):
        life.accelerate(arrhenius({35: 5}))


def test_one_level_in_the_mode_cannot_be_extrapolated():
    with pytest.raises(FitError, match="two levels"):
        life.accelerate(arrhenius({35: 8, 55: 1.5})).at(25)


def test_the_warranty_and_its_confidence_are_inverses():
    assert life.longest_warranty(TABLE_1, 5, 0.95) == pytest.approx(199.1, abs=0.06)
    confidence = life.survival_confidence(TABLE_1, 250)
    assert life.longest_warranty(TABLE_1, 5, confidence) == pytest.approx(250, abs=0.01)
    assert life.survival_confidence(TABLE_1, 320.8) == pytest.approx(0.05, abs=0.001)


def test_claims_of_a_large_fleet_have_the_bounds_of_the_share():
    claims = life.expected_claims(TABLE_1, 250, 10**7)
    assert np.divide(claims, 1e7) == pytest.approx(TABLE_1.failed_share(250), rel=0.02)
    assert life.expected_claims(TABLE_1, 250, 10)[1:] == (0, 2)


def test_weibull_cells_in_series_are_weibull():
    shape, scale = TABLE_1.params.values()
    string, expected = life.in_series(TABLE_1, 12), stats.weibull_min(shape, scale=scale / 12 ** (1 / shape))
    assert string.b_life(10).value == pytest.approx(expected.ppf(0.1))
    assert (string.pdf(200), string.failed_share(200).value) == pytest.approx(
        (expected.pdf(200), expected.cdf(200))
    )


def test_second_life_is_each_cells_further_age():
    fit = gptest.fit(gptest.read(lab.table(until=800, every=2)), nominal=1, model="weibull")
    further = np.array(list(lab.LIVES.values())) * (1.5 ** (1 / 1.5) - 1)
    assert life.second_life(fit, 0.7).b_life(50).value == pytest.approx(
        fit_life(further).b_life(50).value, rel=1e-3
    )
    with pytest.raises(InputError, match="after the first"):
        life.second_life(fit, 0.9)
