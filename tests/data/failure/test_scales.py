import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gptest
from gptest.data import FailureRule

RULES = [FailureRule(), FailureRule(nominal=2.0), FailureRule(limit=1.6)]
each_record = pytest.mark.parametrize("every", [1, 50])
each_rule = pytest.mark.parametrize("rule", RULES, ids=str)


def line(last, every):
    """Falls from 2 to 1.6 at cycle 400."""
    x = np.arange(0.0, last + 1, every)
    return x, 2 - x / 1000


def curves_of(rule, *records):
    frames = [pd.DataFrame({"cell": f"c{i}", "cycle": x, "capacity": y}) for i, (x, y) in enumerate(records)]
    return rule.curves(gptest.Cells(pd.concat(frames)))


@each_rule
@each_record
@pytest.mark.parametrize("left", [0, 0.002])
@pytest.mark.parametrize("readings", [1, 2, 4])
def test_zeros_to_the_end_are_a_sudden_failure(rule, every, left, readings):
    x, y = line(500, every)
    y[readings:] = left
    curve = rule.curve("a", x, y)
    assert (curve.failed, curve.cause) == (True, "sudden loss of capacity")
    assert x[readings - 1] < curve.life <= x[readings]
    assert curve.fade.max() < 1
    assert "zero" in rule.review([curve])[0]


@each_rule
@each_record
def test_one_last_zero_is_unconfirmed(rule, every):
    x, y = line(300, every)
    y[-1] = 0
    curve = rule.curve("a", x, y)
    assert (curve.failed, curve.life, curve.unconfirmed) == (False, x[-2], 1)
    assert rule.curve("a", x, y, last_drop=True).failed


def test_one_check_up_of_zero_is_unconfirmed_beside_older_cells_too():
    x, y = line(200, 50)
    y[-1] = 0
    curves = curves_of(RULES[0], (x, y), line(300, 50))
    assert not curves[0].failed
    assert "--last-drop" in RULES[0].review(curves)[0]


@each_rule
@pytest.mark.parametrize(("every", "first", "count"), [(1, 0, 7), (1, 100, 150), (50, 1, 1), (50, 2, 3)])
def test_zeros_that_recover_are_a_drop_out(rule, every, first, count):
    x, y = line(500, every)
    y[first : first + count] = 0
    curve = rule.curve("a", x, y)
    assert (curve.life, curve.dropped, curve.cause) == (pytest.approx(400, rel=0.02), count, "")


@each_record
def test_zeros_after_a_failure_by_fade_change_nothing(every):
    x, y = line(700, every)
    y[x > 500] = 0
    curve = RULES[1].curve("a", x, y)
    assert (curve.life, curve.cause) == (pytest.approx(400), "")


def test_zeros_in_every_cell_at_once_are_the_tests():
    x, y = line(200, 1)
    curves = curves_of(RULES[0], *4 * [(x, y * (x < 150))])
    assert [(c.failed, c.life) for c in curves] == 4 * [(False, 149)]


def test_zeros_are_no_failure_of_a_rising_metric():
    x, y = line(300, 10)
    curve = FailureRule(1.2).curve("a", x, (4 - y) * (x < 200))
    assert (curve.failed, curve.life) == (False, 190)


@each_rule
def test_a_cell_that_never_worked_stops_no_other(rule):
    x, y = line(500, 1)
    curves = curves_of(rule, (x + 1, 0 * y), (x, y))
    assert [c.life for c in curves] == [1, pytest.approx(400, rel=0.01)]
    assert "c0" in rule.review(curves)[0]


@each_rule
@pytest.mark.parametrize("ages", [np.arange(1.0, 600), np.r_[1.0, 2, 3, 10:600:50]], ids=["log", "check-ups"])
@pytest.mark.parametrize("factor", [1000, 0.001, 50, 0.5, 2, 75])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_first_readings_on_another_scale_are_not_the_reference(rule, ages, factor, count):
    y = 2 - 0.4 * (ages / 400) ** 2
    y[:count] *= factor
    curve = rule.curve("a", ages, y)
    assert (curve.life, curve.cause) == (pytest.approx(400, rel=0.01), "")
    assert "scale" in " ".join(rule.review([curve]))


