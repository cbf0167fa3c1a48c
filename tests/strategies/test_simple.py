import pytest
from gptest.strategies.fixed_horizon import FixedHorizon
from gptest.strategies.sudden_death import SuddenDeath

from gptest import Campaign
from tests.lab import LIVES, drive, run_to


def outcome(strategy):
    campaign = Campaign(list(LIVES), 3, strategy, nominal=1.0)
    starts = ["".join(advice.start) for advice in drive(campaign, poll=20) if advice.start]
    status = campaign.status()
    return starts, list(status["age"]), "".join(status["cell"][status["failed"]])


def test_run_to_failure_refills_each_channel_at_once():
    starts, ages, failed = outcome("run-to-failure")
    assert (starts, failed) == (["abc", "d", "e", "f", "gh"], "abcdefgh")
    assert ages == [420, 320, 520, 480, 380, 600, 440, 500]


@pytest.mark.parametrize(
    ("failures", "ages", "failed"),
    [
        (1, [320] * 3 + [380] * 3 + [440] * 2, "beg"),
        (2, [420, 320, 420, 480, 380, 480, 440, 500], "abdegh"),
        (9, [420, 320, 520, 480, 380, 600, 440, 500], "abcdefgh"),
    ],
)
def test_sudden_death_ends_a_batch_at_its_rth_failure(failures, ages, failed):
    assert outcome(SuddenDeath(failures)) == (["abc", "def", "gh"], ages, failed)


def test_a_batch_can_be_loaded_one_cell_at_a_time_until_it_has_run():
    campaign = Campaign(list(LIVES), 3, "sudden-death")
    campaign.start("a")
    assert campaign.ask().start == ["b", "c"]
    run_to(campaign, "a", 50)
    assert campaign.ask().start == []


def test_fixed_horizon_stops_at_the_horizon_or_at_failure():
    assert outcome(FixedHorizon(400))[1:] == ([400, 320, 400, 400, 380, 400, 400, 400], "be")
