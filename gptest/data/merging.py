"""From the parts of any number of files to one set of cells."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gptest import _checks
from gptest.data import limits
from gptest.data.cells import Cells, rows_where
from gptest.data.files.headings import plain
from gptest.data.options import Log, Options
from gptest.data.parts import Part
from gptest.data.screening import ageing_rows
from gptest.data.tables.marks import take_failures
from gptest.errors import InputError

_FAR = 0.05  # two readings at one age that differ by more cannot both be right


def merge(parts: Sequence[Part], options: Options, log: Log) -> Cells:
    axis, place = parts[0].axis, _checks.listing(dict.fromkeys(part.place for part in parts), 3)
    for part in (part for part in parts if part.axis != axis):
        raise InputError(f"{parts[0].place} counts {axis}, but {part.place} {part.axis}. Choose with --axis.")
    limits.within("The input", sum(len(part.frame) for part in parts), limits.MOST_ROWS, "readings")
    metrics = list(dict.fromkeys(metric for part in parts for metric in part.metrics))
    frame = pd.concat([p.frame for p in parts if len(p.frame)] or [parts[0].frame], ignore_index=True)
    metrics = [metric for metric in metrics if metric in frame and frame[metric].notna().any()]
    if not metrics:
        why = "".join(f" {warning}" for warning in log.warnings)
        raise InputError(f"{place} has no readings, or no finished discharge yet.{why}")

    marks = [str(name) for name in frame if plain(name) == "simulated"]
    simulated = any(
        plain(v) in ("true", "1", "10", "yes") for name in marks for v in frame.pop(name).unique()
    )
    if options.where and not (frame := frame[rows_where(frame, options.where)]).size:
        raise InputError(f"{place} has no reading with all of those values. Loosen --where.")
    frame, failures = take_failures(frame, axis, place, options, log)
    if not options.keep_all:
        frame = ageing_rows(frame, place, log)
    blank = np.all([np.isnan(frame[metric].to_numpy(float)) for metric in metrics], axis=0)
    if failures:
        # A cell that failed before its first reading is still a cell.
        blank &= frame["cell"].isin(frame["cell"][~blank]) | ~frame["cell"].isin(failures)
    log.aside(place, "rows with no reading", int(blank.sum()), harmless=True)
    if blank.all():
        raise InputError(f"{place} has no reading with those values. Loosen --where.")
    cells = Cells(frame[~blank] if blank.any() else frame, axis=axis, metrics=metrics, simulated=simulated)
    cells.failures = failures
    cells = _without_repeats(cells, place, log)

    if twins := [name for name, count in Counter(n.casefold() for n in cells.names).items() if count > 1]:
        log.warn(
            place, f"names that differ only in letter case are different cells ({_checks.listing(twins)})."
        )
    cells.warnings, cells.notes, cells.set_aside = tuple(log.warnings), tuple(log.notes), dict(log.set_aside)
    cells.other_unit = {metric: f for part in parts for metric, f in part.other_unit.items() if f != 1}
    cells.growing = {str(p.frame["cell"].iloc[0]): p.growing for p in parts if p.growing is not None}
    return cells


def _without_repeats(cells: Cells, place: str, log: Log) -> Cells:
    frame, keys = cells._frame, ["cell", cells.axis]
    codes, ages = frame["cell"].cat.codes.to_numpy(), frame[cells.axis].to_numpy()
    again = np.append(False, (codes[1:] == codes[:-1]) & (ages[1:] == ages[:-1]))
    if not again.any():
        return cells
    shared = frame[again | np.roll(again, -1)]
    same = shared.duplicated([*keys, *cells.metrics])
    log.aside(place, "repeated rows", int(same.sum()), harmless=True)
    shared = shared[~same]
    values = shared.groupby(keys, observed=True)[cells.metrics[0]]
    low, high = values.transform("min"), values.transform("max")
    far, differ = high - low > _FAR * frame[cells.metrics[0]].abs().median(), high > low

    def example(rows: "pd.Series[bool]") -> str:
        i = rows.idxmax()
        return (
            f"cell {shared['cell'][i]} has {low[i]:g} and {high[i]:g} at {cells.axis} "
            f"{shared[cells.axis][i]:g}"
        )

    if far.sum() > max(0.2 * len(frame), 6) or far.sum() + same.sum() == len(frame):
        raise InputError(
            f"{place}: {far.sum():,} readings conflict with duplicates at the same age "
            f"({example(far)}). If they are of different cells or tests, give --cell-column or --where. "
            "If the count restarts, renumber it. If they are a cycler's records, export time and current too."
        )
    if far.any():
        log.aside(f"{place}: {example(far)}", "conflicting duplicate readings", int(far.sum()))
    if (near := differ & ~far).any():
        log.warn(
            place,
            (
                f"{near.sum():,} duplicate readings conflict a little, and count as their mean "
                f"({example(near)})."
            ),
        )
    dropped = [*same.index[same], *far.index[far]]
    return cells._keep(pd.Series(~frame.index.isin(dropped), frame.index), "left") if dropped else cells
