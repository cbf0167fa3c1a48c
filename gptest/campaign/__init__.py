"""Campaigns: ask and tell, strategies, the store, replay and planning."""

from typing import TYPE_CHECKING

from gptest._lazy import loader as _loader
from gptest.campaign.advice import Advice
from gptest.campaign.core import Campaign
from gptest.campaign.strategy import CellState, Decision, Snapshot, Strategy

__all__ = ["Advice", "Campaign", "CellState", "Decision", "Snapshot", "Strategy", "plan", "replay"]

if TYPE_CHECKING:
    from gptest.campaign.planning import plan
    from gptest.campaign.replaying import replay
else:
    __getattr__ = _loader(
        __name__, {"plan": "gptest.campaign.planning", "replay": "gptest.campaign.replaying"}
    )
