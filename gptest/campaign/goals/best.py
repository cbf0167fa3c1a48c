"""Which group lives longest?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gptest import _checks
from gptest.campaign.strategy import Answer, Snapshot


@dataclass(frozen=True)
class Best:
    """Which value of the condition `column` has the longest target B-life, to within the share `margin`?"""

    column: str
    margin: float = 0.05

    def __post_init__(self) -> None:
        _checks.between("margin", self.margin or 0.5, 0, 1, "0.05 means 5%")

    def check(self, conditions: pd.DataFrame, model: str) -> None:
        _checks.choice("condition", self.column, conditions.columns)

    def model_options(self) -> dict[str, Any]:
        return {"covariates": [self.column]}

    def answer(self, snapshot: Snapshot) -> Answer:
        fit: Any = snapshot.forecast()
        groups = fit.conditions[self.column].tolist()
        draws = np.array([fit.at(**{self.column: g}).b_life_draws(snapshot.target) for g in groups])
        near = (draws >= (1 - self.margin) * draws.max(0)).mean(1)
        value, lower, upper = np.quantile(draws, [0.5, 0.05, 0.95], axis=1)
        counts = snapshot.conditions[self.column].value_counts().reindex(groups).to_numpy()
        columns = {"group": groups, "cells": counts, "value": value, "lower": lower, "upper": upper}
        ranking = pd.DataFrame({**columns, "chance": near}).sort_values("chance", ascending=False)
        leader, chance = groups[int(near.argmax())], float(near.max())
        verdict = leader if chance >= snapshot.confidence and not fit.extrapolates else None
        summary = f"{leader} leads, with a chance of {chance:.0%} of being best to within {self.margin:.0%}."
        return Answer(verdict, leader, chance, leader, summary, fit.at(**{self.column: leader}), ranking)
