"""List and download the named data sets.

Example: gptest data get harris2017
"""

from typing import Annotated

import pandas as pd
import typer

from gptest.cli.output import Json, Output, note
from gptest.data import datasets
from gptest.data.download import download
from gptest.report.document import Document, Table


def get(
    name: Annotated[str, typer.Argument(help="harris2017 or baumhofer2014.", show_default=False)],
    origin: Annotated[
        str,
        typer.Option(help="The address of a mirror's folder.", envvar="GPTEST_ORIGIN", show_default=False),
    ] = datasets.ORIGIN,
    as_json: Json = False,
) -> None:
    """Download a data set from its public original into the cache. Its name then serves as a file.

    Example: gptest data get harris2017
    """
    if name in datasets.NAMES:
        note(f"Downloading {datasets.NAMES[name].file} from {origin}")
    path = download(name, origin)
    answer = [f"{name} is now in {path}.", f"Cite its authors: {datasets.NAMES[name].about}."]
    Output(as_json).show(Document("Data sets", answer), {"name": name, "path": path})


def show(as_json: Json = False) -> None:
    """List the named data sets, and where each was found.

    Example: gptest data list
    """
    rows = [(name, datasets.find(name), dataset.about) for name, dataset in datasets.NAMES.items()]
    frame = pd.DataFrame(rows, columns=["name", "path", "about"])
    table = Table("Data sets", frame.fillna("not downloaded").rename(columns=str.capitalize))
    answer = ["A name serves wherever a file does. `gptest data get NAME` downloads one."]
    Output(as_json).show(Document("Data sets", answer, [table]), {"sets": frame})


COMMANDS = {"get": get, "list": show}
