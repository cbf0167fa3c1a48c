"""A warranty, as a document."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gptest.gp import Fit
from gptest.life import LifeDistribution, LifeFit
from gptest.report.document import Document, Picture, Table
from gptest.report.estimates.fit import b_life_table, fit_pictures
from gptest.report.plots import style
from gptest.report.plots.distribution import distribution_pictures, plot_cdf
from gptest.report.wording import counted, interval, number, share, sureness, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def warranty_document(
    fit: Fit | LifeFit,
    life: LifeDistribution,
    second: LifeFit | None,
    found: Mapping[str, Any],
    basis: str,
    settings: Mapping[str, object],
) -> Document:
    """`life` is that of the units sold, and `found` is the JSON object of `gptest warranty`."""
    target, confidence, ages = found["target"], found["confidence"], unit(fit.axis)
    units = "cells" if found["series"] == 1 else f"strings of {found['series']} cells"
    longest, within = found["longest_warranty"], f"{100 * confidence:g}% interval"
    answer = [
        f"Warrant at most {number(float(np.floor(longest)) if longest > 100 else longest)} {ages}: with "
        f"{100 * confidence:g}% confidence, no more than {target:g}% of {units} fail by then."
    ]
    if "age" in found:
        value, lower, upper = map(share, found["failed_share"])
        failing = (
            f"Between {lower} and {upper}"
            if np.isinf(life.b_life(50).value)
            else f"About {value} ({within} {lower} to {upper})"
        )
        answer.append(
            f"The confidence that {100 - target:g}% survive {found['age']:g} {ages} is "
            f"{sureness(found['survival_confidence'])}. {failing} fail by then."
        )
    for key, lead in (("claims", f"Claims among {found.get('fleet', 0):,} {units}"), ("cost", "Their cost")):
        if key in found:
            value, lower, upper = map(number, found[key])
            answer.append(f"{lead}: {value} ({within} {lower} to {upper}).")
    tables = [b_life_table(life, confidence, fit.axis)]

    def draw(ax: "Axes") -> None:
        # The edge of this band is the one-sided bound.
        plot_cdf(life, ax, confidence=max(2 * confidence - 1, 0.01), axis=fit.axis)
        ax.axhline(target, color=style.INK, linewidth=1, linestyle="--", label="Allowed")
        ax.axvline(longest, color=style.VERMILION, linewidth=1.4, label="Longest warranty")
        ax.set(ylim=(0, min(100, 5 * target)), ylabel="Failed (%)")
        ax.set_xlim(0, min(ax.get_xlim()[1], 2.5 * max(longest, found.get("age", 0)) or np.inf))
        style.legend(ax)

    pictures = [Picture(f"The share of {units} that fail early, against the share allowed.", draw)]
    pictures += (
        fit_pictures(fit, confidence)
        if isinstance(fit, Fit)
        else distribution_pictures(fit, confidence=confidence)
    )
    warnings = list(life.warnings)
    if second is not None:
        median = interval(second.b_life(50, confidence), confidence, fit.axis)
        answer.append(
            f"A cell's second life has a median of {median}, from {counted(len(second.lives), 'cell')}."
        )
        tables.append(
            Table(f"Second life: further {ages}, with {within}s", b_life_table(second, confidence).frame)
        )
        pictures.append(
            Picture(
                "The further life, from the first threshold to the second.",
                partial(plot_cdf, second, confidence=confidence),
            )
        )
        warnings += [f"Second life: {text}" for text in second.warnings]
    asked = {key: found.get(key) for key in ("target", "confidence", "series", "age", "fleet")}
    return Document("Warranty", [*answer, basis], tables, pictures, warnings, {**settings, **asked})
