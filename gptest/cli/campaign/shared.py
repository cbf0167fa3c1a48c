"""The arguments and replies that the campaign commands share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gptest import _checks
from gptest.cli.output import Output
from gptest.report.document import Document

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


def opened(store: Path) -> "Campaign":
    from gptest.campaign import Campaign

    return Campaign.open(store)


def each(
    campaign: "Campaign", names: list[str], step: Callable[[str], None], done: str, as_json: bool
) -> None:
    """For all of the cells, or for none."""
    with campaign.together():
        for name in names:
            step(name)
    confirm(as_json, f"{done.capitalize()}: {_checks.listing(names, 12)}.", {done: names})


def confirm(as_json: bool, text: str, payload: Mapping[str, object]) -> None:
    Output(as_json).show(Document("Campaign", [text]), payload)
