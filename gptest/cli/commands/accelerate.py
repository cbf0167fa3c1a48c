"""gptest accelerate: one shape across stresses, and life at the stress of use."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Annotated

import typer

from gptest.cli.options import (
    Confidence,
    RuleOptions,
    Target,
    option,
)
from gptest.cli.output import Output, b_lives
from gptest.cli.source import Files, ReadOptions
from gptest.errors import FitError


def command(
    files: Files,
    by: Annotated[str, option("The column of the stress, such as temperature_c.")],
    rule: RuleOptions,
    reading: ReadOptions,
    output: Output,
    law: Annotated[str, typer.Option(help="arrhenius, for a temperature in °C, or power.")] = "arrhenius",
    use: Annotated[float | None, option("The stress in use, to extrapolate to.")] = None,
    significance: Annotated[float, typer.Option(help="Of the test for a common shape.")] = 0.05,
    target: Target = 10,
    confidence: Confidence = 0.9,
) -> None:
    """Find the highest stress that keeps the failure mode, and extrapolate life to the stress in use.

    Example: gptest accelerate cells.csv --by temperature_c --use 25
    """
    from gptest.life import accelerate
    from gptest.report.estimates.acceleration import acceleration_document

    lives = reading.load_lives(files, rule)
    test = accelerate(lives.by(by), law, name=by, significance=significance, confidence=confidence)
    life = None if use is None else test.at(use)
    payload: dict[str, object] = {
        "levels": test.levels,
        "p_value": test.p_value,
        "highest_stress": test.highest_stress,
        "slope": None,
    }
    with suppress(FitError):
        payload["slope"] = test.slope(confidence)
    payload |= {} if life is None else {"use": use, "b_lives": b_lives(life, target, confidence)}
    settings = {
        "files": files,
        **reading.given(),
        **asdict(rule),
        "by": by,
        "law": law,
        "use": use,
        "significance": significance,
    }
    document = acceleration_document(test, use, life, target, confidence, settings)
    output.show(replace(document, simulated=lives.simulated), payload)
