"""Plots and the HTML report. Every plot takes matplotlib axes, or makes them, and returns them."""

from typing import TYPE_CHECKING

from gptest._lazy import loader as _loader

__all__ = ["plot_cdf", "plot_cells", "plot_curves", "plot_weibull"]

if TYPE_CHECKING:
    from gptest.report.curves import plot_cells, plot_curves
    from gptest.report.distribution import plot_cdf, plot_weibull
else:
    __getattr__ = _loader(
        __name__,
        {
            **dict.fromkeys(["plot_cells", "plot_curves"], "gptest.report.curves"),
            **dict.fromkeys(["plot_cdf", "plot_weibull"], "gptest.report.distribution"),
        },
    )
