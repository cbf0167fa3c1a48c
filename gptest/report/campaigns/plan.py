"""A plan, as a document."""

from functools import partial
from typing import TYPE_CHECKING, Any

from gptest.campaign.studies.plan import Plan
from gptest.report.document import Document, Picture, Table
from gptest.report.plots import style
from gptest.report.wording import counted, number, share, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_ENOUGH = 20  # simulations, for a coverage to mean anything


def plot_plan(plan: Plan, ax: "Axes | None" = None) -> "Axes":
    """The cost of each simulated design against the width of its interval. Each is marked with its cells."""
    ax, own = style.axes(ax), plan.settings
    for i, (label, rows) in enumerate(plan.options.groupby("strategy")):
        ax.plot(rows["cost"], 100 * rows["width"], linewidth=0.8, label=style.literal(label), **style.look(i))
        for cost, width, cells in rows[["cost", "width", "cells"]].to_numpy():
            ax.annotate(
                f"{cells:g}", (cost, 100 * width), xytext=(5, 4), textcoords="offset points", fontsize=8
            )
    ring: dict[str, Any] = {
        "markersize": 15,
        "markerfacecolor": "none",
        "label": "Recommended" if plan.feasible else "Nearest",
    }
    ax.plot(plan.expected["cost"], 100 * plan.expected["width"], "o", color=style.INK, **ring)
    if own["precision"]:
        ax.axhline(
            100 * own["precision"], color=style.INK, linewidth=1, linestyle="--", label="Precision target"
        )
    if own["budget"]:
        ax.axvline(own["budget"], color=style.INK, linewidth=1, linestyle=":", label="Budget")
    ax.margins(0.12)
    ax.set(
        xlabel="Cost (unit of the prices), simulated",
        ylabel=f"Mean half-width of B{own['target']:g} (%)",
        xlim=(0, None),
    )
    style.legend(ax)
    return ax


def plan_document(plan: Plan) -> Document:
    own, row = plan.settings, plan.expected
    goals = [
        own["precision"] and f"B{own['target']:g} to ±{100 * own['precision']:g}%",
        own["budget"] and f"a cost within {number(own['budget'])}",
        own["deadline"] and f"an end within {own['deadline']:g} days",
    ]
    goal, design = (
        ", ".join(filter(None, goals)),
        f"{plan.cells} cells on {counted(own['channels'], 'channel')} under {row['strategy']}",
    )
    answer = [
        f"Test {design}."
        if plan.feasible
        else f"The goal cannot be met with {own['assurance']:.0%} assurance. The nearest is {design}.",
        f"The goal is {goal}. It was met in {row['chance']:.0%} of {row['simulations']} simulated campaigns.",
        f"Expect {number(row['machine_hours'])} machine-hours, {number(row['days'])} days, a cost "
        f"of {number(row['cost'])}, "
        f"and B{own['target']:g} to ±{share(row['width'])}.",
    ]
    if not plan.feasible:
        answer.append(f"Relax the goal, add channels, or allow more than {own['most_cells']} cells.")
    shares = {name: plan.options[name].map(share) for name in ("width", "chance", "coverage")}
    shares["coverage"] = shares["coverage"].where(plan.options["simulations"] >= _ENOUGH, None)
    table = Table(
        "The designs that were simulated, cheapest first",
        titled(plan.options.assign(**shares), machine_hours="Machine-hours", width="Half-width"),
    )
    picture = Picture("Cost against precision. The numbers are cells.", partial(plot_plan, plan))
    return Document("Test plan", answer, [table], [picture], plan.warnings, own, simulated=True)
