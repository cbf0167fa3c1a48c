import numpy as np
import pytest

import gptest
from gptest.data import FailureRule
from gptest.fade import simulate

RULE = FailureRule()
RECOVERIES = {
    "decays": lambda t: 0.03 * np.exp(-t / 10),
    "ebbs": lambda t: 0.03 * (1 - t / 15).clip(min=0),
    "hump": lambda t: 0.03 * (t < 20),
    "lasts": lambda t: 0.03 + 0 * t,
}
DIPS = {"dip": lambda t: -0.04 * (t < 20), "dip that decays": lambda t: -0.04 * np.exp(-t / 10)}
EVENTS = {**RECOVERIES, **DIPS, "loss": lambda t: -0.03 + 0 * t}


def disturbed(event, after, apart=0, every=1, cells=8):
    """Simulated cells that start `apart`, without and with an event at the first one's cycle 250."""
    frame = simulate("knee", cells, life=600, spread=0.1, every=every, seed=1).cells.to_frame()
    since = frame["cycle"] - 250 + apart * frame["cell"].factorize()[0]
    frame, since = frame[since <= after].drop(columns="simulated"), since[since <= after]
    change = (since >= 0) * event(since.clip(lower=0).to_numpy())
    return gptest.Cells(frame), gptest.Cells(frame.assign(capacity=frame["capacity"] + change))


@pytest.mark.parametrize(("every", "apart"), [(1, 0), (1, 13), (5, 0)])
@pytest.mark.parametrize("event", EVENTS)
def test_a_shift_in_the_middle_leaves_the_lives(event, every, apart):
    plain, shifted = map(RULE.curves, disturbed(EVENTS[event], 1000, apart, every))
    assert RULE.review(plain) == []
    if event == "loss" and apart:
        assert "counts as ageing" in RULE.review(shifted)[0]
    else:
        assert [c.life for c in shifted] == pytest.approx([c.life for c in plain], rel=0.02)
        assert "not ageing" in RULE.review(shifted)[0]


@pytest.mark.parametrize("apart", [0, 13])
@pytest.mark.parametrize("after", [0, 2, 7, 25, 80])
@pytest.mark.parametrize("event", EVENTS)
def test_a_shift_at_the_newest_end_leaves_the_fade(event, after, apart):
    plain, shifted = map(RULE.curves, disturbed(EVENTS[event], after, apart))
    errors = [
        (b.fade[-3:] - np.interp(b.x[-3:], a.x, a.fade)).mean() for a, b in zip(plain, shifted, strict=True)
    ]
    assert np.abs(errors).mean() < 0.02  # the events are 0.15 and more
    assert all(c.life == c.x[-1] and not c.failed for c in shifted)


@pytest.mark.parametrize("event", ["decays", "lasts", "loss"])
def test_b_lives_stay_put(event):
    plain, shifted = (gptest.fit(cells) for cells in disturbed(EVENTS[event], 380))
    for percent in (10, 50):
        assert shifted.b_life(percent).value == pytest.approx(plain.b_life(percent).value, rel=0.03)
    assert any("not ageing" in warning for warning in shifted.warnings)


@pytest.mark.parametrize("after", [0, 5, 15, 30])
def test_a_recovery_is_found_on_the_steep_part_of_a_sparse_log(after):
    x = np.arange(0.0, 381 + after, 5)
    y = 1 - 0.2 * (x / 420) ** 4 + np.random.default_rng(0).normal(0, 0.001, len(x))
    curve = RULE.curve("a", x, y + (x >= 380) * 0.03 * np.exp((380 - x).clip(max=0) / 30))
    assert curve.shifts == (380,)
    assert not {380, 385} & set(curve.x)


def test_recoveries_after_each_check_up_do_not_add_up():
    x = np.arange(600.0)
    for tooth in (np.exp(-(x % 50) / 5), 1 - (x % 50) / 50):
        y = 1 - 0.2 * x / 440 + 0.02 * tooth * (x >= 50)
        assert FailureRule(nominal=1).curve("a", x, y).life == pytest.approx(440, rel=0.02)


@pytest.mark.parametrize("every", [1, 10, 50])
@pytest.mark.parametrize("steep", [0.001, 0.01, 0.05])
def test_a_knee_that_all_cells_share_is_no_shift(every, steep):
    x = np.arange(0.0, 601, every)
    y = (1 - x / 1e4 - steep * (x - 300).clip(min=0)).clip(min=0.3)
    for end in range(300 // every + 2, len(x), 3 if every > 1 else 7):
        alone = [FailureRule(nominal=1).curve(name, x[:end], y[:end]) for name in "abcd"]
        for before, after in zip(alone, RULE.together(alone), strict=True):
            assert (after.shifts, after.failed) == ((), before.failed)
            assert after is before or (after.unconfirmed, after.life) == (1, 300)


def test_a_loss_counts_if_it_is_large_or_few_cells_share_it_or_it_recurs():
    x = np.arange(400.0)
    y = 1 - x / 4000
    few, large, stairs = y - 0.03 * (x > 200), y - 0.3 * (x > 200), 1 - 0.02 * (x // 60)
    for records in (3 * [few] + 5 * [y], 8 * [large], 8 * [stairs], 8 * [stairs - x / 1e5]):
        alone = [RULE.curve(str(i), x, record) for i, record in enumerate(records)]
        assert all(a is b and not b.shifts for a, b in zip(alone, RULE.together(alone), strict=True))


def test_the_same_curves_give_the_same_objects():
    series = disturbed(EVENTS["loss"], 80)[1].series()
    alone = [RULE.curve(name, x, y) for name, (x, y) in series.items()]
    first = RULE.together(alone)
    assert all(curve.shifts for curve in first)
    assert first == RULE.together(alone) == RULE.together(first)


def test_a_saved_fit_keeps_its_shifts(tmp_path):
    fit = gptest.fit(disturbed(EVENTS["loss"], 1000)[1])
    fit.save(tmp_path / "fit.json")
    assert [tuple(c.shifts) for c in gptest.load_fit(tmp_path / "fit.json").curves] == 8 * [(250,)]
