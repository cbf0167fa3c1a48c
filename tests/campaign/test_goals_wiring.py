"""What a campaign does with a goal's answer. The goals here are plain, so that no statistics are involved."""

from dataclasses import dataclass

import pandas as pd
import pytest

from gptest import Campaign, Decision, FitError, InputError, fit_life
from gptest.campaign import Answer, Best, Qualify
from tests.lab import LIVES, drive, run_to

TABLE = pd.DataFrame({"cell": list(LIVES), "maker": list("xyxyxyxy")})


@dataclass(frozen=True)
class Outlasts:
    """Passes while a running cell is past `age`, so that stopping it would undo the verdict."""

    age: float

    def answer(self, snapshot):
        if any(cell.failed for cell in snapshot.cells):
            return Answer(leading="fail", chance=0.6, fallback="unsure")
        passed = any(cell.age >= self.age for cell in snapshot.running)
        return Answer("pass" if passed else None, "pass", 0.7)


@dataclass(frozen=True)
class Fixed:
    given: object

    def answer(self, snapshot):
        if isinstance(self.given, Exception):
            raise self.given
        return self.given

    def decide(self, snapshot):
        return self.given


def test_a_verdict_stops_every_cell_and_stands():
    campaign = Campaign(LIVES, 3, "run-to-failure", goal=Outlasts(200))
    last = drive(campaign)[-1]
    assert (last.verdict, last.decided, last.chance, last.stop) == ("pass", True, 0.7, list("abc"))
    run_to(campaign, "a", 220)
    again = campaign.ask()
    assert (again.verdict, again.done, again.start, again.remaining.value) == ("pass", True, [], 0)
    run_to(campaign, "b", 400)
    assert campaign.ask().verdict is None


def test_running_out_of_cells_gives_the_fallback():
    campaign = Campaign(LIVES, 4, "run-to-failure", goal=Outlasts(5000))
    *earlier, last = drive(campaign)
    assert {advice.verdict for advice in earlier} == {None}
    assert (last.verdict, last.decided, campaign.ask().verdict) == ("unsure", False, "unsure")


@pytest.mark.parametrize(
    ("start", "queue", "expected"),
    [(None, None, "abc"), (None, "hg", "hga"), ("fe", "hg", "fe"), ("", "hg", "")],
)
def test_the_strategy_then_the_goal_choose_what_starts(start, queue, expected):
    advice = Campaign(LIVES, 3, Fixed(Decision(start=start)), goal=Fixed(Answer(queue=queue))).ask()
    assert (advice.start, advice.done) == (list(expected), not expected)


def test_no_fit_means_keep_testing():
    advice = Campaign(LIVES, 2, goal=Fixed(FitError("Too little."))).ask()
    assert (advice.start, advice.verdict, advice.chance, advice.remaining) == (["a", "b"], None, None, None)


def test_the_estimate_is_that_of_the_goals_life():
    life = fit_life([1000.0, 1100, 1300, 1500])
    assert Campaign(LIVES, goal=Fixed(Answer(life=life))).ask().estimate == life.b_life(10)


def test_a_goal_sees_the_conditions_of_every_cell():
    class Spy:
        def answer(self, snapshot):
            return Answer(leading=1, chance=snapshot.confidence, ranking=snapshot.conditions)

    campaign = Campaign(list("abc"), goal=Spy(), conditions=TABLE, confidence=0.8)
    campaign.add_cells(["d"], TABLE.set_index("cell"))
    advice = campaign.ask()
    assert (advice.ranking["maker"].to_dict(), advice.chance) == (dict(zip("abcd", "xyxy", strict=True)), 0.8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "pass"}, "A goal is an object"),
        ({"goal": Qualify}, "A goal is an object"),
        ({"goal": Best("maker")}, "maker"),
        ({"goal": Best("maker"), "conditions": TABLE.assign(maker=[None, *"yxyxyxy"])}, "maker"),
        ({"conditions": TABLE[:3]}, "no row for cells d, e"),
        ({"conditions": TABLE[["maker"]]}, "column 'cell'"),
        ({"conditions": pd.concat([TABLE, TABLE.assign(maker="z")])}, "two different rows for cell a"),
    ],
)
def test_an_unusable_goal_or_table_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Campaign(LIVES, **options)
