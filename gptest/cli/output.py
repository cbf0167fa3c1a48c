"""Showing a result: tables for people, JSON for programs, warnings and progress on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from gptest.report.document import Document

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]


@dataclass(frozen=True)
class Output:
    as_json: Json = False
    report: Annotated[Path | None, typer.Option(help="Also write a self-contained HTML report here.")] = None

    def show(self, document: Document, payload: Mapping[str, object]) -> None:
        """`payload` is the JSON object, to which the document's warnings are added."""
        for warning in document.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        if self.as_json:
            print(json.dumps(_plain({**payload, "warnings": document.warnings}), allow_nan=False))
            return
        print(*document.answer, sep="\n")
        for table in document.tables:
            print(f"\n{table.title}\n{table.frame.to_string(index=False)}")


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows progress on standard error."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("records"))
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
