"""Naming the cells of files that name none, and joining one cell's files."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from gptest import _checks
from gptest.data.cells import natural
from gptest.data.files.headings import tidy
from gptest.data.files.options import Log, Options
from gptest.data.parts import Part

_SEQUEL = re.compile(r"(?:(?<=[\d_\- ])(?:con|cont|continued|resumed)|[_\- ](?:part|pt))[_\- ]?\d*$", re.I)
_DATE = re.compile(r"[_\- ](?:\d{1,2}[_\-]\d{1,2}[_\-]\d\d(?:\d\d)?|20\d\d[_\-]?\d\d[_\-]?\d\d)$")


def name_parts(parts: Sequence[tuple[Path | None, Part]], options: Options, log: Log) -> list[Part]:
    """Every part with its cell's name, and with ages that run on from the part before."""
    parts = _without_slots(parts, log)
    named = [part for _, part in parts if not part.anonymous]
    anonymous = [(path or Path("cell"), part) for path, part in parts if part.anonymous]
    groups: dict[str, list[tuple[str, Part]]] = defaultdict(list)
    for name, (_, part) in zip(map(tidy, _own_names(anonymous)), anonymous, strict=True):
        stem = (
            _SEQUEL if part.dates is None else re.compile(f"{_SEQUEL.pattern}|{_DATE.pattern}", re.I)
        ).sub("", name)
        groups[tidy(options.cell_name or "") or (stem.rstrip("_- ") if options.join else "") or name].append(
            (name, part)
        )
    for stem, members in groups.items():
        dated = all(part.dates for _, part in members)
        members.sort(key=lambda m: (m[1].dates or ()) if dated else natural(m[0]))
        pieces = [part for _, part in members]
        # Files that were on test at the same time are different cells, or exports of the same test.
        together = any(
            _overlap(a, b) and a.dates[0] != b.dates[0] for a, b in pairwise(pieces) if a.dates and b.dates
        )
        if options.cell_name is None and (len(members) == 1 or together):
            named += [replace(part, frame=part.frame.assign(cell=name)) for name, part in members]
            continue
        if len(members) > 1:
            order = _checks.listing(name for name, _ in members)
            tell = log.note if options.cell_name else log.warn
            tell(stem, f"one cell, joined from {order} in that order (--no-join keeps them apart).")
        named += [replace(part, frame=part.frame.assign(cell=stem)) for part in _run_on(pieces)]
    return named


def _without_slots(parts: Sequence[tuple[Path | None, Part]], log: Log) -> list[tuple[Path | None, Part]]:
    """A small number that several files of records give their cell from its start is a place on the rack."""
    starts = Counter(
        (str(part.frame["cell"].iloc[0]), part.span[0]) for _, part in parts if part.span and len(part.frame)
    )
    slots = {name for (name, _), count in starts.items() if count > 1 and re.fullmatch(r"\d\d?(\.0)?", name)}
    found = []
    for path, part in parts:
        if part.span and len(part.frame) and (name := part.frame["cell"].iloc[0]) in slots:
            log.warn(
                part.place, "other files give their cells the same numbers, so each is named by its file."
            )
            part = replace(part, anonymous=True, sheet=f"cell {name}")
        found.append((path, part))
    return found


def _own_names(parts: Sequence[tuple[Path, Part]]) -> list[str]:
    """The shortest kind of name that tells each file or sheet from the others."""
    sheets = Counter(path for path, _ in parts)
    kinds = [
        [part.sheet if sheets[path] > 1 else path.stem.removesuffix(".bdf") for path, part in parts],
        [f"{path.stem}/{part.sheet}" if sheets[path] > 1 else path.name for path, part in parts],
        [f"{path.parent.name}/{part.sheet if sheets[path] > 1 else path.stem}" for path, part in parts],
        [part.place for _, part in parts],
    ]
    counts = [Counter(names) for names in kinds]
    return [
        next(
            (names[i] for names, count in zip(kinds, counts, strict=True) if count[names[i]] == 1),
            kinds[-1][i],
        )
        for i in range(len(parts))
    ]


def _overlap(earlier: Part, later: Part) -> bool:
    return bool(earlier.dates and later.dates and later.dates[0] < earlier.dates[1])


def _run_on(pieces: Sequence[Part]) -> list[Part]:
    moved: list[Part] = []
    end = shift = 0.0
    for i, part in enumerate(pieces):
        ages = part.frame[part.axis]
        first, last = part.span or (ages.min(), ages.max())
        if i and not _overlap(pieces[i - 1], part):
            restarts = first + shift < end or (first <= 1 and first + shift == end)
            shift = (end // 1 + 1 if part.axis == "cycle" else end) - first if restarts else shift
        end = max(end, last + shift)
        # Only the newest file can still grow.
        growing = part.growing + shift if part.growing is not None and i == len(pieces) - 1 else None
        moved.append(replace(part, frame=part.frame.assign(**{part.axis: ages + shift}), growing=growing))
    return moved
