"""Finding strategies and goals through their entry-point groups, and building one from its settings."""

import dataclasses
import inspect
import json
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

import numpy as np

from gptest import _checks
from gptest.campaign.strategy import Goal, Strategy
from gptest.errors import InputError

GROUPS = {"strategy": "gptest.strategies", "goal": "gptest.goals"}


@dataclasses.dataclass(frozen=True)
class Stored:
    """A file's strategy or goal, looked for only when needed: readings can be told and read without it."""

    role: str
    name: str
    settings: dict[str, Any] | None

    @cached_property
    def built(self) -> Any:
        if self.settings is None:
            raise InputError(
                f"The file cannot rebuild its {self.role}, {self.name}, which is not an installed dataclass "
                f"of plain settings. Give it again: Campaign.open(path, {self.role}=...)."
            )
        return build(self.role, self.name, self.settings)


@cache
def installed(role: str = "strategy") -> dict[str, EntryPoint]:
    """Each one on this machine, by name. Cached, since the search reads every package's metadata."""
    return {p.name: p for p in sorted(entry_points(group=GROUPS[role]), key=lambda point: point.name)}


def build(role: str, name: str, settings: Mapping[str, object] | None, beside: Sequence[str] = ()) -> Any:
    """The installed strategy or goal `name`. Errors name the setting that is unknown, missing or wrong.

    `beside` holds other keys that a misspelt setting might mean.
    """
    point = installed(role)[_checks.choice(role, name, installed(role))]
    try:
        kind = point.load()
    except Exception as error:
        raise InputError(f"The {role} {name} cannot be loaded: {error}. Reinstall its package.") from error
    settings = dict(settings or {})
    known = inspect.signature(kind).parameters
    for key in settings:
        if key not in known:
            raise InputError(
                f"The {role} {name} has no setting {key!r}. {_checks.suggest(key, [*known, *beside])}"
            )
    for key, parameter in known.items():
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not variadic and key not in settings:
            flag = "--setting" if role == "strategy" else "--goal-setting"
            raise InputError(
                f"The {role} {name} needs the setting {key}, which has no default. Give it as "
                f"{point.module}.{point.attr}({key}=...), or as {flag} {key}=... on the command line."
            )
    try:
        return _checked(role, kind(**settings))
    except (TypeError, ValueError) as error:
        raise InputError(f"{role.capitalize()} {name}: {error}") from error


def build_strategy(
    name: str, settings: Mapping[str, object] | None = None, beside: Sequence[str] = ()
) -> Strategy:
    return cast(Strategy, build("strategy", name, settings, beside))


def as_strategy(value: object, model: str) -> Strategy:
    """From a name or an instance, if it suits the model."""
    strategy = build_strategy(value) if isinstance(value, str) else _checked("strategy", value)
    if check := getattr(strategy, "check", None):
        check(model)
    return cast(Strategy, strategy)


def as_goal(value: object) -> Goal | None:
    return None if value is None else cast(Goal, _checked("goal", value))


def describe(value: Strategy | Goal | Stored) -> tuple[str, dict[str, Any] | None]:
    """Its name, and the settings from which `build` makes its equal, if there are any."""
    if isinstance(value, Stored):
        return value.name, value.settings
    kind = type(value)
    for name, point in installed("strategy" if isinstance(value, Strategy) else "goal").items():
        # An entry point may name a module that only re-exports the class; load no one else's.
        if point.attr != kind.__name__ or point.module.split(".")[0] != kind.__module__.split(".")[0]:
            continue
        if point.load() is not kind:
            continue
        if not dataclasses.is_dataclass(value):
            return name, None if inspect.signature(kind).parameters else {}
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
        try:
            settings = json.loads(as_json(fields))
            return name, settings if settings == fields or kind(**settings) == value else None
        except (TypeError, ValueError):
            return name, None
    return kind.__name__, None


def as_json(value: object) -> str:
    """Raises TypeError or ValueError for what a file cannot keep."""
    return json.dumps(value, allow_nan=False, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"not a {type(value).__name__}")


def _checked(role: str, value: object) -> object:
    if role == "goal" and (isinstance(value, type) or not isinstance(value, Goal)):
        raise InputError(f"A goal is an object such as gptest.Qualify(300), not {value!r}.")
    if isinstance(value, type):
        raise InputError(f"Give an instance of the strategy, {value.__name__}(...), not its class.")
    if role == "strategy" and not isinstance(value, Strategy):
        raise InputError(f"A strategy is a name or an object with a method decide(snapshot), not {value!r}.")
    return value
