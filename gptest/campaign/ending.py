"""When a campaign will end, and whether its cells are enough."""

from dataclasses import dataclass

from gptest.campaign.strategy import Snapshot, Strategy
from gptest.errors import FitError
from gptest.life import Estimate


@dataclass(frozen=True)
class Ending:
    """Attributes:
    remaining: the further age until the campaign ends; None while there is no fit.
    shortfall: a sentence, if the precision or the verdict is out of reach with the cells in the queue.
    more_cells: how many more would then do; None if no reasonable number would.
    """

    remaining: Estimate | None = None
    shortfall: str = ""
    more_cells: int | None = None


def forecast_end(snapshot: Snapshot, strategy: Strategy) -> Ending:
    try:
        life = snapshot.forecast().b_life(50)
    except FitError:
        return Ending()
    rounds = (len(snapshot.running) / 2 + len(snapshot.waiting)) / snapshot.channels
    return Ending(Estimate(rounds * life.value, 0.0, (rounds + 1) * life.upper))
