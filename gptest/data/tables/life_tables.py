"""Reading lives: from a table of failures and suspensions, or else from curves."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gptest._arrays import Bools, Floats
from gptest.data import datasets
from gptest.data.failure import FailureRule
from gptest.data.files import headings as known
from gptest.data.files.headings import Heading, first, matches, plain, words
from gptest.data.files.sheets import Found, NoTableError, find_tables, headless
from gptest.data.files.table import Table
from gptest.data.lives import MOST_LIVES, Lives, from_curves, gather
from gptest.data.options import Log, Options
from gptest.data.reading import Source, expand, read
from gptest.data.tables.columns import age_column, age_columns
from gptest.errors import InputError

LIFE = words(
    "life lifetime cyclelife lifecycles lives cyclestofailure timetofailure hourstofailure ttf failuretime "
    "failuretimes failurecycle failurecycles failedat failures eolcycle eol"
)
STATE = words("fs fors sf failuresuspension failed failure event observed state status outcome result type")
CENSORED = words("censored suspended rightcensored censor censoring suspension")
QUANTITY = words("qty quantity count number n units cells frequency freq numberinstate")
LAST_GOOD = words(
    "lastgood lastinspection lastinspected lastpassed lastcheckup after from lower left low start"
)
FIRST_BAD = words("firstbad firstfailed before to upper right high end")
SUSPENSIONS = words("suspensions suspendedat suspensiontimes rightcensored")
ENTRY = words(
    "entry entryage entrytime entrycycle entrycycles ageatentry startage ageatstart lefttruncation "
    "lefttruncated truncation truncatedat enteredat entered lateentry delayedentry"
)
_STATES = {
    **dict.fromkeys(words("f fail failed failure dead eol"), True),
    **dict.fromkeys(
        words("s c susp suspended suspension censored rightcensored survived running alive"), False
    ),
}
_YES = dict.fromkeys(words("1 true yes y"), True) | dict.fromkeys(words("0 false no n"), False)
_CONDITION = re.compile("temp|stress|rate|group|condition|protocol|batch|rank|dod|note|comment")
_WANTED = "A table of lives has a column such as cycles or life, and one such as F/S."


def read_lives(
    source: Source,
    threshold: float = 0.8,
    nominal: float | None = None,
    metric: str = "capacity",
    *,
    limit: float | None = None,
    intervals: bool = False,
    until: float | None = None,
    **options: Any,
) -> Lives:
    """Read tables of failures and suspensions, or find the lives in any curves that `gptest.read` takes.

    With `intervals`, a curve's failure lies between two check-ups instead of being interpolated.
    `until` gives what was known at that age. The other options are those of `gptest.read`.
    """
    if (tabled := read_life_tables(source, **options)) is not None:
        return tabled if until is None else tabled.until(until)
    cells = read(source, **options)
    cells = cells if until is None else cells.until(until)
    rule = FailureRule(threshold, nominal, limit, metric).for_cells(cells)
    curves = rule.curves(cells)
    lives, aged = from_curves(curves, intervals=intervals)
    return replace(
        lives,
        axis=cells.axis,
        warnings=(*cells.warnings, *rule.review(curves)),
        simulated=cells.simulated,
        conditions=cells.conditions.loc[[curve.name for curve in curves]].reset_index()[aged],
    )


def read_life_tables(source: Source, **options: Any) -> Lives | None:
    """None if the source holds curves instead."""
    settled, log = Options.build(options), Log()
    parts: list[Lives] = []
    if isinstance(source, str | list) and [datasets.TABLE_1] in (
        [source],
        [s for s in source if isinstance(s, str)],
    ):
        return gather(datasets.HARRIS_FAILURES, datasets.HARRIS_SUSPENSIONS)
    for item, _ in () if hasattr(source, "to_frame") else expand(source):
        if (table := _find(item, settled, log)) is None:
            if parts:
                raise InputError(
                    f"{item} is no table of lives, but other files are. Give one kind at a time."
                )
            return None
        parts.append(_lives(table, settled, log))
    if not parts:
        return None
    if len({part.axis for part in parts}) > 1:
        raise InputError("The tables count age in different units. Give --axis, or one table at a time.")
    low, high = np.concatenate([[part.low, part.high] for part in parts], axis=1)
    conditions = pd.concat([part.table() for part in parts], ignore_index=True)
    simulated = "simulated" in conditions and any(
        _YES.get(plain(v)) for v in conditions["simulated"].unique()
    )
    entry = np.concatenate([np.zeros(len(p)) if p.entry is None else p.entry for p in parts])
    lives = Lives(
        low, high, parts[0].axis, tuple(log.warnings), simulated, conditions, entry if entry.any() else None
    )
    return lives.where(**settled.where) if settled.where else lives


def _find(item: Path | pd.DataFrame, options: Options, log: Log) -> Table | None:
    found: Found | None
    try:
        found = find_tables(item, partial(_key, options=options), _WANTED, options, log)[0]
    except NoTableError:
        found = headless(item, ["life", "F/S", "qty"], options, log)
    if found is None:
        return None
    table = found.load()
    cell = first(table.headings, known.CELL)
    # Only curves name a cell again and again.
    repeats = cell is not None and len(table.rows) > 2 * len(table.labels(cell)[1])
    return None if repeats and first(table.headings, [*LIFE, *STATE[:4]], "time") is None else table


def _age(headings: Sequence[Heading], options: Options) -> int | None:
    if options.age_column:
        return next(iter(matches([h.text for h in headings], options.age_column)), None)
    bare = [known.heading(re.sub(r"\s*[(\[]cycles?[)\]]", "", h.text, flags=re.IGNORECASE)) for h in headings]
    found = [first(bare, LIFE, "time", "charge"), *age_columns(bare).values(), first(bare, known.TIME)]
    if first(bare, LAST_GOOD, "time") is not None:
        found.insert(0, first(bare, FIRST_BAD, "time"))
    return next((column for column in found if column is not None), None)


def _key(headings: Sequence[Heading], options: Options) -> int | None:
    """The column of ages, if nothing else here looks like readings."""
    age = _age(headings, options)
    if age is None or options.capacity_column or options.energy_column or options.layout:
        return None
    rest = [h for i, h in enumerate(headings) if i != age and h.text]
    if first([headings[age]], LIFE, "time") is not None and not age_columns(rest):
        return age
    readings = (*known.ABSOLUTE, *known.RETENTION, *known.ENERGY, "current", "voltage", "amps", "volts")
    if first(rest, readings, "charge", "energy", "percent", "specific", "current", "voltage") is not None:
        return None
    if first(rest, [*STATE[:7], *CENSORED, *QUANTITY[:2]]) is not None:
        return age
    if first(rest, STATE) is not None and not any(
        known.QUANTITY.search(h.whole) and "temp" not in h.whole for h in rest
    ):
        return age
    names = {*known.CELL, *QUANTITY, *LAST_GOOD, *FIRST_BAD, *SUSPENSIONS}
    return age if all(h.means(names, "time") or _CONDITION.search(h.whole) for h in rest) else None


def _lives(table: Table, options: Options, log: Log) -> Lives:
    age = _age(table.headings, options)
    assert age is not None
    others = [known.heading("") if i == age else h for i, h in enumerate(table.headings)]
    since, extra, quantity = (
        first(others, LAST_GOOD, "time"),
        first(others, SUSPENSIONS),
        first(others, QUANTITY),
    )
    state = first(others, [*STATE[:7], *CENSORED, *STATE[7:]]) if extra is None else None
    table = _without_notes(table, [i for i in (age, since, extra) if i is not None], state, log)
    high = _numbers(table, age)
    low = high if since is None else _numbers(table, since)
    if state is None and extra is None:
        state = next((i for i in table.columns if set(map(plain, table.labels(i)[1])) <= set(_STATES)), None)

    if extra is not None:
        suspended = table.numbers(extra)
        table.refuse(extra, suspended <= 0, "is no life: a life must be above 0")
        table.refuse(age, high <= 0, "is no life: a life must be above 0")
        low = np.append(high, suspended)
        lives = Lives(low, np.append(high, np.full(len(high), np.inf))).take(~np.isnan(low))
        if quantity is not None:
            raise InputError(f"{table.place}: with a quantity, give one column of ages and one of F/S.")
        return replace(lives, axis=_axis(table, age, options)[0])
    if state is not None:
        failed = _failed(table, state)
    else:
        failed = np.isfinite(high)
        if since is None:
            log.warn(
                table.place, "no column says which cells failed (such as F/S), so all count as failures."
            )
    low = np.where(failed, np.where(np.isnan(low), high, low), np.where(np.isfinite(high), high, low))
    high = np.where(failed, high, np.inf)
    table.refuse(
        age, np.where(failed, ~(high > 0) | np.isinf(high), ~(low > 0)), "is no life: a life must be above 0"
    )
    table.refuse(
        age if since is None else since, (low < 0) | (low > high), "is not between 0 and the failure"
    )

    counts = np.ones(len(low)) if quantity is None else np.nan_to_num(table.numbers(quantity), nan=1.0)
    if quantity is not None:
        table.refuse(quantity, (counts < 0) | (counts % 1 != 0), "is no number of cells. Correct it")
    if not 0 < counts.sum() <= MOST_LIVES:
        raise InputError(f"{table.place} lists {counts.sum():,.0f} cells; give from 1 to {MOST_LIVES:,}.")
    rows = np.repeat(np.arange(len(low)), counts.astype(int))
    late = first(others, ENTRY, "time")
    if options.entry_column:
        late = known.named(table.titles, options.entry_column, table.place)
    entry = np.zeros(len(low))
    if late is not None:
        entry = np.nan_to_num(table.numbers(late))
        table.refuse(late, (entry < 0) | (entry > low) | (entry >= high), "is not between 0 and the life")
    rest = [i for i in table.columns if i not in (age, since, state, quantity, late) and table.titles[i]]
    conditions = pd.DataFrame({table.titles[i]: table.values(i) for i in rest}, index=range(len(low)))
    axis, factor = _axis(table, age, options)
    return Lives(
        factor * low[rows],
        factor * high[rows],
        axis,
        conditions=conditions.iloc[rows],
        entry=factor * entry[rows],
    )


def _axis(table: Table, age: int, options: Options) -> tuple[str, float]:
    title = table.headings[age]
    timed = title.unit.quantity == "time" or "hour" in title.whole
    axis = options.axis or ("hours" if timed and not title.unit.quantity else None)
    named = replace(options, age_column=title.text, axis=axis)
    axis, _, factor = age_column(table, named)
    return axis, factor


def _numbers(table: Table, column: int) -> Floats:
    """An open end may be blank or inf."""
    values, bad = table.parse(column)
    open_end = np.array([plain(text) in ("inf", "infinity") for text in table.texts(column)], bool)
    table.refuse(column, bad & ~open_end, "is not a number. Correct it")
    return values


def _without_notes(table: Table, ages: Sequence[int], state: int | None, log: Log) -> Table:
    """Drop empty rows, and the notes under the table."""
    dated = np.any([np.isfinite(table.parse(column)[0]) for column in ages], axis=0)
    if not dated.any():
        raise InputError(f"{table.place} has no age under {table.titles[ages[0]]!r}. {_WANTED}")
    texts = table.texts(ages[0])
    inside = np.arange(len(dated)) <= np.flatnonzero(dated)[-1]
    kept = (
        dated
        | np.array([bool(re.match(r"[-+]?\d", text)) for text in texts], bool)
        | (inside & ~np.isin(texts, ["", "-"]))
    )
    if state is not None:
        kept |= np.array([plain(text) in _STATES for text in table.texts(state)], bool)
    log.aside(table.place, "rows of notes or totals", int((~kept & (texts != "")).sum()), harmless=True)
    return table.keep(kept)


def _failed(table: Table, column: int) -> Bools:
    title = table.headings[column].whole
    meanings = dict(_STATES)
    if title in (*STATE[:9], *CENSORED):
        meanings |= {word: yes != (title in CENSORED) for word, yes in _YES.items()}
    codes, texts = table.labels(column)
    keys = [
        re.sub(r"^(\d)[.,]0$", r"\1", text) if re.match(r"[-\d]", text) else plain(text) for text in texts
    ]
    unknown = np.array([key not in meanings for key in keys])
    table.refuse(column, unknown[codes], "is neither a failure nor a suspension. Write F or S")
    return np.array([meanings[key] for key in keys])[codes]
