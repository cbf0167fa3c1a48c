"""gptest inspect: what was recognised, assumed and set aside."""

from functools import partial

import pandas as pd

from gptest import _checks
from gptest.cli.options import RuleOptions
from gptest.cli.output import Output
from gptest.cli.source import Files, ReadOptions
from gptest.errors import InputError
from gptest.report.document import Document, Picture, Table
from gptest.report.wording import counted


def command(files: Files, rule: RuleOptions, reading: ReadOptions, output: Output) -> None:
    """Say what was recognised, assumed and set aside in the files, without a fit.

    Example: gptest inspect exports/ --report readings.html
    """
    from gptest.report.plots.curves import draw_readings

    cells = reading.load(files)
    failure, warnings, aside = rule.build().for_cells(cells), list(cells.warnings), dict(cells.set_aside)
    readings = cells.to_frame().groupby("cell", sort=False)
    table = pd.DataFrame(
        {
            "readings": readings.size(),
            f"first {cells.axis}": readings[cells.axis].first(),
            f"last {cells.axis}": readings[cells.axis].last(),
            f"first {failure.metric}": readings[failure.metric].first(),
            f"last {failure.metric}": readings[failure.metric].last(),
        }
    )
    conditions = list(cells.conditions.columns)
    answer = [
        f"{counted(len(cells), 'cell')} with {counted(table['readings'].sum(), 'reading')} of "
        f"{' and '.join(cells.metrics)}, by {cells.axis}.",
        *cells.notes,
        f"Conditions: {_checks.listing(conditions, 12) or 'none'}.",
    ]
    pictures = []
    try:
        curves = failure.curves(cells)
        warnings += failure.review(curves)
    except InputError as error:
        warnings.append(str(error))
    else:
        table["failed at"] = pd.Series({c.name: c.life for c in curves if c.failed}, dtype=float)
        answer.append(f"Failures: {table['failed at'].count()}. A cell has failed when its {failure}.")
        aside |= {
            "drop-outs, in a fit": sum(c.dropped for c in curves),
            "formation cycles, in a fit": sum(c.formation for c in curves),
            "newest readings that await confirmation, in a fit": sum(c.unconfirmed for c in curves),
        }
        pictures = [Picture("The readings that count.", partial(draw_readings, curves, failure, cells.axis))]
    aside = {what: count for what, count in aside.items() if count}
    table = table.reset_index()
    tables = [Table("Cells", table.rename(columns=lambda name: name[0].upper() + name[1:]))]
    if aside:
        tables.insert(0, Table("Set aside", pd.DataFrame(aside.items(), columns=["What", "Count"])))
    settings = {"files": files, **reading.given()}
    payload = {"axis": cells.axis, "metrics": cells.metrics, "conditions": conditions, "notes": cells.notes}
    output.show(
        Document("Readings", answer, tables, pictures, warnings, settings, cells.simulated),
        payload | {"set_aside": aside, "cells": table.rename(columns=lambda name: name.replace(" ", "_"))},
    )
