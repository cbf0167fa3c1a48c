import io
import json
import math

import numpy as np
import pandas as pd
import pytest

from gptest import Estimate
from gptest.cli import output
from gptest.report.document import Document, Table
from gptest.report.wording import number


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (264.8, "265"),
        (11041.4, "11,041"),
        (4.4745, "4.47"),
        (9.996, "10.0"),
        (0.05, "0.0500"),
        (-0.0, "0"),
        (2.5e-7, "2.5e-07"),
        (math.inf, "∞"),
    ],
)
def test_numbers(value, text):
    assert number(value) == text


def test_users_text_is_neither_markup_nor_a_terminal_command(capsys):
    frame = pd.DataFrame({"[b]": ["[/red] :smile:", "\x1b[2J", "电池"], "n": [1200.0, np.nan, 3.0]})
    output.Output().show(Document("", ["[i]"], [Table("[u]", frame)], warnings=["\x1b"]), {})
    out, err = capsys.readouterr()
    assert out.splitlines() == [
        "[i]",
        "",
        "[u]",
        "[b]                 n",
        "---------------------",
        "[/red] :smile:  1,200",
        "\\x1b[2J             \N{EN DASH}",
        "电池                3",
    ]
    assert err == "Warning: \\x1b\n"


def test_a_terminal_that_lacks_a_character_still_gets_the_answer(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(raw := io.BytesIO(), "ascii"))
    output.Output().show(Document("", ["电"]), {})
    assert raw.getvalue().strip() == b"\\u7535"


def test_json_is_strict_and_alone_on_standard_output(capsys):
    payload = {"b": Estimate(1.0, np.float64(0.5), math.inf), "t": pd.DataFrame({"a": pd.array([1, None])})}
    output.Output(as_json=True).show(Document("", ["words"], warnings=["w"], simulated=True), payload)
    assert json.loads(capsys.readouterr().out) == {
        "b": {"value": 1.0, "lower": 0.5, "upper": None},
        "t": [{"a": 1}, {"a": None}],
        "simulated": True,
        "warnings": ["w"],
    }


@pytest.mark.parametrize(("seconds", "lines"), [(0, 10), (1e6, 1)])
def test_progress_in_a_log_is_a_few_plain_lines(seconds, lines, capsys, monkeypatch):
    monkeypatch.setattr(output, "QUIET_SECONDS", seconds)
    with output.progress("Runs") as advance:
        for done in range(1001):
            advance(done, 1000)
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", lines)
    assert err.splitlines()[-1].startswith("Runs: 1,000 of 1,000")


@pytest.mark.parametrize("old_console", [False, True])
def test_the_old_windows_console_gets_no_escape_codes(old_console, capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: old_console)
    output.Output().show(Document("", ["a"], [Table("t", pd.DataFrame({"n": [1]}))], simulated=True), {})
    assert ("\x1b" in capsys.readouterr().out) != old_console
