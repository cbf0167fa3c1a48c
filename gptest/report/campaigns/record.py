"""A finished qualification as a record that can be filed."""

import time
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from gptest import __version__
from gptest.campaign import Advice
from gptest.campaign.settings import Settings
from gptest.errors import FitError
from gptest.report import wording
from gptest.report.document import Document, Table

_ROUTINE = ("add", "tell", "simulated", "conditions")


def as_record(document: Document, advice: Advice, name: str, history: pd.DataFrame | None) -> Document:
    """From the last advice's document. `history` is the campaign's, if its times are the test's."""
    own = Settings.from_dict(advice.settings)
    tables = [_findings(advice, own), _assumptions(advice, own), *document.tables]
    if history is not None:
        tables.append(_history(history))
    title = f"Qualification record of {name}" if name else "Qualification record"
    return replace(document, title=title, tables=tables)


def _findings(advice: Advice, own: Settings) -> Table:
    life, cells = advice.settings["goal_settings"]["life"], advice.cells
    tested = cells[cells["age"] > 0]
    leading, chance = advice.answer.leading, advice.chance
    rows = {
        "Requirement": f"B{own.target:g} of at least {wording.setting(life)} {wording.unit(own.axis)}, "
        f"at a confidence of {100 * own.confidence:g}%",
        "Verdict": "none: the test ended undecided" if advice.verdict is None else str(advice.verdict),
        "Chance": "unknown" if chance is None else f"{wording.sureness(chance)} that {leading} is right",
        "Tested": f"{wording.counted(len(tested), 'cell')} for {wording.number(tested['age'].sum())} "
        f"{wording.unit(own.axis)} in all; {tested['failed'].sum()} failed, "
        f"{(cells['state'] == 'withdrawn').sum()} withdrawn",
        "Date": wording.moment(time.time()),
        "Version": f"gptest {__version__}",
    }
    return _pairs("Requirement and verdict", rows)


def _assumptions(advice: Advice, own: Settings) -> Table:
    family = own.model_options.get("family")
    rows = {
        "Sample": "The cells are a random sample of the lot, and the verdict is for the conditions tested.",
        "Failure": f"A cell has failed when its {own.rule}, or when a failure was recorded for it.",
        "Model": f"Lives come from one population, by the {own.model} model"
        + (f" and the {family} family." if family else "."),
        "Unfailed cells": "They are suspensions. "
        + ("" if own.model == "weibull" else "Their curves are taken to go on like those of the others. ")
        + "A way of failing that no cell has shown can make lives shorter.",
        "Withdrawn cells": "Their faults were not their own, so they are suspensions too.",
        "Stopping": f"Cells were advised by the strategy {advice.settings['strategy']}.",
    }
    if prior := own.model_options.get("prior"):
        rows["Prior"] = f"An earlier test, with {prior['failures']} failures, was of similar cells."
    with suppress(FitError):
        if advice.fit().extrapolates:
            rows["Extrapolation"] = "Too few cells failed to check the model against."
    return _pairs("What was assumed", rows)


def _pairs(title: str, rows: dict[str, str]) -> Table:
    return Table(title, pd.DataFrame(rows.items(), columns=["Item", "Statement"]), leading=True, cards=True)


def _history(history: pd.DataFrame) -> Table:
    """Every step but the routine ones, so that stops, corrections and amendments are on the record."""
    steps = history[~history["step"].isin(_ROUTINE)]
    notes = [
        "; ".join(filter(None, [detail, "" if pd.isna(number) else f"{_label(step)} {number:g}", reason]))
        for step, number, detail, reason in steps[["step", "number", "detail", "reason"]].itertuples(
            index=False
        )
    ]
    times = [wording.moment(then.timestamp()) for then in steps["time"]]
    frame = pd.DataFrame({"Time": times, "Cell": steps["cell"], "Step": steps["step"], "Why": notes})
    return Table("History", frame, cards=True)


def _label(step: str) -> str:
    return "now" if step == "channels" else "at"
