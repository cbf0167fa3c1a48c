"""Finding strategies through their entry-point group, and building one from a name and settings."""

import dataclasses
import inspect
import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gptest import _checks
from gptest.campaign.strategy import Goal, Strategy
from gptest.errors import InputError

GROUP = "gptest.strategies"


@cache
def installed() -> dict[str, EntryPoint]:
    """Every strategy on this machine, by name. Cached, since the search reads every package's metadata."""
    return {point.name: point for point in sorted(entry_points(group=GROUP), key=lambda point: point.name)}


def build_strategy(
    name: str, settings: Mapping[str, object] | None = None, beside: Sequence[str] = ()
) -> Strategy:
    """The installed strategy `name`. Errors name the setting that is unknown, missing or wrong.

    `beside` holds other keys that a misspelt setting might mean.
    """
    point = installed()[_checks.choice("strategy", name, installed())]
    try:
        kind = point.load()
    except Exception as error:
        raise InputError(f"The strategy {name} cannot be loaded: {error}. Reinstall its package.") from error
    settings = dict(settings or {})
    known = inspect.signature(kind).parameters
    for key in settings:
        if key not in known:
            raise InputError(
                f"The strategy {name} has no setting {key!r}. {_checks.suggest(key, [*known, *beside])}"
            )
    for key, parameter in known.items():
        variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not variadic and key not in settings:
            raise InputError(
                f"The strategy {name} needs the setting {key}, which has no default. Give it as "
                f"{point.module}.{point.attr}({key}=...), or as --setting {key}=... on the command line."
            )
    try:
        return _checked(kind(**settings))
    except (TypeError, ValueError) as error:
        raise InputError(f"Strategy {name}: {error}") from error


def as_strategy(value: object, model: str) -> Strategy:
    """From a name or an instance, if it suits the model."""
    strategy = build_strategy(value) if isinstance(value, str) else _checked(value)
    if check := getattr(strategy, "check", None):
        check(model)
    return strategy


def as_goal(value: object) -> Goal | None:
    if value is not None and (isinstance(value, type) or not isinstance(value, Goal)):
        raise InputError(f"A goal is an object such as gptest.Qualify(300), not {value!r}.")
    return value


def describe(strategy: Strategy) -> tuple[str, dict[str, Any] | None]:
    """A strategy's name, and the settings from which `build_strategy` makes its equal, if there are any."""
    kind = type(strategy)
    for name, point in installed().items():
        # An entry point may name a module that only re-exports the class; load no one else's.
        if point.attr != kind.__name__ or point.module.split(".")[0] != kind.__module__.split(".")[0]:
            continue
        if point.load() is not kind:
            continue
        if not dataclasses.is_dataclass(strategy):
            return name, None if inspect.signature(kind).parameters else {}
        fields = {f.name: getattr(strategy, f.name) for f in dataclasses.fields(strategy) if f.init}
        try:
            settings = json.loads(json.dumps(fields, allow_nan=False, default=lambda value: value.item()))
        except (AttributeError, TypeError, ValueError):
            return name, None
        return name, settings if settings == fields else None
    return kind.__name__, None


def _checked(value: object) -> Strategy:
    if isinstance(value, type):
        raise InputError(f"Give an instance of the strategy, {value.__name__}(...), not its class.")
    if not isinstance(value, Strategy):
        raise InputError(f"A strategy is a name or an object with a method decide(snapshot), not {value!r}.")
    return value
