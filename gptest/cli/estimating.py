"""A failure distribution from whatever a command was given: curves, lives, or a saved fit."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from gptest.cli.options import (
    RuleOptions,
    option,
)
from gptest.cli.source import ReadOptions
from gptest.data import Cells, Lives
from gptest.errors import InputError
from gptest.gp import Fit, fit, load_fit
from gptest.life import LifeFit, fit_life

Model = Annotated[str | None, option("For curves: hierarchical (default), pooled or weibull.")]
Family = Annotated[str | None, option("The life family, such as weibull or lognormal.")]


def load(files: Sequence[str], reading: ReadOptions) -> Cells | Lives | Fit:
    saved = len(files) == 1 and files[0].lower().endswith(".json")
    if saved and reading.given():
        raise InputError(
            f"{files[0]} is a saved fit, so the options for reading files do not apply. Leave them out."
        )
    return load_fit(files[0]) if saved else reading.load_either(files)


def estimate(
    source: Cells | Lives | Fit, rule: RuleOptions, model: str | None, family: str | None, seed: int
) -> Fit | LifeFit:
    if isinstance(source, Fit):
        if model or family or rule != RuleOptions():
            raise InputError(
                "A saved fit has its own model and failure rule. To change them, give the curves."
            )
        return source
    if isinstance(source, Lives):
        if model not in (None, "weibull"):
            raise InputError(
                f"The {model} model needs curves, and this is a table of lives. Leave --model out."
            )
        return fit_life(source, family=family or "weibull", seed=seed)
    options: dict[str, Any] = {"family": family} if family else {}
    return fit(source, **asdict(rule), model=model or "hierarchical", seed=seed, **options)


def basis(life: Fit | LifeFit) -> str:
    from gptest.report.estimates import fit as of_curves
    from gptest.report.estimates.life import life_basis

    return of_curves.basis(life) if isinstance(life, Fit) else life_basis(life)


def is_simulated(life: Fit | LifeFit) -> bool:
    return life.simulated if isinstance(life, Fit) else life.lives.simulated
