"""Plots and the HTML report. Every plot takes matplotlib axes, or makes them, and returns them."""

from typing import TYPE_CHECKING

from gptest._lazy import loader as _loader

__all__ = [
    "plot_acceleration",
    "plot_cdf",
    "plot_cells",
    "plot_conditions",
    "plot_convergence",
    "plot_correlation",
    "plot_cost_error",
    "plot_curves",
    "plot_density",
    "plot_fade",
    "plot_likelihood",
    "plot_pdfs",
    "plot_plan",
    "plot_rate_law",
    "plot_sensitivity",
    "plot_sudden_death",
    "plot_thresholds",
    "plot_trace",
    "plot_weibull",
]

if TYPE_CHECKING:
    from gptest.report.acceleration import plot_acceleration
    from gptest.report.conditions import plot_conditions
    from gptest.report.curves import plot_cells, plot_curves
    from gptest.report.diagnostics import plot_convergence, plot_correlation, plot_likelihood, plot_thresholds
    from gptest.report.distribution import plot_cdf, plot_weibull
    from gptest.report.fade import plot_fade, plot_rate_law
    from gptest.report.life import plot_density
    from gptest.report.plan import plot_plan
    from gptest.report.replay import plot_cost_error, plot_pdfs, plot_trace
    from gptest.report.sudden_death import plot_sudden_death
    from gptest.report.weibayes import plot_sensitivity
else:
    _HOMES = {
        "acceleration": "acceleration",
        "conditions": "conditions",
        "curves": "cells curves",
        "diagnostics": "convergence correlation likelihood thresholds",
        "distribution": "cdf weibull",
        "fade": "fade rate_law",
        "life": "density",
        "plan": "plan",
        "replay": "cost_error pdfs trace",
        "sudden_death": "sudden_death",
        "weibayes": "sensitivity",
    }
    __getattr__ = _loader(
        __name__, {f"plot_{p}": f"{__name__}.{home}" for home, plots in _HOMES.items() for p in plots.split()}
    )
