"""The options that give a campaign, a replay or a plan its goal."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from gptest.cli.options import option, pairs
from gptest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gptest.campaign import Goal
    from gptest.data import Cells

_option = partial(option, rich_help_panel="The question to answer")

ConditionsFile = Annotated[
    Path | None, _option("A table with a column cell, and one for each condition.", metavar="FILE")
]

# Each of these means nothing without the goal that it belongs to.
_BELONGS = {
    "margin": "best",
    **dict.fromkeys(["trend", "activation_energy", "activation_energy_sd"], "at_use"),
}


@dataclass(frozen=True)
class GoalOptions:
    qualify: Annotated[float | None, _option("Is the target B-life at least this?", metavar="LIFE")] = None
    best: Annotated[str | None, _option("Which value of this lives longest?", metavar="COLUMN")] = None
    margin: Annotated[
        float | None, _option("With --best: a group this close to the best will do. By default 0.05, for 5%.")
    ] = None
    at_use: Annotated[
        list[str] | None,
        _option("What is the target B-life at this condition? May be repeated.", metavar="COLUMN=VALUE"),
    ] = None
    trend: Annotated[
        list[str] | None, _option("With --at-use: arrhenius, power or none.", metavar="COLUMN=LAW")
    ] = None
    activation_energy: Annotated[
        float | None, _option("With --at-use: the one assumed beforehand.", metavar="EV")
    ] = None
    activation_energy_sd: Annotated[
        float | None, _option("The standard deviation of that assumption.", metavar="EV")
    ] = None
    goal: Annotated[str | None, _option("An installed goal of your own.", metavar="NAME")] = None
    goal_setting: Annotated[
        list[str] | None, _option("A setting of that goal. May be repeated.", metavar="KEY=VALUE")
    ] = None
    conditions: ConditionsFile = None

    def given(self) -> dict[str, Any]:
        """Those that the user set, for a report."""
        return {key: value for key, value in asdict(self).items() if value not in (None, [], ())}

    def table(self, cells: "Cells | None" = None) -> "pd.DataFrame | None":
        """A row a cell, indexed by it: the columns of --conditions, and the other ones of the readings."""
        from gptest.campaign.cells.conditions import read_conditions

        own = cells.conditions if cells is not None and cells.columns else None
        if self.conditions is None:
            return own
        listed = read_conditions(self.conditions)
        return listed if own is None else listed.join(own.drop(columns=listed.columns, errors="ignore"))

    def build(self, columns: Sequence[str] | None = None) -> "Goal | None":
        """The goal, if any. Given the `columns` of the conditions, it spells them as they do."""
        from gptest.campaign import AtUse, Best, Qualify
        from gptest.campaign.registry import as_goal, build

        given = self.given()
        if len(chosen := [_flag(key) for key in ("qualify", "best", "at_use", "goal") if key in given]) > 1:
            raise InputError(f"A campaign answers one question. Give {' or '.join(chosen)}.")
        for key, goal in (
            _BELONGS | {"activation_energy_sd": "activation_energy", "goal_setting": "goal"}
        ).items():
            if key in given and goal not in given:
                raise InputError(f"{_flag(key)} means nothing without {_flag(goal)}. Give that too.")
        if self.goal is not None:
            return as_goal(build("goal", self.goal, parse_settings(self.goal_setting, "--goal-setting")))
        if self.qualify is not None:
            return Qualify(self.qualify)
        own = {key: given[key] for key in _BELONGS if key in given}
        if self.best is not None:
            return Best(_column(self.best, columns), **own)
        if not self.at_use:
            return None
        if self.trend:
            laws = _by_column("--trend", self.trend, "temperature_c=arrhenius", columns)
            own["trend"] = {name: law.lower() for name, law in laws.items()}
        use = _by_column("--at-use", self.at_use, "temperature_c=25", columns)
        return AtUse({name: _number_or_text(text) for name, text in use.items()}, **own)


def parse_settings(words: Sequence[str] | None, flag: str = "--setting") -> dict[str, object]:
    """From KEY=VALUE words. A value is a number, true or false where it can be, and otherwise text."""
    given = pairs(flag, words, "horizon=500")
    settings = {key.replace("-", "_"): _value(text) for key, text in given}
    if len(settings) < len(given):
        raise InputError(f"Cannot use {flag} twice for one key: give each setting once.")
    return settings


def _value(text: str) -> object:
    for read in (int, float, json.loads):
        try:
            return read(text.lower() if text in ("True", "False") else text)
        except (ValueError, RecursionError):
            continue
    return text


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _by_column(
    flag: str, words: Sequence[str], example: str, columns: Sequence[str] | None
) -> dict[str, str]:
    found = {_column(name, columns): text for name, text in pairs(flag, words, example)}
    if len(found) < len(words):
        raise InputError(f"Cannot use {flag} twice for one column: give each once.")
    return found


def _column(name: str, columns: Sequence[str] | None) -> str:
    from gptest.data.files.headings import named

    if columns is None:
        return name
    if not (known := list(columns)):
        raise InputError(f"The goal needs each cell's {name}. Give a table of them with --conditions.")
    return known[named(known, name, "The table of conditions")]


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
