"""The readings of a set of cells."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gptest import _checks
from gptest._arrays import Floats
from gptest.errors import InputError


class Cells:
    """Readings in a tidy table, sorted by cell and age. Get one from `gptest.read`.

    Attributes:
        axis: the column that measures age: "cycle", "hours", "days" or "throughput".
        metrics: the columns that measure health.
        warnings: what was set aside or assumed in a way that could change an answer.
        source: where the readings came from, for reports.
        simulated: whether the readings were simulated rather than measured.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        axis: str = "cycle",
        metrics: Sequence[str] = ("capacity",),
        warnings: Sequence[str] = (),
        source: str = "",
        simulated: bool = False,
    ) -> None:
        self.axis, self.metrics, self.warnings = axis, tuple(metrics), tuple(warnings)
        self.source, self.simulated = source, simulated
        self._frame = frame.astype({"cell": str}).sort_values(["cell", axis], ignore_index=True)
        codes, names = pd.factorize(self._frame["cell"])
        self.names: tuple[str, ...] = tuple(names)
        self._edges = np.searchsorted(codes, np.arange(len(names) + 1))

    def __len__(self) -> int:
        return len(self.names)

    def to_frame(self) -> pd.DataFrame:
        """The tidy table: cell, the axis, the metrics, then the conditions."""
        return self._frame.copy()

    @property
    def conditions(self) -> pd.DataFrame:
        """The other columns, a row a cell, indexed by cell."""
        return self._frame.drop(columns=[self.axis, *self.metrics]).groupby("cell", sort=False).first()

    def series(self, metric: str = "capacity") -> dict[str, tuple[Floats, Floats]]:
        """Each cell's ages, in rising order, and its values. Missing readings are NaN."""
        if metric == "capacity" and len(self.metrics) == 1:
            metric = self.metrics[0]
        _checks.choice("metric", metric, self.metrics)
        x, y = (self._frame[column].to_numpy(float) for column in (self.axis, metric))
        spans = zip(self.names, self._edges[:-1], self._edges[1:], strict=True)
        return {name: (x[a:b], y[a:b]) for name, a, b in spans}

    def until(self, age: float) -> "Cells":
        """What was known when every cell had reached `age`."""
        return self._keep(self._frame[self.axis] <= _checks.finite("until", age), f"up to {age:g}")

    def select(self, names: Iterable[str]) -> "Cells":
        """The named cells only."""
        return self._keep(self._frame["cell"].isin(list(names)), "of those cells")

    def by(self, column: str) -> dict[str, "Cells"]:
        """The cells of each value of a condition."""
        values = self.conditions[_checks.choice("condition", column, self.conditions.columns)]
        return {str(value): self.select(rows.index) for value, rows in values.groupby(values)}

    def _keep(self, rows: "pd.Series[bool]", which: str) -> "Cells":
        if not rows.any():
            raise InputError(f"There is no reading {which}.")
        return Cells(
            self._frame[rows],
            axis=self.axis,
            metrics=self.metrics,
            warnings=self.warnings,
            source=self.source,
            simulated=self.simulated,
        )
