import pytest

import gptest
from gptest.report.campaigns.plan import plan_document
from tests import lab

QUICK = {"channels": 12, "hours_per_cycle": 2, "simulations": 8, "workers": 1, "most_cells": 24}
ASSUMED = QUICK | {"life": 500, "spread": 0.1, "strategies": ["run-to-failure"]}


def test_a_budget_buys_the_cells_that_it_can_pay_for():
    plan = gptest.plan(**ASSUMED, cell_price=1000, hour_price=1, budget=30_000)
    assert plan.feasible
    assert 13 <= plan.cells <= 15
    assert plan.expected["machine_hours"] == pytest.approx(plan.cells * 1000, rel=0.06)
    assert plan.expected["cost"] == pytest.approx(plan.expected["machine_hours"] + 1000 * plan.cells)


def test_a_deadline_limits_the_rounds():
    plan = gptest.plan(**ASSUMED, deadline=60)
    assert (plan.cells, plan.feasible) == (12, True)
    assert 500 * 2 / 24 < plan.expected["days"] < 60


@pytest.mark.parametrize("goal", [{"precision": 0.01}, {"deadline": 5}, {"budget": 10}])
def test_a_goal_out_of_reach_is_said_to_be(goal):
    plan = gptest.plan(**ASSUMED | {"simulations": 4, "most_cells": 8}, **goal)
    assert (plan.feasible, plan.expected["chance"]) == (False, 0)
    assert "cannot be met" in plan_document(plan).answer[0]


def test_a_pilot_plans_the_cheaper_strategy():
    plan = gptest.plan(
        lab.table(), **QUICK | {"simulations": 4}, precision=0.3, strategies=["run-to-failure", "per-cell"]
    )
    assert plan.strategy == "per-cell"
    assert plan.expected["machine_hours"] < plan.cells * 450 * 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "pilot curves, or"),
        ({"life": 500, "spread": 20}, "spread"),
        ({"life": 5, "spread": 0.1, "deadline": 9}, "hours_per_cycle"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(gptest.InputError, match=message):
        gptest.plan(**settings)
