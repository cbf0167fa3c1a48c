"""Named data sets: measured curves that their authors made public, and that gptest does not ship."""

import os
from dataclasses import dataclass
from pathlib import Path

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
