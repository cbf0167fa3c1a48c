"""The literal references are from lifelines 0.30 and SurPyval, on the same lives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from gptest import FitError, InputError, fit_life, life
from gptest.data.lives import gather
from gptest.report import plot_cdf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FAILURES, SUSPENDED = [250, 380, 470, 560, 580, 640, 700, 690, 760], [800, 800]
ENTRY = [0, 0, 0, 0, 500, 500, 500, 600, 600, 600, 600]
LATE = gather(FAILURES, SUSPENDED, entry=ENTRY)


def field(count, seed=0, new=0.3, scale=500):
    """Weibull cells of shape 3, most of which were first seen at an age that many others had not reached."""
    rng = np.random.default_rng(seed)
    entry = scale * rng.uniform(0.2, 1, count) * (rng.random(count) > new)
    return gather(scale * ((entry / scale) ** 3 + rng.exponential(size=count)) ** (1 / 3), entry=entry)


@pytest.mark.parametrize(
    ("family", "expected", "height"),
    [
        ("weibull", [2.426546, 530.0878], -57.435652),
        ("lognormal", [np.exp(6.062026), 0.404513], -57.052866),
        ("normal", [475.1106, 214.0216], -57.670883),
    ],
)
def test_each_family_agrees_with_its_peer(family, expected, height):
    fit = fit_life(FAILURES, SUSPENDED, family, entry=ENTRY)
    assert list(fit.params.values()) == pytest.approx(expected, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-5)


def test_check_ups_and_fisher_bounds_agree_with_lifelines():
    between = [(200, 300), (350, 400), (550, 600), (600, 700), (650, 750)]
    fit = fit_life([], [800, 800], intervals=between, entry=[600, 0, 0, 0, 500, 500, 600])
    assert list(fit.params.values()) == pytest.approx([1.930127, 540.7900], rel=1e-4)
    shape, _, upper = fit_life(LATE, bounds="fisher").param("shape")
    assert shape * np.log(upper / shape) / stats.norm.ppf(0.95) == pytest.approx(0.786079, rel=1e-3)


def test_kaplan_meier_agrees_with_lifelines():
    steps = life.kaplan_meier(LATE)
    assert steps["survival"][2:6].tolist() == pytest.approx([0.25, 0.1875, 0.125, 0.104167], abs=1e-6)
    assert steps.iloc[-1, -2:].tolist() == pytest.approx([0.003098, 0.174072], abs=1e-6)


def test_likelihood_bounds_agree_with_a_plain_profile():
    fit = fit_life(LATE)

    def cost(shape, b10):
        peer = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
        return peer.logsf(ENTRY).sum() - peer.logpdf(FAILURES).sum() - peer.logsf(SUSPENDED).sum()

    for b10 in fit.b_life(10)[1:]:
        least = optimize.minimize_scalar(cost, bounds=(0.3, 8), args=(b10,)).fun
        assert 2 * (fit.log_likelihood + least) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "mrr"}, {"family": "weibull3"}])
def test_every_method_finds_the_truth_that_ignoring_entry_misses(options):
    lives, true = field(1500), 500 * np.log(2) ** (1 / 3)
    assert fit_life(lives, **options).cdf(true) == pytest.approx(0.5, abs=0.03)
    assert fit_life(lives.failures, **options).cdf(true) < 0.4


def test_the_bootstrap_repeats_the_late_entry():
    lives = field(150).until(650)
    drawn, profiled = (fit_life(lives, bounds=bounds).b_life(10) for bounds in ("bootstrap", "likelihood"))
    assert drawn == pytest.approx(profiled, rel=0.04)


def test_the_plot_is_not_called_curved_for_its_entry_alone():
    assert not any(fit_life(field(200, seed)).warnings for seed in range(5))


def test_until_leaves_out_cells_that_had_not_entered():
    assert LATE.until(500).entry.tolist() == [0] * 4
    assert LATE.until(590).suspensions.tolist() == [590] * 2
    with pytest.raises(InputError, match="No cell had been watched"):
        gather([700], entry=600).until(300)


def test_only_watched_age_counts_towards_a_bound():
    exposure = (500**3 - 400**3) ** (1 / 3)
    late, goal = gather([], [500] * 8, entry=400), life.Weibayes(3, 450)
    assert goal.verdict(late)[1:] == pytest.approx(goal.verdict([], [exposure] * 8)[1:])
    assert fit_life(late, shape=3).b_life(10) == pytest.approx(
        fit_life([], [exposure] * 8, shape=3).b_life(10)
    )


def test_acceleration_keeps_the_entry():
    test = life.accelerate({1: field(60), 2: field(60, scale=250)}, "power")
    assert test.at(1).b_life(10).value == pytest.approx(fit_life(field(60)).b_life(10).value, rel=1e-5)


def test_when_all_entered_late_the_fit_says_so_and_the_steps_start_on_it():
    fit = fit_life(lives := field(60, new=0))
    assert "No cell was watched from age 0" in fit.warnings[0]
    steps = next(line for line in plot_cdf(fit).lines if line.get_label() == "Kaplan-Meier")
    assert steps.get_xydata()[0] == pytest.approx([lives.entry.min(), 100 * fit.cdf(lives.entry.min())])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_life([100, 200], entry=[0, 300]), "counts from age 0"),
        (lambda: fit_life([100, 200], [300], entry=[0, 50]), "2 ages for 3 cells"),
        (lambda: fit_life(LATE, entry=0), "already hold"),
        (lambda: fit_life([], [300], entry=300), "No cell has aged"),
        (lambda: fit_life(field(20, new=0), method="mrr"), "cannot be ranked"),
        (lambda: fit_life([501, 502, 504, 510, 560], [5000] * 5, entry=500), "hardly any cell"),
        (lambda: life.sudden_death(LATE), "entered late"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises((InputError, FitError), match=message):
        call()


CELLS = st.lists(
    st.tuples(st.floats(1, 1e4), st.sampled_from([0, 0.3, 0.9, 0.999]), st.booleans()), min_size=1, max_size=7
)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(CELLS, st.sampled_from(["weibull", "lognormal", "normal"]))
def test_any_lives_give_ordered_intervals_or_our_error(cells, family):
    ages, shares, failed = map(np.array, zip(*sorted(cells, key=lambda cell: not cell[2]), strict=True))
    try:
        fit = fit_life(ages[failed], ages[~failed], family, entry=ages * shares)
        found = [fit.b_life(10), fit.mean_life(), fit.given(ages.min()).b_life(50)]
    except FitError:
        return
    assert all(0 <= lower <= value <= upper for value, lower, upper in found)
