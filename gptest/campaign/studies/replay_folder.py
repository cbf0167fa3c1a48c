"""The finished runs of a replay, kept so that an interrupted one can go on."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gptest import _checks
from gptest._files import replacing
from gptest.errors import InputError

VERSION = 1


class Journal:
    """A folder with `replay.json`, which identifies the study, and a file a run under `finished`."""

    def __init__(self, folder: str | os.PathLike[str], identity: Mapping[str, Any]) -> None:
        self._runs, path = Path(folder, "finished"), Path(folder, "replay.json")
        ours = json.loads(json.dumps(identity))
        remedy = "Choose another folder, or delete this one."
        if not os.path.exists(path):
            if any(os.path.exists(Path(folder, name)) for name in ("finished", "runs.csv", "summary.csv")):
                raise InputError(f"{folder} holds results, but no record of their configuration. {remedy}")
            self._write(path, {"format": "gptest replay", "version": VERSION, "identity": ours})
            return
        stored = self._read(path)
        if stored.get("version") != VERSION or not isinstance(theirs := stored.get("identity"), dict):
            raise InputError(f"{path} is damaged, or from a later gptest. {remedy}")
        # Keys that a later release adds do not make an earlier folder another study.
        if differing := [key for key in theirs if theirs[key] != ours.get(key)]:
            raise InputError(
                f"{folder} holds a replay of another configuration: it differs in "
                f"{_checks.listing(differing)}. {remedy}"
            )

    def get(self, key: str) -> dict[str, Any] | None:
        """A run whose file is damaged counts as not finished."""
        run = self._read(self._runs / f"{key}.json")
        return run if {"row", "trace", "pdfs", "warnings"} <= set(run) else None

    def put(self, key: str, run: Mapping[str, Any]) -> None:
        self._write(self._runs / f"{key}.json", run)

    @staticmethod
    def _read(path: Path) -> dict[str, Any]:
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError, RecursionError):
            return {}
        return content if isinstance(content, dict) else {}

    @staticmethod
    def _write(path: Path, content: Mapping[str, Any]) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(content), encoding="utf-8")
