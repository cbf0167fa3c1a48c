"""Run a campaign that is kept in one file, by hand or from a cron job.

Example: gptest campaign init lab.db A1 A2 A3 A4 --channels 2
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gptest import _checks
from gptest.cli.modelling import ModelOptions
from gptest.cli.options import RuleOptions
from gptest.cli.output import Json, Output
from gptest.cli.source import Files, ReadOptions
from gptest.cli.steering import SteeringOptions, recorded, show_advice
from gptest.errors import InputError
from gptest.report.document import Document, Table
from gptest.report.wording import counted, unit

if TYPE_CHECKING:
    from gptest.campaign import Campaign

Store = Annotated[Path, typer.Argument(help="The campaign's file.", show_default=False)]
Names = Annotated[list[str], typer.Argument(metavar="CELL...", help="Names of cells.", show_default=False)]
NewNames = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[CELL]...", help="Names as in the exports, in the order to start.", show_default=False
    ),
]
Channels = Annotated[
    int | None, typer.Option(help="How many cells can be on test at once.", show_default=False)
]
Reason = Annotated[str | None, typer.Option(help="Why, for the campaign's history.", show_default=False)]


def init(
    store: Store,
    steering: SteeringOptions,
    rule: RuleOptions,
    modelling: ModelOptions,
    names: NewNames = None,
    cells: Annotated[
        str | None, typer.Option(help="In place of CELL...: names between commas, or a count to number them.")
    ] = None,
    channels: Channels = None,
    axis: Annotated[str, typer.Option(help="What ages count: cycle, hours, days or throughput.")] = "cycle",
    as_json: Json = False,
) -> None:
    """Begin a campaign in a new file. Without --channels, every cell has a channel.

    Example: gptest campaign init lab.db A1 A2 A3 A4 --channels 2 --precision 0.15
    """
    from gptest.campaign.ledger import MOST_CELLS

    if bool(names) == bool(cells):
        raise InputError("Name the cells once: after the file, as in lab.db A1 A2 A3, or with --cells.")
    if cells and cells.isdecimal():
        names = [str(i + 1) for i in range(_checks.count("--cells", int(cells[:20]), most=MOST_CELLS))]
    elif cells:
        names = [name.strip() for name in cells.split(",") if name.strip()]
    campaign = steering.begin(names or [], channels, rule, modelling, axis, store)
    text = (
        f"Began {store} with {counted(len(names or []), 'cell')} and {counted(campaign.channels, 'channel')}."
    )
    _confirm(as_json, f"{text} {campaign.ask().summary}", {"cells": names, "channels": campaign.channels})


def add(
    store: Store,
    files: Files,
    reading: ReadOptions,
    correction: Annotated[
        bool, typer.Option("--correction", help="Let these readings replace those they contradict.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Take in the new readings of cycler exports or tables. The same files may be added again and again.

    Example: gptest campaign add lab.db exports/
    """
    campaign, cells = _open(store), reading.load(files)
    taken = campaign.add_readings(cells, correction=correction)
    skipped = taken[taken["skipped"] != ""]
    warnings = [
        f"Readings were not taken: {why} (cells {_checks.listing(rows['cell'])})."
        for why, rows in skipped.groupby("skipped")
    ]
    if len(skipped) == len(taken):
        raise InputError(f"{' '.join(warnings)} See `gptest campaign status` and `gptest campaign extend`.")
    new = [count for count in taken["new"] if count]
    answer = [
        f"Added {counted(sum(new), 'new reading')} of {counted(len(new), 'cell')}."
        if new
        else "Nothing is new."
    ]
    if taken["started"].any():
        answer.append(f"Marked as started: {_checks.listing(taken['cell'][taken['started']], 12)}.")
    document = Document("Readings", answer, warnings=[*cells.warnings, *warnings], simulated=cells.simulated)
    Output(as_json).show(document, {"new": sum(new), "cells": taken})


def advise(store: Store, output: Output) -> None:
    """Say for each cell whether to continue or stop, why, and its predicted life. Changes nothing.

    Example: gptest campaign advise lab.db --report advice.html
    """
    show_advice(_open(store), output, {"campaign": store})


def start(store: Store, names: Names, reason: Reason = None, as_json: Json = False) -> None:
    """Record that cells went on test.

    Example: gptest campaign start lab.db A1 A2
    """
    campaign = _open(store)
    _each(campaign, names, lambda name: campaign.start(name, reason=reason), "started", as_json)


def stop(store: Store, names: Names, reason: Reason = None, as_json: Json = False) -> None:
    """Record that cells came off test for good. Without --reason, that of the advice is kept.

    Example: gptest campaign stop lab.db A1
    """
    campaign = _open(store)
    if reason is None:
        # The cell is off its channel whether or not the strategy can be asked here.
        with suppress(InputError):
            campaign.ask()
    _each(campaign, names, lambda name: campaign.stop(name, reason=reason), "stopped", as_json)


