"""When a campaign will end, and whether its cells are enough.

The rest of the campaign is played many times over: `lives` draws the cells, `schedule` puts them on the
channels, `progress` counts what they show, and `answers` finds when that is enough.
benchmarks/ending.py measures the result.
"""

from gptest.campaign.ending.forecast import Ending, forecast_end

__all__ = ["Ending", "forecast_end"]
