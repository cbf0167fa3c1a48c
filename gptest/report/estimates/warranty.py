"""A warranty, as a document."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gptest.gp import Fit
from gptest.life import LifeDistribution, LifeFit, ModesFit
from gptest.report.document import Document, Picture, Table
from gptest.report.estimates.fit import fit_pictures
from gptest.report.estimates.life import b_life_table
from gptest.report.plots import style
from gptest.report.plots.distribution import distribution_pictures, plot_cdf
from gptest.report.rounding import down, surely
from gptest.report.wording import counted, interval, number, sureness, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def warranty_document(
    fit: Fit | LifeFit | ModesFit,
    life: LifeDistribution,
    second: LifeFit | None,
    found: Mapping[str, Any],
    basis: str,
    settings: Mapping[str, object],
) -> Document:
    """`life` is that of the units sold, and `found` is the JSON object of `gptest warranty`."""
    target, confidence, ages = found["target"], found["confidence"], unit(fit.axis)
    units = "cells" if found["series"] == 1 else f"strings of {found['series']} cells"
    ages = f"further {ages}" if "given" in found else ages
    units += f" that have survived to {found['given']:g}" if "given" in found else ""
    longest, within = found["longest_warranty"], f"{100 * confidence:g}% interval"
    answer = [
        f"Warrant at most {number(down(longest))} {ages}: with "
        f"{100 * confidence:g}% confidence, no more than {target:g}% of {units} fail by then."
    ]
    if "age" in found:
        value, lower, upper = map(_percent, found["failed_share"])
        failing = (
            f"Between {lower} and {upper}"
            if np.isinf(life.b_life(50).value)
            else f"About {value} ({within} {lower} to {upper})"
        )
        answer.append(
            f"The confidence that {100 - target:g}% survive {found['age']:g} {ages} is "
            f"{sureness(surely(found['survival_confidence']))}. {failing} fail by then."
        )
    for key, lead in (("claims", f"Claims among {found.get('fleet', 0):,} {units}"), ("cost", "Their cost")):
        if key in found:
            value, lower, upper = map(number, found[key])
            answer.append(f"{lead}: {value} ({within} {lower} to {upper}).")
    answer += _why_claims_differ(life, found)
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
            Table(
                f"Second life: further {unit(fit.axis)}, with {within}s",
                b_life_table(second, confidence).frame,
            )
        )
        pictures.append(
            Picture(
                "The further life, from the first threshold to the second.",
                partial(plot_cdf, second, confidence=confidence),
            )
        )
        warnings += [f"Second life: {text}" for text in second.warnings]
    asked = {key: found.get(key) for key in ("target", "confidence", "series", "given", "age", "fleet")}
    return Document("Warranty", [*answer, basis], tables, pictures, warnings, {**settings, **asked})


def _percent(value: float) -> str:
    """With the digits that it takes to check the claims of a large fleet against it."""
    return f"{number(100 * value)}%"


def _why_claims_differ(life: LifeDistribution, found: Mapping[str, Any]) -> list[str]:
    if "claims" not in found or np.isnan(found["claims"].value):
        return []
    age, mean = found.get("age", found["longest_warranty"]), found["claims"].value / found["fleet"]
    median = life.failed_share(age, found["confidence"]).value
    lead = f"The claims are {_percent(mean)} of the fleet, by the age of {number(down(age))}."
    if _percent(mean) == _percent(median):
        return [lead]
    return [
        f"{lead} That is the mean of all the failed shares that the data allow, and so the one to price on. "
        f"Their median is {_percent(median)}: the true share is as likely to be above that as below."
    ]