def pause(store: Store, names: Names, reason: Reason = None, as_json: Json = False) -> None:
    """Record that cells are resting. They keep their channels.

    Example: gptest campaign pause lab.db A2 --reason "chamber service"
    """
    campaign = _open(store)
    _each(campaign, names, lambda name: campaign.pause(name, reason=reason), "paused", as_json)


def resume(store: Store, names: Names, reason: Reason = None, as_json: Json = False) -> None:
    """Record that paused cells are running again.

    Example: gptest campaign resume lab.db A2
    """
    campaign = _open(store)
    _each(campaign, names, lambda name: campaign.resume(name, reason=reason), "resumed", as_json)


def withdraw(
    store: Store,
    names: Names,
    reason: Reason = None,
    at: Annotated[float | None, typer.Option(help="The last age whose reading is sound.")] = None,
    as_json: Json = False,
) -> None:
    """Take cells out for a fault that is not their own ageing. They count as suspensions.

    Example: gptest campaign withdraw lab.db A2 --at 180 --reason "loose contact"
    """
    campaign = _open(store)
    _each(campaign, names, lambda name: campaign.withdraw(name, reason=reason, at=at), "withdrawn", as_json)


def extend(store: Store, names: NewNames = None, channels: Channels = None, as_json: Json = False) -> None:
    """Add cells to the end of the queue, or raise the number of channels.

    Example: gptest campaign extend lab.db B1 B2 --channels 4
    """
    if not names and channels is None:
        raise InputError("There is nothing to add. Name the new cells, or give --channels.")
    campaign = _open(store)
    with campaign.together() as ledger:
        if names:
            campaign.add_cells(names)
        if channels is not None and _checks.count("--channels", channels, ledger.channels) > ledger.channels:
            campaign.add_channels(channels - ledger.channels)
    text = f"The campaign has {counted(ledger.size, 'cell')} and {counted(ledger.channels, 'channel')}."
    _confirm(as_json, text, {"added": names or [], "channels": ledger.channels})


def status(store: Store, as_json: Json = False) -> None:
    """Show each cell's state and age, without a fit.

    Example: gptest campaign status lab.db
    """
    campaign = _open(store)
    cells, settings, readings = campaign.status(), recorded(campaign), campaign.readings()
    states = ", ".join(f"{count} {state}" for state, count in cells["state"].value_counts(sort=False).items())
    answer = [
        f"{counted(len(cells), 'cell')} and {counted(campaign.channels, 'channel')}: {states}. "
        f"Failures so far: {cells['failed'].sum()}.",
        f"The strategy is {settings['strategy']}, for B{settings['target']:g}. "
        f"A cell has failed when its {campaign._settings.rule}.",
    ]
    headings = {"cell": "Cell", "state": "State", "age": f"Age ({unit(readings.axis)})", "failed": "Failed"}
    table = Table("Cells", cells[[*headings, "reason"]].rename(columns=headings | {"reason": "Why"}))
    document = Document("Campaign", answer, [table], warnings=readings.warnings, simulated=readings.simulated)
    Output(as_json).show(document, {"settings": settings, "cells": cells})


def export(
    store: Store,
    out: Annotated[Path, typer.Option(help="The table to write.", show_default=False)],
    history: Annotated[
        bool, typer.Option("--history", help="Write the steps and their reasons instead of the readings.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write the readings as a tidy table, which every other command reads.

    Example: gptest campaign export lab.db --out readings.csv
    """
    from gptest.data.files.table import write_table

    campaign = _open(store)
    if os.path.exists(out) and os.path.samefile(out, store):
        raise InputError(f"--out would overwrite the campaign's own file, {store}. Choose another path.")
    frame = campaign.history() if history else campaign.readings().to_frame()
    write_table(frame, out)
    text = f"Wrote {counted(len(frame), 'step' if history else 'reading')} to {out}."
    _confirm(as_json, text, {"out": out, "rows": len(frame)})


def _open(store: Path) -> "Campaign":
    from gptest.campaign import Campaign

    return Campaign.open(store)


def _each(
    campaign: "Campaign", names: list[str], step: Callable[[str], None], done: str, as_json: bool
) -> None:
    """For all of the cells, or for none."""
    with campaign.together():
        for name in names:
            step(name)
    _confirm(as_json, f"{done.capitalize()}: {_checks.listing(names, 12)}.", {done: names})


def _confirm(as_json: bool, text: str, payload: Mapping[str, object]) -> None:
    Output(as_json).show(Document("Campaign", [text]), payload)


COMMANDS = {
    step.__name__: step
    for step in (init, add, advise, start, stop, pause, resume, withdraw, extend, status, export)
}
