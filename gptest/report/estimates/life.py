"""A life family fitted to failure times, as a document."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gptest.errors import FitError
from gptest.life import LifeDistribution, LifeFit, compare_families, kaplan_meier
from gptest.report.document import Document, Picture, Table
from gptest.report.estimates.fit import b_life_table, headline
from gptest.report.plots import style
from gptest.report.plots.distribution import distribution_pictures
from gptest.report.wording import counted, titled, unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_METHODS = {"mle": "maximum likelihood", "mrr": "median-rank regression"}
_BOUNDS = {"likelihood": "likelihood-ratio", "fisher": "Fisher-matrix", "bootstrap": "bootstrap"}
MOST_STEPS = 200  # rows of Kaplan-Meier shown


def plot_density(
    life: LifeDistribution, ax: "Axes | None" = None, *, hazard: bool = False, axis: str | None = None
) -> "Axes":
    """The failure pdf, or the hazard."""
    ax, axis = style.axes(ax), axis or getattr(life, "axis", "cycle")
    last = life.b_life(99.5).value
    if not np.isfinite(last):
        raise FitError("The data support no estimate of the later lives.")
    ages = np.linspace(0, last, 301)[1:]
    ax.plot(ages, 100 * (life.hazard(ages) if hazard else life.pdf(ages)), color=style.BLUE, linewidth=1.8)
    who = "Survivors" if hazard else "All cells"
    ax.set(
        xlim=(0, last),
        ylim=(0, None),
        xlabel=style.age_label(str(axis)),
        ylabel=f"{who} failing (% per {_one(str(axis))})",
    )
    return ax


def _one(axis: str) -> str:
    return style.literal(unit(axis).removesuffix("s"))


def life_basis(fit: LifeFit) -> str:
    cells = counted(len(fit.lives), "simulated cell" if fit.lives.simulated else "cell")
    return (
        f"This rests on the {fit.family} family, fitted by {_METHODS[fit.method]} to {cells}, of which "
        f"{len(fit.lives.failures) or 'none'} failed. The intervals are {_BOUNDS[fit.bounds]} ones."
    )


def life_tables(
    fit: LifeFit, target: float, confidence: float, ages: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """By their names in the JSON object."""
    params = pd.DataFrame([fit.param(name, confidence) for name in fit.params])
    tables = {"param_bounds": params.assign(parameter=list(fit.params))[["parameter", *params.columns]]}
    if ages:
        failed = pd.DataFrame(
            [fit.failed_share(age, confidence) for age in ages], columns=["cdf", "lower", "upper"]
        )
        tables["at"] = pd.concat([pd.DataFrame({"age": ages}), failed], axis=1)
        with suppress(FitError):
            tables["at"] = tables["at"].assign(
                survival=fit.sf(ages), pdf=fit.pdf(ages), hazard=fit.hazard(ages)
            )
    with suppress(FitError):
        tables["families"] = compare_families(fit.lives, target=target)
    if fit.lives.failed.any():
        tables["kaplan_meier"] = kaplan_meier(fit.lives, confidence=confidence)
    return tables


def life_document(
    fit: LifeFit,
    tables: Mapping[str, pd.DataFrame],
    target: float,
    confidence: float,
    settings: Mapping[str, object],
) -> Document:
    titles = {
        "param_bounds": f"Parameters, with {100 * confidence:g}% intervals",
        "at": f"At the ages asked for, in {unit(fit.axis)}",
        "families": "Families by maximum likelihood, best first. Within 2 of the best AIC, they fit as well",
        "kaplan_meier": "Kaplan-Meier survival, which assumes no family",
    }
    shown = [
        Table(
            titles[name],
            titled(
                frame[:: -(-len(frame) // MOST_STEPS)], b_life=f"B{target:g}", delta_aic="AIC over the best"
            ),
        )
        for name, frame in tables.items()
    ]
    answer = [headline(fit, fit.axis, target, confidence), life_basis(fit)]
    answer += [f"The line through the ranks has R² {fit.r_squared:.3f}."] if fit.method == "mrr" else []
    pictures = distribution_pictures(fit, confidence=confidence)
    if fit.lives.failed.any():
        pictures += [
            Picture("The failure pdf.", partial(plot_density, fit)),
            Picture("The hazard. One that rises means wear-out.", partial(plot_density, fit, hazard=True)),
        ]
    return Document(
        "Life distribution",
        answer,
        [b_life_table(fit, confidence), *shown],
        pictures,
        fit.warnings,
        settings,
        fit.lives.simulated,
    )
