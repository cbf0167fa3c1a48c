"""An accelerated test, as a document."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gptest.errors import FitError
from gptest.life import Acceleration, LifeDistribution
from gptest.report.document import Document, Picture, Table
from gptest.report.estimates.fit import b_life_table, headline
from gptest.report.plots import style
from gptest.report.plots.distribution import overlay_pictures
from gptest.report.wording import number, titled, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_acceleration(
    test: Acceleration,
    ax: "Axes | None" = None,
    *,
    use: float | None = None,
    target: float = 10,
    confidence: float = 0.9,
) -> "Axes":
    """The target B-life against the stress: each level's own fit, and the law out to `use`."""
    ax = style.axes(ax)
    with suppress(FitError):
        ends = [test.levels["stress"].min(), test.highest_stress, *([] if use is None else [use])]
        stresses = np.linspace(min(ends), max(ends), 12)
        value, lower, upper = np.array([test.at(stress).b_life(target, confidence) for stress in stresses]).T
        ax.plot(stresses, value, color=style.BLUE, label=f"{test.law.title()} law")
        ax.fill_between(
            stresses,
            lower,
            upper.clip(max=100 * value),
            color=style.BLUE,
            alpha=0.18,
            linewidth=0,
            label=f"{100 * confidence:g}% interval",
        )
    for same, name, look in (
        (True, "Level's own fit", {"color": style.INK}),
        (False, "Another shape", style.look(1)),
    ):
        if fits := {s: fit for s, fit in test.fits.items() if (s <= test.highest_stress) == same}:
            style.ranged(
                ax, list(fits), [fit.b_life(target, confidence) for fit in fits.values()], label=name, **look
            )
    if not ax.has_data():
        raise FitError("No level has enough failures for a fit.")
    style.plain_log(ax)
    ax.set(xlabel=style.literal(test.name), ylabel=f"B{target:g} ({style.literal(unit(test.axis))})")
    style.legend(ax)
    return ax


def slope_sentence(law: str, name: str, slope: Sequence[float], confidence: float) -> str:
    value, lower, upper = map(number, slope)
    what = (
        f"The activation energy is {value} eV"
        if law == "arrhenius"
        else f"Life falls as {name} to the power {value}"
    )
    return f"{what} ({100 * confidence:g}% interval {lower} to {upper})."


def acceleration_document(
    test: Acceleration,
    use: float | None,
    life: LifeDistribution | None,
    target: float,
    confidence: float,
    settings: Mapping[str, object],
) -> Document:
    name, checked = test.name, len(test.fits) > 1
    answer = [
        f"The shape, and so probably the failure mode, holds up to {name} {test.highest_stress:g}. "
        "The test of "
        f"one shape for all levels gives p = {test.p_value:.2g}."
        if checked
        else "Too few levels have failures to compare their shapes."
    ]
    with suppress(FitError):
        answer.append(slope_sentence(test.law, name, test.slope(confidence), confidence))
    tables = [
        Table(
            "The Weibull fit at each level",
            titled(test.levels, stress=name, p_value="p, one shape up to here"),
        )
    ]
    if life is not None:
        answer.insert(0, f"At {name} {use:g}, {headline(life, test.axis, target, confidence)}")
        tables.insert(0, b_life_table(life, confidence, test.axis))
    draw = partial(plot_acceleration, test, use=use, target=target, confidence=confidence)
    levels = overlay_pictures({f"{name} {stress:g}": fit for stress, fit in test.fits.items()}, confidence)
    pictures = [Picture("Life against the stress.", draw), *(levels[1:] if test.fits else [])]
    return Document("Accelerated test", answer, tables, pictures, (life or test).warnings, settings)
