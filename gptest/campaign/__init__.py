"""Campaigns: ask and tell, strategies, the store, replay and planning."""

from typing import TYPE_CHECKING

from gptest._lazy import loader as _loader
from gptest.campaign.advice import Advice
from gptest.campaign.core import Campaign
from gptest.campaign.strategy import CellState, Decision, Snapshot, Strategy

__all__ = [
    "Advice",
    "Campaign",
    "CellState",
    "Decision",
    "Plan",
    "Replay",
    "Snapshot",
    "Strategy",
    "plan",
    "replay",
]

if TYPE_CHECKING:
    from gptest.campaign.planning import Plan, plan
    from gptest.campaign.replay_result import Replay
    from gptest.campaign.replaying import replay
else:
    __getattr__ = _loader(
        __name__,
        {
            **dict.fromkeys(["Plan", "plan"], "gptest.campaign.planning"),
            **dict.fromkeys(["Replay", "replay"], "gptest.campaign.replaying"),
        },
    )
