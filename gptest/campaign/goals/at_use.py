"""How long will it last in use?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gptest import _checks
from gptest.campaign.strategy import Answer, Snapshot


@dataclass(frozen=True)
class AtUse:
    """The target B-life at conditions too mild to test, such as {"temperature_c": 25}.

    Attributes:
        trend: "arrhenius", "power" or "none" by condition. A temperature has "arrhenius" by default.
        activation_energy, activation_energy_sd: what is assumed of it beforehand, in eV.
    """

    conditions: Mapping[str, float | str]
    trend: Mapping[str, str] | None = None
    activation_energy: float | None = None
    activation_energy_sd: float = 0.1

    def check(self, conditions: pd.DataFrame, model: str) -> None:
        for name in self.conditions:
            _checks.choice("condition", name, conditions.columns)

    def model_options(self) -> dict[str, Any]:
        laws = {name: "arrhenius" for name in self.conditions if "temp" in name} | dict(self.trend or {})
        return {"covariates": list(self.conditions), "trend": {k: v for k, v in laws.items() if v != "none"}}

    def answer(self, snapshot: Snapshot) -> Answer:
        fit: Any = snapshot.forecast()
        return Answer(life=fit.at(**self.conditions))
