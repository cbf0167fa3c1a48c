"""Named data sets: measured curves that their authors made public, and that gptest does not ship."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gptest import _checks
from gptest.errors import InputError

ORIGIN = (
    "https://raw.githubusercontent.com/valentinsulzer/kneepoint-review/"
    "dd68204ab8e58bd3b81ac3453b1b07bf9402e175/code/data/variability/"
)

# Table 1 of Harris, Harris and Li, J. Power Sources 342 (2017) 589. It prints the four suspensions at
# 560, but those cells ran to 593.
HARRIS_FAILURES = (
    *(255, 301, 326, 338, 340, 341, 379, 408, 409, 430),
    *(449, 475, 497, 509, 515, 518, 537, 541, 541, 560),
)
HARRIS_SUSPENSIONS = (593,) * 4
TABLE_1 = "harris2017-table1"  # serves as a table of lives, with no download


@dataclass(frozen=True)
class Dataset:
    file: str
    sha256: str
    about: str


NAMES = {
    "harris2017": Dataset(
        "harris2017.xlsx",
        "c398136fe6c0fcc16559ddd3d35122a2c5ca16cf1ef94d62467aa8a164e2794a",
        "24 pouch cells, every cycle, as retention. Harris, Harris and Li, J. Power Sources 342, 589",
    ),
    "baumhofer2014": Dataset(
        "baumhofer.mat",
        "5fe0a33d9305e1594221a066c448f0b947ef3da60abe0bcef3d6fba137bbe3fb",
        "48 cylindrical cells, check-ups, in Ah. Baumhöfer et al., J. Power Sources 247, 332",
    ),
}


def cache() -> Path:
    import pooch

    return Path(os.environ.get("GPTEST_CACHE") or pooch.os_cache("gptest"))


def find(name: str) -> Path | None:
    """In GPTEST_DATA, and then in the user's cache."""
    if (folder := os.environ.get("GPTEST_DATA")) and (path := Path(folder, f"{name}.csv")).is_file():
        return path
    return path if (path := cache() / f"{name}.csv").is_file() else None


def locate(name: str) -> Path:
    if (path := find(name)) is None:
        raise InputError(
            f"The data set {name} is not on this machine. Download it with `gptest data get {name}`, "
            f"or set GPTEST_DATA to a folder that holds {name}.csv."
        )
    return path


def download(name: str, origin: str = ORIGIN) -> Path:
    """Fetch a data set's public original, check its SHA-256, and keep it in the cache as a tidy table."""
    import pooch

    from gptest.data.files.table import write_table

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
    from gptest.data.reading import read

    frame = read(path).to_frame()
    return frame.assign(cell=frame["cell"].map(lambda name: re.sub(r"^ZP2A_|_10C_.*", "", name)))


def _baumhofer(path: Path) -> pd.DataFrame:
    from scipy.io import loadmat

    cells = loadmat(path, simplify_cells=True)["lifetime"]
    return pd.concat(
        pd.DataFrame({"cell": name, "cycle": cell["cyc"], "capacity": cell["cap"]})
        for name, cell in cells.items()
    )
