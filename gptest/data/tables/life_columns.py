"""Which columns of a table of lives are the ages, the states and the counts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gptest.data.files import headings as known
from gptest.data.files.headings import Heading, column_named, first, plain, position, words
from gptest.data.files.options import Options
from gptest.data.files.table import Table
from gptest.data.tables.columns import age_columns

STATES = {
    **dict.fromkeys(
        words("f fail failed failure dead died eol broken defective exact ausfall ausgefallen 失效"), True
    ),
    **dict.fromkeys(words("s c susp suspended suspension censored rightcensored survived survivor"), False),
    **dict.fromkeys(words("running stillrunning alive ongoing ok pass passed notfailed 未失效"), False),
    **dict.fromkeys(words("ontest stillontest surviving intact unfailed nofailure right intakt"), False),
}
YES = dict.fromkeys(words("1 true yes y ja 是"), True) | dict.fromkeys(words("0 false no n nein 否"), False)
SURVIVAL = re.compile("censor|susp|surviv|alive|running|intact|working|removed|withdrawn|notfail|unfail|pass")

# Each is matched with the whole of a heading's stem.
_AGE = "(cycles?|time|age|hours?|days?|weeks?|months?|years?|life)"
_LIFE = re.compile(
    rf"{_AGE}?(life(time|span)?|lives)(in)?{_AGE}?|{_AGE}(to|at|until|till|of|before)(fail.*|eol|endoflife|fors"
    rf"|event|death|\d\d%?.*)|(fail(ure|ed)?|eol|event|survival|stateend)(at)?{_AGE}s?|failedat|ttf|寿命|循环寿命"
)
_OTHER_AGE = re.compile(
    r"time|age|weeks?|months?|years?|duration|(inspection|checkup)" + _AGE + "?|km|miles|mileage|lebensdauer"
    rf"|(exit|final){_AGE}?|end{_AGE}|{_AGE}at(exit|end|removal)"
)
_LAST_GOOD = re.compile(
    rf"(last(good|ok|inspect(ion|ed)|pass(ed)?|check(up)?)|interval(start|from)|after|from|lower(bound)?|left"
    rf"|low|start){_AGE}?|{_AGE}(from|lower)"
)
_FIRST_BAD = re.compile(
    rf"(first(bad|fail(ed|ure)?)|interval(end|to)|before|to|upper(bound)?|right|high|end|stop){_AGE}?"
    rf"|{_AGE}(to|upper)"
)
_ENTRY = re.compile(
    rf"(late|delayed)?entry{_AGE}?|{_AGE}at(entry|start|install(ation)?|receipt)|start(ing)?age|(left)?truncat(ion|ed)(at)?{_AGE}?"
    rf"|entered(at)?|(prior|previous|initial){_AGE}"
)
_RUN = re.compile(
    rf"{_AGE}(run|tested|completed|survived|sofar)|(last|suspension|censoring){_AGE}s?|suspendedat"
)
_MANY = "((n|no|nr|num|number|qty|quantity|count)(of)?|of)"
_THINGS = "(cells|units|samples|items|specimens|batteries|pieces|parts|pcs)"
_FAILURES = re.compile(
    rf"({_MANY})?{_THINGS}?(failures|fails|deaths|events)|({_MANY}{_THINGS}?|{_THINGS})failed"
    rf"|fail(ed|ure)({_THINGS}|count|qty)|失效数量?"
)
_SUSPENSIONS = re.compile(
    rf"({_MANY})?(suspensions|survivors|removals)|({_MANY})?{_THINGS}?((right)?censored|suspended|survived|surviving"
    rf"|removed|withdrawn)({_THINGS}|count|qty)?"
)
_COUNT = re.compile(
    rf"qty|quantity|counts?|freq(uency)?|{_MANY}({_THINGS}|instate|ingroup|obs(ervations)?)|{_THINGS}"
    rf"|(cell|unit|sample)(count|qty|quantity)|howmany.*|multiplicity|multiplier|tally|replicates|{_THINGS}ingroup|anzahl|数量|个数"
)
_PERHAPS_COUNT = re.compile("n|num|number|weights?")
_STATE = re.compile(
    r"(state|status)?(fs|fors|sf|sorf)|failuresuspension|failed(or)?suspended|(is|has|did)?(fail(ed|ure|s)?|dead"
    r"|died|event|(right)?censor(ed|ing)?|cens|suspen(ded|sion)|survived|survivor|alive|(still)?running)"
    r"(flag|indicator|status|observed|yn|code)?|observed|delta|eol(reached|flag)|reached(eol|\d\d%?)|broken|defective|ausfall|ausgefallen|是否失效"
)
_PERHAPS_STATE = re.compile("(cell|test|end|final)?(state|status)|outcome|状态")
MODE = re.compile("(fail(ure)?)?(mode|cause|reason|mechanism)(offailure)?|failuretype")
_CONDITION = re.compile("temp|stress|rate|group|condition|protocol|batch|lot|rank|dod|note|comment")
_READINGS = (*known.ABSOLUTE, *known.RETENTION, *known.ENERGY, "current", "voltage", "amps", "volts")


@dataclass(frozen=True)
class LifeColumns:
    """Attributes:
    age: that of the failure, or of the first check-up that showed it; `since` is the check-up before.
    run: the ages of survivors, where those have a column of their own.
    failures, suspensions: how many of each there were at the row's age.
    """

    age: int
    since: int | None
    run: int | None
    entry: int | None
    state: int | None
    count: int | None
    failures: int | None
    suspensions: int | None


def _find(headings: Sequence[Heading], *patterns: re.Pattern[str]) -> int | None:
    """The first column of the first pattern that has one."""
    found = (
        i for p in patterns for i, h in enumerate(headings) if p.fullmatch(h.stem) or p.fullmatch(h.whole)
    )
    return next(found, None)


def _age(headings: Sequence[Heading], options: Options) -> int | None:
    if options.age_column:
        return next(iter(position([h.text for h in headings], options.age_column)), None)
    found = [
        _find(headings, _FIRST_BAD) if _find(headings, _LAST_GOOD, _ENTRY) is not None else None,
        _find(headings, _LIFE),
        *age_columns(headings).values(),
        first(headings, known.TIME),
        _find(headings, _OTHER_AGE, _RUN),
        first(headings, ("failures", "eol"), "time"),
    ]
    return next((column for column in found if column is not None), None)


def key_column(headings: Sequence[Heading], options: Options) -> int | None:
    """The column of ages, if nothing else here looks like readings."""
    age = _age(headings, options)
    if age is None or options.capacity_column or options.energy_column or options.layout:
        return None
    rest = [h for i, h in enumerate(headings) if i != age and h.text]
    if _find([headings[age]], _LIFE) is not None and not age_columns(rest):
        return age
    units = ("charge", "energy", "percent", "specific", "current", "voltage")
    readings = [h for h in rest if h.means(_READINGS, *units)]
    if _find(rest, _STATE, _PERHAPS_STATE) is None:
        readings += [h for h in rest if known.CAPACITY_LIKE.search(h.whole)]
    return (
        age
        if all(any(known.matches([h.text], name) for name in options.conditions) for h in readings)
        else None
    )


def holds_lives(table: Table, options: Options) -> bool:
    """Where headings leave it open: curves come back to each cell, at regular ages, with new values."""
    age = _age(table.headings, options)
    assert age is not None
    cell, rows = first(table.headings, known.CELL), len(table.rows)
    if _find([table.headings[age]], _LIFE) is not None:
        return True
    if cell is not None:
        codes, names = table.labels(cell)
        if np.count_nonzero(codes != (names.index("") if "" in names else -1)) > 2 * len(names):
            return _find(table.headings, re.compile("fs|fors|sf|failuresuspension")) is not None
    columns = life_columns(table, options)
    roles = {cell, *vars(columns).values()}
    roles |= {i for name in options.conditions for i in position(table.titles, name)}
    others = (i for i, h in enumerate(table.headings) if h.text and i not in roles)
    counts = {
        i: _distinct_numbers(table, i)
        for i in others
        if not (_CONDITION.search(table.headings[i].whole) or _tallies(table, i))
    }
    changing = [i for i, count in counts.items() if count > 1]
    if columns.failures is not None or (
        columns.state is not None and _find(table.headings, _STATE) is not None
    ):
        changing = [i for i in changing if known.QUANTITY.search(table.headings[i].whole)]
    if not changing:
        return True
    steps = np.diff(table.parse(age)[0])
    steps = steps[np.isfinite(steps)]
    commonest = np.unique(steps, return_counts=True)[1].max(initial=0)
    regular = (steps > 0).all() and 2 * commonest > len(steps) > 1
    stated = columns.state is not None or columns.since is not None or columns.failures is not None
    return not regular and (stated or 2 * max(counts.values()) <= rows)


def _tallies(table: Table, column: int) -> bool:
    """Flags and counts of cells are small whole numbers, which readings of health are not."""
    values = table.parse(column)[0]
    values = values[np.isfinite(values)]
    small = len(values) and 0 <= values.min() <= 5 and np.median(values) <= 20 and not (values % 1).any()
    return bool(small) and not known.QUANTITY.search(table.headings[column].whole)


def _distinct_numbers(table: Table, column: int) -> int:
    values = table.values(column)
    return values.nunique() if values.dtype.kind in "iuf" else int(np.isfinite(table.parse(column)[0]).sum())


def life_columns(table: Table, options: Options) -> LifeColumns:
    age = _age(table.headings, options)
    assert age is not None
    free = dict(enumerate(table.headings))

    def take(column: int | None) -> int | None:
        return None if column is None or free.pop(column, None) is None else column

    def find(*patterns: re.Pattern[str]) -> int | None:
        return None if (i := _find(list(free.values()), *patterns)) is None else list(free)[i]

    def chosen(name: str | None) -> int | None:
        return take(column_named(table.titles, name, table.place)) if name else None

    def numeric(column: int | None) -> int | None:
        if column is None:
            return None
        values, bad = table.parse(column)
        return column if np.isfinite(values).sum() > bad.sum() else None

    take(age)
    state, count, entry = map(chosen, (options.failure_column, options.count_column, options.entry_column))
    entry = take(find(_ENTRY)) if entry is None else entry
    if entry is None and table.headings[age].stem == "stop":
        entry = take(find(re.compile("start")))  # R's way to write a late entry
    paired = _find([table.headings[age]], _FIRST_BAD) is not None
    since = take(find(_LAST_GOOD) if paired else numeric(find(_LAST_GOOD)))
    run = failures = suspensions = None
    if state is None and table.headings[age].stem == "failures":
        run = take(find(_SUSPENSIONS, _RUN))
    elif state is None:
        failures, suspensions = numeric(find(_FAILURES)), numeric(find(_SUSPENSIONS))
        if failures is None and suspensions is not None:
            failures = numeric(find(re.compile("failed")))
        # Alone, a column of 0 and 1 is a flag.
        if failures is None or (suspensions is None and not (table.parse(failures)[0] > 1).any()):
            state = take(_state(table, list(free), find(_STATE, _PERHAPS_STATE, _FAILURES, _SUSPENSIONS)))
            failures = suspensions = None
        failures, suspensions = take(failures), take(suspensions)
    if run is None and _find([table.headings[age]], _LIFE) is not None:
        run = take(numeric(find(_RUN)))
    if count is None and (count := take(find(_COUNT))) is None:
        count = numeric(find(_PERHAPS_COUNT))
        if count is not None and len(table.rows) > 2 and (np.diff(table.parse(count)[0]) == 1).all():
            count = None  # it numbers the rows
    return LifeColumns(age, since, run, entry, state, count, failures, suspensions)


def _state(table: Table, free: Sequence[int], headed: int | None) -> int | None:
    """A column that reads as failures and suspensions, or else the one whose heading says so."""

    def worded(column: int) -> bool:
        codes, labels = table.labels(column)
        keys = [plain(label) for label in labels]
        known = np.array([key in STATES for key in keys], bool)[codes]
        # Lots may be called C, F and S, so there must be nothing else.
        sure = set(keys) - {""} <= set(STATES) or any(len(key) > 2 and key in STATES for key in keys)
        return bool(sure and 2 * known.sum() > len(known))

    if headed is not None and _find([table.headings[headed]], _STATE) is not None:
        return headed
    return next(
        (column for column in free if worded(column) and not MODE.fullmatch(table.headings[column].stem)),
        headed,
    )
