"""From a file or a DataFrame to cells."""

import os

import pandas as pd

from gptest.data.cells import Cells


def read(source: str | os.PathLike[str] | pd.DataFrame | Cells) -> Cells:
    """Read a tidy table with the columns cell, cycle and capacity or energy."""
    if isinstance(source, Cells):
        return source
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"cell": str})
    return Cells(frame, metrics=[name for name in ("capacity", "energy") if name in frame])
