"""A study's goal, in words."""

from gptest.campaign.goals import AtUse, Best, Qualify
from gptest.campaign.strategy import Goal
from gptest.data.cells import label
from gptest.report.wording import unit


def question(goal: Goal, target: float, axis: str) -> str:
    name = f"B{target:g}"
    if isinstance(goal, Qualify):
        return f"The question is whether {name} is at least {goal.life:,g} {unit(axis)}."
    if isinstance(goal, Best):
        return (
            f"The question is which {goal.column} has the longest {name}, to within {100 * goal.margin:g}%."
        )
    if isinstance(goal, AtUse):
        at = ", ".join(f"{column} = {label(value)}" for column, value in goal.conditions.items())
        return f"The question is {name} in use, at {at}."
    return f"The question is that of the goal {type(goal).__name__}."
