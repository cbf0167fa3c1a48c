"""How a planned campaign fares when the cells are not as the plan assumed."""

from typing import TYPE_CHECKING, Any

from gptest.campaign.goals import Qualify
from gptest.campaign.studies.plan import Plan
from gptest.errors import InputError
from gptest.report.document import Table
from gptest.report.plots import style
from gptest.report.wording import share, titled, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTCOMES = {"best": "Best group", "other": "Another group"}
_LINE: dict[str, Any] = {"color": style.INK, "linewidth": 1}


def plot_operating_curve(plan: Plan, ax: "Axes | None" = None) -> "Axes":
    """The chance of each verdict against the truth; for life in use, the precision and the coverage."""
    curve, own = plan.operating_curve, plan.settings
    if not len(curve):
        raise InputError("This plan has no operating curve. Give it a goal, such as --qualify 300.")
    ax, (heading, scale, assumed) = style.axes(ax), _truth(plan)
    lines = _outcomes(plan) or {"chance": "Request met", "width": "Half-width", "coverage": "Coverage"}
    for i, (column, name) in enumerate(lines.items()):
        x, y = scale * curve.iloc[:, 0], 100 * curve[column]
        ax.plot(x, y, linewidth=1.3, label=style.literal(name), **style.look(i))
    if isinstance(plan.goal, Qualify):
        ax.axvline(plan.goal.life, linestyle="--", label="Required", **_LINE)
    elif "gap" in own:
        # A group within the margin of the best is a right answer too.
        ax.axvline(100 / (1 - own["goal"]["margin"]) - 100, linestyle="--", label="Margin", **_LINE)
    ax.axvline(scale * assumed, linestyle=":", label="Assumed", **_LINE)
    ylabel = "Simulated campaigns (%)" if _outcomes(plan) else "In simulated campaigns (%)"
    ax.set(xlabel=style.literal(heading), ylabel=ylabel, ylim=(-3, 103))
    style.legend(ax, 3)
    return ax


def operating_table(plan: Plan) -> Table:
    curve, (heading, scale, _) = plan.operating_curve, _truth(plan)
    shares = _outcomes(plan) or {"width": "Half-width", "chance": "Request met", "coverage": "Coverage"}
    shown = curve[[curve.columns[0], *shares, "days", "cost"]].assign(
        **{curve.columns[0]: scale * curve.iloc[:, 0]}, **{name: curve[name].map(share) for name in shares}
    )
    title = f"If the cells are not as assumed: {curve['simulations'].iloc[0]} simulated campaigns a row"
    return Table(title, titled(shown, **{curve.columns[0]: heading}, **shares))


def _truth(plan: Plan) -> tuple[str, float, float]:
    """The heading of what the curve varies, the factor that it is shown with, and its assumed value."""
    own = plan.settings
    if "gap" in own:
        return "True lead of the best group (%)", 100, own["gap"]
    if "tested" in own:
        return "True activation energy (eV)", 1, own["assumed_activation_energy"]
    return f"True B{own['target']:g} ({unit(own['axis'])})", 1, own["assumed_b_life"]


def _outcomes(plan: Plan) -> dict[str, str]:
    columns = list(plan.operating_curve.columns)
    names = columns[2 : columns.index("machine_hours")]
    return {name: _OUTCOMES.get(name, name[:1].upper() + name[1:]) for name in names}