@each_record
def test_a_change_of_unit_is_no_failure_at_any_age(every):
    x, y = line(500, every)
    y[x < 250] *= 1000
    for rule in (*RULES, FailureRule(nominal=2000)):
        assert rule.curve("a", x, y).life == pytest.approx(400, rel=0.01)


@each_rule
@each_record
@pytest.mark.parametrize("readings", [1, 3])
def test_an_early_collapse_is_no_other_scale(rule, every, readings):
    x, y = line(500, every)
    curve = curves_of(rule, (x, np.where(x < x[readings], y, 0.3 * y)), *3 * [(x, y)])[0]
    assert curve.failed
    assert curve.life <= x[readings]


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0.001, 0.3, 0.9, 0.97, 1, 1.03, 1000]), st.integers(1, 12)), min_size=1
    ),
    st.sampled_from([1, 40]),
    st.sampled_from(RULES),
)
def test_any_patchwork_of_scales_gives_sound_curves(patches, every, rule):
    factors = np.repeat(*zip(*patches, strict=True))
    x = every * np.arange(1.0, len(factors) + 1)
    y = (2 - x / x[-1] / 3) * factors
    for curve in curves_of(rule, (x, y), (x, 1.01 * y), (x + 7, y), (x, 0.99 * y)):
        assert 0 < curve.life <= x[-1] + 7
        assert curve.last_good <= curve.life
        assert curve.failed or curve.life == curve.x[-1]
        assert len(curve.x) == len(curve.values) == np.isfinite(curve.fade).sum() > 0


def doubled(every, first, last):
    """Four cells that fail at 400. The first reads twice its capacity from `first` to `last`."""
    x = np.arange(0.0, 601, every)
    cells = [pd.DataFrame({"cell": name, "cycle": x, "capacity": 2 - x / 1000}) for name in "abcd"]
    cells[0].loc[(x >= first) & (x <= last), "capacity"] *= 2
    return gptest.Cells(pd.concat(cells))


@each_record
@each_rule
@pytest.mark.parametrize(("first", "last", "leap"), [(200, 600, 200), (150, 350, 150), (0, 249, 250)])
def test_a_capacity_that_doubles_or_halves_back_is_a_question(rule, every, first, last, leap):
    cells = doubled(every, first, last)
    if (first, every) == (0, 50) and rule != RULES[0]:
        # A few check-ups far from the nominal or limit are first readings on another scale.
        assert rule.curves(cells)[0].life == pytest.approx(400)
        return
    with pytest.raises(gptest.InputError, match=f'Cell a: .* age of {leap},.*--where "cell!=a"'):
        rule.review(rule.curves(cells))
    assert rule.review(rule.curves(gptest.read(cells, where={"cell!": "a"}))) == []


@each_record
@pytest.mark.parametrize(("first", "last"), [(200, 204), (500, 600)])
def test_a_brief_doubling_or_one_after_the_failure_leaves_the_life(every, first, last):
    curves = RULES[1].curves(doubled(every, first, last))
    assert curves[0].life == pytest.approx(400, abs=2)
    assert RULES[1].review(curves)


@each_rule
def test_a_recorded_failure_counts_in_a_cell_with_no_reading(rule):
    frame = doubled(50, 1, 0).to_frame()
    frame.loc[len(frame)] = ["b2", 3, np.nan]
    curves = rule.curves(gptest.Cells(frame, failures={"b2": (3, "short")}))
    assert [(c.name, c.failed, round(c.life)) for c in curves[1:4]] == [
        ("b", True, 400),
        ("b2", True, 3),
        ("c", True, 400),
    ]


def test_a_comparison_is_not_taken_for_an_equality():
    with pytest.raises(gptest.InputError, match="Cannot select by cycle>="):
        doubled(50, 1, 0).where(**{"cycle>": 100})


@each_rule
@pytest.mark.parametrize("at", [1, 7])
def test_a_spike_among_the_first_readings_is_no_new_scale(rule, at):
    x = np.arange(600.0)
    assert rule.curve("a", x, np.where(x == at, 9999, 2 - x / 1000)).life == pytest.approx(400, abs=4)


def test_a_code_for_no_reading_and_a_rising_metric_get_a_warning():
    x = np.arange(1.0, 200)
    for y, text in ((np.where(x > 150, -999, 2 - x / 1000), "fall to zero"), (x / 10, "threshold above 1")):
        assert text in RULES[0].review([RULES[0].curve("a", x, y)])[0]
