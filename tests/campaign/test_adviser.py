from dataclasses import dataclass

import numpy as np
import pytest

from gptest import Campaign, Decision, InputError
from gptest.campaign import analysis
from tests.lab import LIVES, drive, retention, run_to


@dataclass
class Says:
    decision: object

    def decide(self, snapshot):
        return self.decision


class FitsThenStopsAll:
    def decide(self, snapshot):
        snapshot.fit()
        return Decision(stop={cell.name: "enough" for cell in snapshot.running})


def at_age(age, strategy="run-to-failure", channels=8, **options):
    campaign = Campaign(list(LIVES), channels, strategy, **{"nominal": 1.0, **options})
    for name in list(LIVES)[:channels]:
        campaign.start(name)
        run_to(campaign, name, age)
    return campaign


def test_a_failed_cell_is_stopped_and_its_channel_refilled():
    campaign = at_age(350, channels=3)
    advice = campaign.ask()
    assert (advice.stop, advice.start, advice.done) == (["b"], ["d"], False)
    assert advice.reasons["b"].startswith("failed at 30")
    assert set(advice.reasons) == set("abcd")
    advice.stop.clear()
    assert campaign.ask().stop == ["b"]
    campaign.stop("b")
    assert campaign.history()["reason"].iloc[-1] == advice.reasons["b"]


def test_the_table_of_cells_predicts_their_lives():
    cells = at_age(380, channels=7).ask().cells.set_index("cell")
    assert list(cells["advice"]) == [
        "continue",
        "stop",
        *["continue"] * 2,
        "stop",
        *["continue"] * 2,
        "start",
    ]
    assert cells["life"][:7].to_numpy() == pytest.approx(list(LIVES.values())[:7], rel=0.05)
    assert np.isnan(cells["life"]["h"])


def test_a_model_is_fitted_only_on_demand_and_once_for_each_state(monkeypatch):
    calls, real = [], analysis.fit_evidence
    monkeypatch.setattr(analysis, "fit_evidence", lambda *args: calls.append(1) or real(*args))
    campaign = at_age(400)
    advice = campaign.ask()
    assert not calls
    assert run_to(campaign, "a", 400) == 0
    assert advice.estimate == campaign.ask().estimate == campaign.fit().b_life(10)
    assert len(calls) == 1
    run_to(campaign, "a", 450)
    assert campaign.ask().estimate != advice.estimate


def test_the_precision_target_ends_a_campaign():
    value, lower, upper = at_age(450, channels=6).fit().b_life(10)
    width = (upper - lower) / (2 * value)
    assert not at_age(450, channels=6, precision=0.99 * width).ask().done
    campaign = at_age(450, channels=6, precision=1.01 * width)
    advice = campaign.ask()
    assert (advice.done, advice.precision_reached, advice.stop, advice.start) == (
        True,
        True,
        list("abcdef"),
        [],
    )
    assert advice.precision == pytest.approx(width)
    for name in advice.stop:
        campaign.stop(name)
    assert campaign.ask().done


def test_an_extrapolation_never_ends_a_campaign():
    advice = at_age(290, precision=0.9).ask()
    assert advice.precision < 0.9
    assert not advice.done
    assert not advice.precision_reached


def test_with_too_little_fade_the_advice_is_to_keep_testing():
    advice = at_age(10, FitsThenStopsAll(), precision=0.5).ask()
    assert (advice.stop, advice.done, advice.estimate) == ([], False, None)
    assert "too little fade" in advice.reasons["a"]
    assert advice.cells["life"].isna().all()


def test_a_numerical_failure_stops_only_the_failed_cells(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError("not positive definite")

    monkeypatch.setattr(analysis, "fit_evidence", broken)
    advice = at_age(350, FitsThenStopsAll()).ask()
    assert advice.stop == ["b"]
    assert "not positive definite" in advice.reasons["a"]
    assert advice.cells["life"][1] == pytest.approx(305, abs=0.1)


def test_a_nominal_in_the_wrong_unit_stops_no_cell():
    advice = at_age(100, nominal=1000.0).ask()
    assert advice.stop == []
    assert "unit of the readings" in advice.reasons["a"]


def test_one_unreadable_cell_does_not_hide_the_failure_of_another():
    campaign = at_age(350, nominal=None)
    campaign.tell("a", range(0, 351, 10), [-1.0] * 36, correction=True)
    advice = campaign.ask()
    assert advice.stop == ["b"]
    assert "Cell a starts at -1" in advice.warnings[0]


@pytest.mark.parametrize("strategy", ["run-to-failure", "sudden-death", "per-cell", "information-gain"])
@pytest.mark.parametrize("every", [1, 25])
@pytest.mark.parametrize("glitch", [0.0, 0.75, 1.6])
def test_one_glitch_stops_no_cell(strategy, every, glitch):
    campaign = Campaign(list("abc"), 3, strategy, nominal=1.0)
    for name in "abc":
        campaign.start(name)
        run_to(campaign, name, 200, every=every)
    campaign.tell("a", 200 + every, glitch)
    assert campaign.ask().stop == []
    campaign.tell("a", 200 + 2 * every, retention(LIVES["a"], 200 + 2 * every))
    assert campaign.ask().stop == []


def test_a_sudden_failure_counts_once_it_is_confirmed():
    campaign = at_age(200)
    campaign.tell("a", 210, 0.5)
    assert "awaits confirmation" in campaign.ask().reasons["a"]
    campaign.tell("a", 220, 0.45)
    assert campaign.ask().stop == ["a"]


def test_enough_starts_no_cell_and_ends_when_the_last_has_left():
    given = drive(Campaign(list("ab"), 1, Says(Decision(enough="the budget is spent"))))
    assert len(given) == 1
    assert "the budget is spent" in given[0].summary
    advice = at_age(350, Says(Decision(enough="the budget is spent")), 2).ask()
    assert (advice.stop, advice.start, advice.done) == (["b"], [], False)


@pytest.mark.parametrize("decision", [None, Decision(stop=["a"]), Decision(stop={"h": "waiting"})])
def test_a_faulty_strategy_is_named(decision):
    with pytest.raises(InputError, match=r"Says\.decide"):
        at_age(100, Says(decision), 2).ask()


def test_a_notebook_shows_advice_with_names_as_text():
    campaign = Campaign(["<script>", "电池-1"])
    html = campaign.ask()._repr_html_()
    assert "<script>" not in html
    assert "<td>&lt;script&gt;</td>" in html
    assert "<td>电池-1</td>" in html
    assert "B10 is" in at_age(450).ask()._repr_html_()
