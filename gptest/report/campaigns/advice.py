"""A campaign's advice as a document."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from gptest.campaign import Advice
from gptest.errors import FitError
from gptest.report.document import Document, Picture, Table
from gptest.report.estimates import fit as of_fit
from gptest.report.plots.curves import draw_readings


def advice_document(advice: Advice, settings: Mapping[str, object]) -> Document:
    analysis, own = advice._analysis, advice._analysis.settings
    tables = [_cell_table(advice.cells, own.axis, own.confidence)]
    try:
        fit = analysis.fit()
        answer = [of_fit.headline(fit, fit.axis, own.target, own.confidence), of_fit.basis(fit)]
        tables.insert(0, of_fit.b_life_table(fit, own.confidence))
        pictures = of_fit.fit_pictures(fit, own.confidence, advice)
        warnings = list(dict.fromkeys([*advice.warnings, *fit.warnings]))
    except FitError as error:
        answer, pictures = [f"There is no estimate of B{own.target:g} yet. {error}"], []
        warnings = [text for text in advice.warnings if text != str(error)]
        if analysis.curves:
            draw = partial(draw_readings, list(analysis.curves.values()), own.rule, own.axis)
            pictures = [Picture("The readings so far.", draw), of_fit.cells_picture(advice, own.confidence)]
    answer = [advice.summary, *answer, _precision(advice)]
    return Document("Campaign advice", answer, tables, pictures, warnings, settings, analysis.simulated)


def _precision(advice: Advice) -> str:
    goal, width = advice._analysis.settings.precision, advice.precision
    now = "" if width is None else f"; the interval is now ±{width:.1%}"
    if goal is None:
        return f"No precision target is set{now}."
    if advice.precision_reached:
        return f"The precision target of ±{goal:.1%} is reached{now}."
    doubt = ", but too few cells have failed to rely on it" if width is not None and width <= goal else ""
    return f"The precision target of ±{goal:.1%} is not reached{now}{doubt}."


def _cell_table(cells: pd.DataFrame, axis: str, confidence: float) -> Table:
    """The cells that need attention come first."""
    urgency = cells["advice"].map({"stop": 0, "start": 1, "continue": 2, "": 3})
    frame = pd.DataFrame(
        {
            "Cell": cells["cell"],
            "Advice": cells["advice"],
            "State": cells["state"].mask(cells["failed"], "failed"),
            "Age": cells["age"].where(cells["age"] > 0),
            **of_fit.life_columns(cells),
            "Why": cells["reason"],
        }
    )
    return Table(of_fit.lives_title(axis, confidence), frame.loc[urgency.sort_values(kind="stable").index])
