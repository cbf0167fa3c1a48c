import numpy as np
import pytest

import gptest
from tests.gp.populations import lives_of, table

CELSIUS = np.repeat([25.0, 40.0, 55.0], 10)
B10 = 500 * (-np.log(0.9)) ** (1 / 8)


def slower(celsius):
    """Life at a temperature over that at 25 °C, for 0.4 eV."""
    return np.exp(0.4 / 8.617333e-5 * (1 / (celsius + 273.15) - 1 / 298.15))


def cells_of(factors, **conditions):
    return gptest.read(table(lives_of(len(factors), shape=8) * factors, every=5, **conditions))


@pytest.fixture(scope="module")
def arrhenius():
    cells = cells_of(slower(CELSIUS), temperature_c=CELSIUS).until(400)
    return gptest.fit(cells, nominal=1, covariates=["temperature_c"], trend={"temperature_c": "arrhenius"})


def test_the_activation_energy_and_an_untested_temperature_are_recovered(arrhenius):
    energy = arrhenius.trend("temperature_c")
    assert 0.3 < energy.lower < 0.4 < energy.upper < 0.5
    there = arrhenius.at(temperature_c=32)
    assert there.b_life(10).lower < B10 * slower(32) < there.b_life(10).upper
    assert there.warnings == ()


def test_outside_the_tested_range_it_warns_and_widens(arrhenius):
    inside, outside = (arrhenius.at(temperature_c=t) for t in (40, 0))
    assert "outside the tested range" in outside.warnings[-1]
    assert np.log(outside.b_life_draws(10)).std() > 1.3 * np.log(inside.b_life_draws(10)).std()


def test_the_joint_fit_says_that_it_is_a_mix(arrhenius):
    assert "mix of the tested conditions" in arrhenius.warnings[-1]
    assert arrhenius.conditions.temperature_c.tolist() == [25, 40, 55]


def test_a_cell_near_the_use_condition_teaches_most(arrhenius):
    ranked = arrhenius.rank_conditions(
        [{"temperature_c": t} for t in (55, 15, 40)], use={"temperature_c": 15}
    )
    assert ranked.temperature_c[0] == 15
    assert ranked.gain.is_monotonic_decreasing
    assert (ranked.gain >= 0).all()


def test_a_power_law_beside_a_category():
    rate, maker = np.tile([1.0, 2.0, 4.0], 10), np.repeat(["x", "y"], 15)
    cells = cells_of(np.where(maker == "x", 1, 1.5) / rate**0.7, rate=rate, maker=maker)
    fit = gptest.fit(cells, nominal=1, covariates=["rate", "maker"], trend={"rate": "power"})
    assert fit.trend("rate").value == pytest.approx(0.7, abs=0.12)
    x, y, other = (fit.at(rate=2, maker=name) for name in "xyz")
    assert y.b_life(50).value / x.b_life(50).value == pytest.approx(1.5, rel=0.15)
    assert "was not tested" in other.warnings[-1]
    assert other.b_life(50).lower < x.b_life(50).lower


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariates": ["temperature"]}, "temperature_c"),
        ({"covariates": ["lot"]}, "same lot"),
        ({"covariates": ["temperature_c"], "trend": {"temperature_c": "arhenius"}}, "arrhenius"),
        ({"covariates": ["chamber"], "trend": {"chamber": "arrhenius"}}, "reads °C"),
        ({"trend": {"temperature_c": "power"}}, "covariate"),
    ],
)
def test_bad_covariates_name_the_cause(options, cause):
    cells = cells_of(slower(CELSIUS), temperature_c=CELSIUS, chamber=CELSIUS + 273, lot=["a"] * 30)
    with pytest.raises(gptest.InputError, match=cause):
        gptest.fit(cells, **options)


@pytest.mark.parametrize("condition", [{}, {"temp": 30}, {"temperature_c": "warm"}])
def test_a_bad_condition_names_the_covariate(arrhenius, condition):
    with pytest.raises(gptest.InputError, match="temperature_c"):
        arrhenius.at(**condition)


def test_a_condition_with_a_wider_spread_gets_its_own():
    lives = 500 * np.exp(np.random.default_rng(0).normal(size=40) * np.repeat([0.05, 0.3], 20))
    cells = gptest.read(table(lives, maker=np.repeat(["tight", "loose"], 20)))
    joint = gptest.fit(cells, nominal=1, covariates=["maker"])
    for maker, own in (("tight", lives[:20]), ("loose", lives[20:])):
        assert joint.at(maker=maker).b_life(10).value == pytest.approx(np.quantile(own, 0.1), rel=0.1)


def test_a_small_group_that_defies_the_trend_overrules_it():
    temperatures = np.repeat([25, 35, 45], [15, 3, 15])
    lives = lives_of(33, shape=12) * np.repeat([2, 1.8, 0.5], [15, 3, 15])
    options = {"covariates": ["temperature_c"], "trend": {"temperature_c": "arrhenius"}}
    there = gptest.fit(gptest.read(table(lives, temperature_c=temperatures)), **options).at(temperature_c=35)
    assert there.b_life(50).value == pytest.approx(np.median(lives[15:18]), rel=0.1)
    assert "do not follow the trend" in " ".join(there.warnings)
