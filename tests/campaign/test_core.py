import numpy as np
import pandas as pd
import pytest
from gptest.strategies.sudden_death import SuddenDeath
from hypothesis import given, settings
from hypothesis import strategies as st

import gptest
from gptest import Campaign, FitError, InputError
from tests.lab import LIVES, finish, python, retention, run_to, table


def begun(names="ab", channels=None, **options):
    campaign = Campaign(list(names), channels, **{"strategy": "run-to-failure", "nominal": 1.0, **options})
    for name in campaign.ask().start:
        campaign.start(name)
    return campaign


def pairs(campaign):
    return campaign.readings().to_frame()[["cycle", "capacity"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": "ab"}, "list of names"),
        ({"cells": {"a", "b"}}, "list of names"),
        ({"cells": []}, "number of cells"),
        ({"cells": map(str, range(10**12))}, "limited to 100,000"),
        ({"cells": ["a", "a"]}, "a is named twice"),
        ({"cells": [1]}, "some text"),
        ({"cells": ["a\n"]}, "control characters"),
        ({"channels": 0}, "channels"),
        ({"channels": 1.5}, "channels"),
        ({"strategy": "percell"}, "Did you mean 'per-cell'"),
        ({"strategy": SuddenDeath}, "not its class"),
        ({"strategy": 3}, "decide"),
        ({"strategy": "fixed-horizon"}, "needs the setting horizon"),
        ({"threshold": 80}, "0.8 means 80%"),
        ({"target": 100}, "target"),
        ({"precision": 10}, "0.1 means 10%"),
        ({"confidence": 90}, "0.9 means 90%"),
        ({"axis": "cycles"}, "Did you mean 'cycle'"),
        ({"metric": "cycle"}, "metric"),
        ({"model": "gp"}, "Unknown model"),
        ({"model_options": {"famly": "weibull"}}, "Did you mean 'family'"),
        ({"model_options": {"family": "weibul"}}, "Did you mean 'weibull'"),
        ({"model_options": {"covariates": ["t"]}}, "one condition"),
        ({"prior": 3}, "A prior is"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_refused_at_once(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Campaign(**{"cells": ["a", "b"], "store": tmp_path / "lab.db", **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda c: c.start("a"), "start cell a: it is stopped"),
        (lambda c: c.start("b"), "start cell b: it is paused. You can resume"),
        (lambda c: c.start("d"), "start cell d: it is waiting, and no channel is free"),
        (lambda c: c.stop("a"), "stop cell a: it is stopped"),
        (lambda c: c.stop("d"), "stop cell d: it is waiting"),
        (lambda c: c.pause("b"), "pause cell b: it is paused"),
        (lambda c: c.resume("c"), "resume cell c: it is running"),
        (lambda c: c.withdraw("e"), "withdraw cell e: it is withdrawn"),
        (lambda c: c.withdraw("c", at=-1), "cannot be -1"),
        (lambda c: c.tell("d", 1, 1.0), "cell d: it is waiting"),
        (lambda c: c.tell("C", 1, 1.0), "no cell 'C'. Did you mean 'c'"),
        (lambda c: c.stop(["c"]), "no cell"),
        (lambda c: c.add_cells(["f", "c"]), "c is named twice: it is already running"),
        (lambda c: c.tell("c", [1, 2], [1.0]), "2 ages came with 1 values"),
        (lambda c: c.tell("c", [1, -2], [1, 1]), "at -2"),
        (lambda c: c.tell("c", [1, np.nan], [1, 1]), "at nan"),
        (lambda c: c.tell("c", 1, np.inf), "reading inf"),
        (lambda c: c.tell("c", 1, "high"), "values must be"),
        (lambda c: c.tell("c", [[1]], [[1]]), "flat list"),
        (lambda c: c.tell("c", [1, 1], [1.0, 0.9]), "two readings at 1"),
    ],
)
def test_an_illegal_step_is_named_and_leaves_no_trace(step, message):
    campaign = begun("abcde", 2)
    campaign.stop("a")
    campaign.start("c")
    campaign.pause("b")
    campaign.withdraw("e")
    status, history = campaign.status(), campaign.history()
    with pytest.raises(InputError, match=message):
        step(campaign)
    assert campaign.status().equals(status)
    assert campaign.history().equals(history)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(st.integers(0, 30), max_size=8), max_size=6))
def test_readings_may_come_in_any_order_and_any_number_of_times(batches):
    campaign = begun()
    new = sum(campaign.tell("a", batch, retention(400, batch)) for batch in batches)
    cycles = sorted({cycle for batch in batches for cycle in batch})
    assert new == len(cycles)
    assert np.allclose(pairs(campaign), list(zip(cycles, retention(400, cycles), strict=True)))


def test_a_conflict_is_refused_whole_unless_it_is_a_correction():
    campaign = begun()
    campaign.tell("a", [1, 2], [1.0, 0.5])
    with pytest.raises(InputError, match=r"already has the reading 0\.5 at 2, not 0\.99"):
        campaign.tell("a", [2, 3], [0.99, 0.98])
    assert pairs(campaign) == [[1, 1.0], [2, 0.5]]
    assert campaign.tell("a", [1, 2, 3], [1.0, 0.99, 0.98], correction=True) == 2
    # The cycler's export still holds the old value.
    assert campaign.tell("a", [1, 2], [1.0, 0.5]) == 0
    assert pairs(campaign) == [[1, 1.0], [2, 0.99], [3, 0.98]]


def test_rounding_missing_values_and_reused_buffers_are_harmless():
    campaign, values = begun(), np.array([0.1 + 0.7, np.nan])
    campaign.tell("a", [0.1 + 0.2, 5], values)
    values[0] = 7
    assert campaign.tell("a", 0.3, 0.8) == 0
    assert campaign.tell("a", [6, 7], np.ma.array([1, 2], mask=True)) == 0
    assert pairs(campaign) == [[0.1 + 0.2, 0.1 + 0.7]]


def test_late_readings_of_a_stopped_cell_count():
    campaign = begun()
    campaign.stop("b")
    run_to(campaign, "b", 350)
    assert list(campaign.status()["failed"]) == [False, True]
    assert campaign.ask().stop == []


@pytest.mark.parametrize(
    "options",
    [
        {"nominal": 1.0},
        {"nominal": None, "limit": 0.85, "seed": 3},
        {"nominal": None, "model": "weibull"},
        {"nominal": 1.0, "model": "pooled"},
    ],
)
def test_the_fit_is_that_of_the_readings(options):
    lives = {f"c{20 - 3 * i}": life for i, life in enumerate(LIVES.values())}
    campaign = begun(lives, **options)
    for age in (200, 450):
        for name in lives:
            run_to(campaign, name, age, lives)
        campaign.ask()
    ours, theirs = campaign.fit(), gptest.fit(gptest.read(table(lives, 450)), **options)
    assert ours.b_life(10) == theirs.b_life(10) == gptest.fit(campaign.readings(), **options).b_life(10)
    assert ours.warnings == theirs.warnings
    pd.testing.assert_frame_equal(ours.cells, theirs.cells)
    campaign.stop("c20")
    assert campaign.fit() is ours


def test_a_fit_with_no_reading_says_so():
    assert len(begun().readings()) == 0
    with pytest.raises(FitError, match="no reading yet"):
        begun().fit()


def test_a_paused_cell_keeps_its_channel_and_the_campaign_waits():
    campaign = begun("ab", 1)
    campaign.pause("a", reason="chamber service")
    advice = campaign.ask()
    assert (advice.start, advice.done, advice.reasons) == ([], False, {"a": "paused: chamber service"})
    campaign.resume("a")
    assert campaign.status()["state"][0] == "running"


@pytest.mark.parametrize(("at", "age", "warned"), [(None, 200, True), (150, 150, False), (400, 200, True)])
def test_a_withdrawn_cell_is_a_suspension_whatever_the_fault_did_to_its_readings(at, age, warned):
    campaign = begun("abcd")
    for name in "bcd":
        run_to(campaign, name, 500)
    run_to(campaign, "a", 200)
    campaign.tell("a", [210, 220, 230], [0.1, 0.1, 0.1])
    assert campaign.status()["failed"][0]
    campaign.withdraw("a", reason="loose contact", at=at)
    fit = campaign.fit()
    assert (fit.curves[0].failed, fit.curves[0].life) == (False, age)
    assert any("withdrawn" in text for text in fit.warnings) == warned
    assert fit.b_life(10) == gptest.fit(campaign.readings(), nominal=1.0).b_life(10)


def test_added_cells_and_channels_are_used():
    campaign = begun("ab")
    campaign.add_cells(["z", "y", "x"])
    assert campaign.ask().start == []
    campaign.add_channels(2)
    assert (campaign.channels, campaign.ask().start) == (4, ["z", "y"])


def test_a_table_of_readings_starts_the_cells_it_can_and_names_the_rest():
    campaign = Campaign(list("abc"), 2)
    taken = campaign.add_readings(table(until=100)).set_index("cell")
    assert list(taken["new"]) == [11, 11, 0, 0, 0, 0, 0, 0]
    assert list(taken.index[taken["started"]]) == ["a", "b"]
    assert "no channel" in taken["skipped"]["c"]
    assert "no such cell" in taken["skipped"]["d"]

    longer = table(until=200)
    longer.loc[(longer["cell"] == "b") & (longer["cycle"] == 50), "capacity"] = 0.97
    assert "Cell b already has" in campaign.add_readings(longer)["skipped"][1]
    assert list(campaign.status()["age"]) == [200, 100, 0]
    with pytest.raises(InputError, match="axis is hours"):
        Campaign(["a"], axis="hours").add_readings(longer)


def test_the_library_is_silent_changes_no_setting_and_loads_torch_only_to_fit():
    code = """
import logging, sys, warnings
import numpy as np
import gptest
from tests.lab import LIVES, drive

drive(gptest.Campaign(list(LIVES), 4, "sudden-death"))
assert not {"torch", "matplotlib"} & set(sys.modules)
import gpytorch, torch

def state():
    return repr((
        torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled(),
        torch.random.get_rng_state().tolist(), np.random.get_state()[1].tolist(), np.geterr(),
        np.get_printoptions(), logging.root.level, logging.root.handlers,
        gpytorch.settings.max_cholesky_size.value(), gpytorch.settings.fast_computations.solves.on(),
    ))

before = state()
drive(gptest.Campaign(list(LIVES), 8))
assert state() == before
"""
    assert finish(python(code)) == ""
