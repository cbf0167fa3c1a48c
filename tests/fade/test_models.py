import numpy as np
import pandas as pd
import pytest

import gptest
from gptest import InputError, fade
from gptest.fade import DutyCycle, Markov, ModifiedMarkov, RateLaw, Smith

KNEE = Smith(b1=-0.002, b2=-5e-5, c0=1.2, c2=-4e-4)
BLOCKS = [(ModifiedMarkov.published("B8"), 32), (ModifiedMarkov.published("B2"), 30)]


def stepped(models, steps):
    living, sleeping, curve = 1.005, 1.1, [1.005]
    for n in range(1, steps + 1):
        m = models[(n - 1) % len(models)]
        living, sleeping = living * (1 - m.a * (n / m.d) ** m.e - m.b) + m.c * sleeping, sleeping * (1 - m.c)
        curve.append(living)
    return curve


def one_cell(model, end, noise=0.0005):
    cycles = np.linspace(0, end, 120).round()
    values = model(cycles) + noise * np.random.default_rng(0).normal(size=len(cycles))
    return gptest.read(pd.DataFrame({"cell": "a", "cycle": cycles, "capacity": values}))


def test_the_lives_of_the_published_cells():
    lives = [ModifiedMarkov.published(f"B{i}").life() for i in range(1, 9)]
    assert lives == [9771, 8408, 7433, 5917, 9766, 11908, 7931, 6257]
    assert (DutyCycle(BLOCKS).life(), DutyCycle(BLOCKS).life(0.78)) == (6531, 6588)


def test_the_chain_equals_its_loop():
    models = [model for model, count in BLOCKS for _ in range(count)]
    assert DutyCycle(BLOCKS)(np.arange(7001)) == pytest.approx(stepped(models, 7000), rel=1e-10)
    assert BLOCKS[0][0](1e5) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("b", "c"), [(2e-3, 1e-3), (1e-3, 2e-3), (1e-3, 1e-3), (1e-3, 0)])
def test_the_closed_form_equals_the_loop(b, c):
    assert Markov(b, c)(np.arange(501)) == pytest.approx(stepped([ModifiedMarkov(0, b, c, 1, 1)], 500))


def test_averaging_over_uncertainty_brackets_the_plain_life():
    assert fade.duty_cycle_life(BLOCKS, scatter=0) == (6531, 6531, 6531)
    value, lower, upper = fade.duty_cycle_life(BLOCKS)
    assert 6000 < lower < value < 6531 < upper < 7000


def test_throughput_and_equivalent_cycles():
    assert fade.ah_throughput([0, 1, 1, 3], [2, 2, -1, -1])[-1] == 4
    assert fade.equivalent_cycles([8, 10], 0.8).tolist() == pytest.approx([32, 40])
    with pytest.raises(InputError, match="share"):
        fade.equivalent_cycles(10, 60)


def test_smith_is_the_lesser_of_two_lines():
    assert KNEE([100, 900]) == pytest.approx([1 - 0.02 - 0.005, 1.2 - 0.36])
    assert KNEE.life(0.8) == pytest.approx(1000)
    assert KNEE.lithium(KNEE.knee) == pytest.approx(KNEE.sites(KNEE.knee))
    assert (Smith(b2=-1e-4).knee, Smith().life()) == (np.inf, np.inf)


def test_the_knee_regime_begins_at_the_knee():
    cycles, noise = np.arange(1100.0), 0.001 * np.random.default_rng(0).normal(size=1100)
    assert cycles[fade.knee_regime(cycles, KNEE(cycles) + noise)][0] == pytest.approx(KNEE.knee, abs=40)
    for smooth in (Smith(b1=-0.005), Smith(b2=-2e-4)):
        assert not fade.knee_regime(cycles, smooth(cycles) + noise).any()


def test_a_fit_recovers_smiths_parameters_and_beats_the_others():
    fits = [fade.fit_fade(one_cell(KNEE, 1100), name, nominal=1) for name in ("markov", "smith")]
    params = fits[1].params
    assert params.loc[["b1", "c0", "c2"], "value"].tolist() == pytest.approx([-0.002, 1.2, -4e-4], rel=0.1)
    assert fits[1].life(confidence=0.99).lower < 1000 < fits[1].life(confidence=0.99).upper
    assert fade.compare_models(fits)["model"][0] == "smith"


def test_a_knee_that_is_not_in_the_data_is_undetermined():
    fit = fade.fit_fade(one_cell(KNEE, 500), nominal=1)
    assert fit.params.loc[["c0", "c2", "z"], "status"].tolist() == ["undetermined", "undetermined", "held"]
    assert "extrapolates" in " ".join(fit.warnings)


def test_a_fit_recovers_a_modified_markov_curve():
    true = ModifiedMarkov(2e-3, 9e-4, 8e-4, 600, 17)
    fit = fade.fit_fade(one_cell(true, 640), "modified-markov", nominal=1)
    assert (fit.life().value, fit.model.e) == pytest.approx((true.life(), 17), rel=0.1)
    assert fade.duty_cycle_life([(fit, 1)]).value == pytest.approx(true.life(), abs=5)


def test_the_rate_law_at_and_off_its_reference():
    law = RateLaw(c2_ref=-1e-4)
    assert list(law.shares().values()) == pytest.approx([0.83, 0.04, 0, 0.13])
    assert law.model().life(0.8) == pytest.approx(2000)
    x = (1 / 273.15 - 1 / 296.15) / 8.314462618
    expected = np.exp(-49_000 * x) * (0.83 * 0.5 + 0.04) + 0.13 * np.exp(43_321 * x) * 2 * 4**0.5
    assert law.rate(temperature_c=0, dod=0.5, c_rate=2, pulse=4) == pytest.approx(-1e-4 * expected)
    with pytest.raises(InputError, match="dod"):
        law.rate(dod=80)


def rates(law, **stresses):
    table = pd.MultiIndex.from_product(stresses.values(), names=list(stresses)).to_frame(index=False)
    noise = np.exp(0.01 * np.random.default_rng(0).normal(size=len(table)))
    return table.assign(c2=[law.rate(**row) for row in table.to_dict("records")] * noise)


def test_the_rate_law_is_recovered_from_rich_conditions_and_not_from_poor_ones():
    true = RateLaw(c2_ref=-2e-4, m2=0.2, m4=0.3, ea_binder=30_000)
    rich = rates(true, temperature_c=[0, 25, 50], dod=[0.3, 1], swing=[0.2, 2], c_rate=[0.5, 3])
    law = fade.fit_rate_law(rich).law
    assert (law.c2_ref, law.m2, law.m4, law.ea_binder) == pytest.approx((-2e-4, 0.2, 0.3, 30_000), rel=0.05)
    poor = fade.fit_rate_law(rates(true, temperature_c=[23] * 3, c_rate=[0.5, 3]))
    assert poor.params.loc[["m2", "ea_binder"], "status"].tolist() == ["undetermined"] * 2
    assert "ea_binder" in poor.warnings[0]


def test_local_rates_are_the_slope_past_the_knee():
    assert fade.local_rates(one_cell(KNEE, 1100), nominal=1)["c2"][0] == pytest.approx(-4e-4, rel=0.03)


@pytest.mark.parametrize("model", ["hierarchical", "pooled"])
def test_a_fade_model_serves_as_a_prior_mean(model):
    cells = fade.simulate(KNEE, 12, spread=0.1, every=20, until=450).cells
    assert gptest.fit(cells, nominal=1, model=model, mean=KNEE).b_life(50).value == pytest.approx(
        1000, rel=0.2
    )
