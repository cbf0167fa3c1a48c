"""What is fixed when a campaign begins."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gptest import _checks
from gptest.campaign.strategy import Goal
from gptest.data import FailureRule
from gptest.data.files.headings import AXES
from gptest.errors import FitError, InputError
from gptest.gp.base import Evidence
from gptest.gp.models import check_model, fit_evidence


@dataclass(frozen=True)
class Settings:
    """`Settings.from_dict(campaign.settings)` gives those of a campaign, but for its goal."""

    rule: FailureRule
    axis: str
    model: str
    model_options: Mapping[str, Any]
    seed: int
    target: float
    precision: float | None
    confidence: float
    goal: Goal | None = None

    def __post_init__(self) -> None:
        _checks.choice("axis", self.axis, AXES)
        if not isinstance(self.rule.metric, str) or self.rule.metric in ("", "cell", self.axis):
            raise InputError(
                f"metric must name what is measured, such as capacity, not {self.rule.metric!r}."
            )
        check_model(self.model, self.model_options)
        if {"covariates", "trend"} & set(self.model_options):
            raise InputError("A campaign tests one condition, unless its goal is Best or AtUse.")
        _checks.count("seed", self.seed, least=0)
        _checks.percent(self.target, "target")
        _checks.confidence(self.confidence)
        if self.precision is not None:
            _checks.between("precision", self.precision, 0, 1, "0.1 means 10% either way")

    def options(self, model: str) -> dict[str, Any]:
        """Those of a fit. The goal's are for the hierarchical model, whatever the campaign's own."""
        own = dict(self.model_options) if model == self.model else {}
        wanted = getattr(self.goal, "model_options", None)
        return own | dict(wanted()) if wanted and model == "hierarchical" else own

    def check_goal(self, conditions: pd.DataFrame) -> None:
        """Raise unless the goal can be answered from cells of these conditions."""
        if check := getattr(self.goal, "check", None):
            check(conditions, self.model)
        options = self.options("hierarchical")
        check_model("hierarchical", options)
        for name in options.get("covariates", ()):
            blank = conditions[_checks.choice("condition", name, conditions.columns)].isna()
            if blank.any():
                cells = _checks.listing(conditions.index[blank])
                raise InputError(f"The goal needs the {name} of cells {cells}. Give it in the conditions.")

    def try_options(self) -> None:
        """Only a model can judge the values of its options, so offer it one cell that has not aged."""
        if self.model_options:
            ages = np.arange(10.0)
            curve = self.rule.curve("trial", ages, np.full_like(ages, self.rule.nominal or 1.0), self.axis)
            with suppress(FitError):
                fit_evidence(Evidence((curve,), self.rule, self.axis), self.model, 0, self.model_options)

    def to_dict(self) -> dict[str, Any]:
        """These keys are part of the stored format."""
        return asdict(self.rule) | {
            key: value for key, value in vars(self).items() if key not in ("rule", "goal")
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        rule = FailureRule(**{key: stored[key] for key in ("threshold", "nominal", "limit", "metric")})
        keys = ("axis", "model", "model_options", "seed", "target", "precision", "confidence")
        return cls(rule, **{key: stored[key] for key in keys})


def gather_options(options: Mapping[str, object] | None, prior: object) -> dict[str, Any]:
    """The model's options, with the prior as plain data, so that the campaign outlives the prior's file."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"model_options must be a dict, such as {{'family': 'weibull'}}, not {options!r}.")
    gathered = dict(options or {}) | ({} if prior is None else {"prior": prior})
    if gathered.get("prior") is not None:
        from gptest.gp.hierarchical.fitted import as_prior

        gathered["prior"] = as_prior(gathered["prior"]).to_dict()
    return gathered
