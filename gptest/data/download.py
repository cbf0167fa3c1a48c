"""Fetching a named data set from its public original."""

import re
import tempfile
from pathlib import Path

import pandas as pd

from gptest import _checks
from gptest.data.datasets import NAMES, ORIGIN, cache
from gptest.data.files.table import write_table
from gptest.data.reading import read
from gptest.errors import InputError


def download(name: str, origin: str = ORIGIN) -> Path:
    """Fetch a data set's public original, check its SHA-256, and keep it in the cache as a tidy table."""
    import pooch

    dataset = NAMES[_checks.choice("data set", name, NAMES)]
    address = f"{origin.rstrip('/')}/{dataset.file}"
    with tempfile.TemporaryDirectory() as folder:
        original = Path(folder, dataset.file)
        try:
            pooch.HTTPDownloader(timeout=30)(address, str(original), None)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot download {address} ({type(error).__name__}). Check the connection, or give --origin."
            ) from error
        if pooch.file_hash(str(original)) != dataset.sha256:
            raise InputError(f"{address} does not have the expected checksum, so it was not kept. Try again.")
        frame = _harris(original) if name == "harris2017" else _baumhofer(original)
    write_table(frame, cache() / f"{name}.csv")
    return cache() / f"{name}.csv"


def _harris(path: Path) -> pd.DataFrame:

    frame = read(path).to_frame()
    return frame.assign(cell=frame["cell"].map(lambda name: re.sub(r"^ZP2A_|_10C_.*", "", name)))


def _baumhofer(path: Path) -> pd.DataFrame:
    from scipy.io import loadmat

    cells = loadmat(path, simplify_cells=True)["lifetime"]
    return pd.concat(
        pd.DataFrame({"cell": name, "cycle": cell["cyc"], "capacity": cell["cap"]})
        for name, cell in cells.items()
    )
