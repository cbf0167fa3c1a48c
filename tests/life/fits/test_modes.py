from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.stats import norm

import gptest
from gptest import InputError, fit_life
from gptest.data.lives import from_curves, gather
from gptest.life import fit_modes
from gptest.life.fits.modes import looks_like_modes
from tests import lab

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FAILURES, SUSPENDED = [35, 60, 140, 260, 380, 410, 450, 470, 500, 530], [550] * 6
MODES = ["leak"] * 4 + ["fade"] * 6
FIT = fit_modes(FAILURES, MODES, suspensions=SUSPENDED)


def tabled(**columns):
    return replace(gather(FAILURES, SUSPENDED), conditions=pd.DataFrame(columns))


def test_each_mode_agrees_with_lifelines_and_their_survivals_multiply():
    leak, fade = FIT.modes["leak"], FIT.modes["fade"]
    assert list(leak.params.values()) == pytest.approx([0.650319, 3264.86], rel=1e-4)
    assert list(fade.params.values()) == pytest.approx([6.333892, 578.3408], rel=1e-4)
    median = FIT.b_life(50).value
    assert (leak.sf(median) * fade.sf(median), FIT.sf(median)) == pytest.approx((0.5, 0.5))
    assert FIT.hazard(400) == pytest.approx(leak.hazard(400) + fade.hazard(400))


def test_the_joint_bound_shares_the_drop_in_likelihood_between_the_modes():
    def hazard(angle):
        scores = norm.ppf(0.95) * np.array([np.cos(angle), np.sin(angle)])
        each = zip(FIT.modes.values(), 2 * norm.cdf(scores) - 1, strict=True)
        return sum(np.log1p(-fit.failed_share(450, confidence).upper) for fit, confidence in each)

    most = optimize.minimize_scalar(hazard, bounds=(0.1, 1.4), options={"xatol": 1e-3}).fun
    assert FIT.failed_share(450).upper == pytest.approx(-np.expm1(most), rel=1e-4)


def test_one_mode_is_the_plain_fit_with_its_entry():
    entry = [0] * 8 + [300] * 8
    one = fit_modes(FAILURES, ["fade"] * 10, "lognormal", suspensions=SUSPENDED, entry=entry)
    assert one.b_life(5) == pytest.approx(
        fit_life(FAILURES, SUSPENDED, "lognormal", entry=entry).b_life(5), rel=1e-5
    )


def test_a_column_is_read_as_people_type_it():
    typed = ["leak", "Leak", "leak ", "LEAK", *MODES[4:], *[None] * 6]
    assert fit_modes(tabled(Mode=typed), "mode").b_life(10) == FIT.b_life(10)
    with pytest.raises(InputError, match="1 of the failures have no mode"):
        fit_modes(tabled(mode=[None, *typed[1:]]), "mode")


def test_a_mode_with_only_the_last_failure_has_an_assumed_shape():
    fit = fit_modes(FAILURES, [*MODES[:9], "vent"])
    assert fit.modes["vent"].params == pytest.approx({"shape": 1, "scale": sum(FAILURES)})
    assert any("vent show no shape" in text for text in fit.warnings)
    assert fit.b_life(10).lower < fit.b_life(10).value < fit.b_life(10).upper


def test_modes_are_told_from_groups():
    lives = tabled(how=MODES + ["none"] * 6, batch=["a", "b"] * 8, model=["x", "y"] * 8, cause=["p", "q"] * 8)
    assert [name for name in lives.conditions if looks_like_modes(lives, name)] == ["how", "cause"]


def test_a_recorded_failure_is_a_mode_beside_fade():
    fit = gptest.fit(gptest.read(lab.table()), model="weibull")
    fit.curves = (fit.curves[0].failing(90.5, "short circuit"), *fit.curves[1:])
    both = fit_modes(fit)
    assert {name: len(mode.lives.failures) for name, mode in both.modes.items()} == {
        "fade": 7,
        "short circuit": 1,
    }
    assert both.b_life(10).value < both.modes["fade"].b_life(10).value
    checked = from_curves(fit.curves, intervals=True)[0]
    assert (checked.low[0], checked.high[0]) == (90.5, 90.5)
