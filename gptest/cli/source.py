"""The options that say which readings to use and how to read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import typer

from gptest.data import Cells, read

Files = Annotated[list[str], typer.Argument(help="Files, folders or named data sets.", show_default=False)]


@dataclass(frozen=True)
class ReadOptions:
    until: Annotated[float | None, typer.Option(help="Use only what was known at this age.")] = None

    def load(self, files: Sequence[str]) -> Cells:
        cells = read(files[0])
        return cells if self.until is None else cells.until(self.until)
