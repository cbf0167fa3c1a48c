"""An analysis as it is shown to a person, on a terminal or on a page."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Table:
    """The frame's columns are shown as they are named; its index is not shown."""

    title: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Picture:
    """`draw` runs only when a page is written, so that other uses never import matplotlib."""

    caption: str
    draw: Callable[["Axes"], object]


@dataclass(frozen=True)
class Document:
    """`answer` holds plain sentences, the main finding first. `settings` records the inputs."""

    title: str
    answer: Sequence[str]
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()
    warnings: Sequence[str] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    simulated: bool = False
