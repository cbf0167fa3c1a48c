"""What `advise` and `campaign` share: the options that steer a campaign, and showing its advice."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gptest.cli.modelling import ModelOptions
from gptest.cli.options import Confidence, Prior, RuleOptions, Seed, Target, pairs
from gptest.cli.output import Output
from gptest.errors import InputError

if TYPE_CHECKING:
    from gptest.campaign import Campaign

Setting = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="A setting of the strategy, such as horizon=500. May be repeated."
    ),
]


@dataclass(frozen=True)
class SteeringOptions:
    strategy: Annotated[
        str,
        typer.Option(
            help="per-cell, information-gain, sudden-death, fixed-horizon, run-to-failure or your own."
        ),
    ] = "per-cell"
    setting: Setting = None
    target: Target = 10
    precision: Annotated[
        float | None, typer.Option(help="End once the target is known this well: 0.1 means 10% either way.")
    ] = None
    confidence: Confidence = 0.9
    prior: Prior = None
    seed: Seed = 0

    def begin(
        self,
        cells: Sequence[str],
        channels: int | None,
        rule: RuleOptions,
        modelling: ModelOptions,
        axis: str,
        store: Path | None = None,
    ) -> "Campaign":
        from gptest.campaign import Campaign
        from gptest.campaign.registry import build_strategy

        return Campaign(
            cells,
            channels,
            build_strategy(self.strategy, parse_settings(self.setting)),
            **asdict(rule.build()),
            target=self.target,
            store=store,
            seed=self.seed,
            model=modelling.model,
            precision=self.precision,
            confidence=self.confidence,
            axis=axis,
            prior=self.prior,
            model_options=modelling.given(),
        )


def parse_settings(words: Sequence[str] | None) -> dict[str, object]:
    """From KEY=VALUE words. A value is a number, true or false where it can be, and otherwise text."""
    given = pairs("--setting", words, "horizon=500")
    settings = {key.replace("-", "_"): _value(text) for key, text in given}
    if len(settings) < len(given):
        raise InputError("Cannot use --setting twice for one key: give each setting once.")
    return settings


def _value(text: str) -> object:
    for read in (int, float, json.loads):
        try:
            return read(text.lower() if text in ("True", "False") else text)
        except (ValueError, RecursionError):
            continue
    return text


def recorded(campaign: "Campaign") -> dict[str, object]:
    """The settings, for a report. A prior is a hundred numbers, so it is only named."""
    settings = campaign.settings
    if prior := settings["model_options"].get("prior"):
        settings["model_options"]["prior"] = f"a fit with {prior['failures']} failures"
    return {"channels": campaign.channels, **settings}


def show_advice(
    campaign: "Campaign", output: Output, inputs: Mapping[str, object], warnings: Sequence[str] = ()
) -> None:
    from gptest.report.campaigns.advice import advice_document

    advice, settings = campaign.ask(), recorded(campaign)
    document = advice_document(advice, {**inputs, **settings})
    payload = {
        **{key: getattr(advice, key) for key in ("stop", "start", "reasons", "done", "summary")},
        "target": settings["target"],
        "estimate": advice.estimate,
        "precision": advice.precision,
        "precision_target": settings["precision"],
        "precision_reached": advice.precision_reached,
        "cells": advice.cells,
    }
    output.show(replace(document, warnings=[*warnings, *document.warnings]), payload)
