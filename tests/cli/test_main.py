import inspect
import io
import json
import re
import subprocess
import sys

import pytest
import typer

from gptest.cli.main import build, main
from tests.lab import table

GP = {"torch", "gpytorch"}
NEVER = {"matplotlib", "jinja2", "pooch", "scipy.stats", "distributed", "loky"}
LOADED = """
import json, sys
from gptest.cli.main import main
for words in sys.argv[1:]:
    try:
        main(words.split())
    except SystemExit as ended:
        assert not ended.code, words
    print(json.dumps(list(sys.modules)), file=open("loaded", "a"))
"""


def commands():
    for name, command in typer.main.get_command(build()).commands.items():
        yield [name], command
        for sub, each in getattr(command, "commands", {}).items():
            yield [name, sub], each


def test_each_command_loads_only_what_it_needs(cli, tmp_path):
    table().to_csv(tmp_path / "cells.csv", index=False)
    assert cli("campaign", "init", tmp_path / "lab.db", "a", "b").code == 0
    # They share one process, so the lightest come first.
    barred = {
        "--version": {"numpy", "pandas", "scipy", "rich", *GP, *NEVER},
        "--help": {"numpy", "pandas", "scipy", "rich", *GP, *NEVER},
        "convert cells.csv --out tidy.csv": GP | NEVER,
        "inspect cells.csv": GP | NEVER,
        "life harris2017-table1": GP | NEVER,
        "campaign status lab.db": GP | NEVER,
        "fit cells.csv --model weibull": GP | NEVER,
        "fit cells.csv": NEVER - {"scipy.stats"},  # gpytorch imports it
    }
    subprocess.run([sys.executable, "-c", LOADED, *barred], cwd=tmp_path, check=True, capture_output=True)
    lines = (tmp_path / "loaded").read_text().splitlines()
    found = {words: barred[words] & set(json.loads(line)) for words, line in zip(barred, lines, strict=True)}
    assert not any(found.values()), found


def test_the_list_of_commands_has_their_own_summaries(cli):
    listed = " ".join(cli("--help").out.split()).replace("- ", "-")
    for words, command in commands():
        first = " ".join(inspect.cleandoc(command.help).split("\n\n")[0].split())
        assert len(words) > 1 or f" {words[0]} {first} " in listed


def test_help_is_plain_and_names_every_option(cli):
    for words, command in commands():
        outcome = cli(*words, "--help")
        assert outcome.code == 0
        assert not re.search(r"<(bool|str|int|float|path|list)|\{\w+\}|\x1b", outcome.out)
        assert all(f"\n  {p.opts[0]}" in outcome.out for p in command.params if p.opts[0].startswith("--"))
    assert cli("fit", "--help").out.startswith("Usage: gptest fit [OPTIONS] FILES...\n")


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("inspect 电池.csv", 0),
        ("inspect 电池.csv --json", 0),
        ("convert 电池.csv --out 电.csv", 0),
        ("inspect 电.csv", 2),
        ("inspect --电", 2),
    ],
)
def test_a_windows_pipe_gets_every_answer(words, code, tmp_path, monkeypatch):
    table().replace({"cell": {"a": "电"}}).to_csv(tmp_path / "电池.csv", index=False)
    monkeypatch.chdir(tmp_path)
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", pipe)
    monkeypatch.setattr("sys.stderr", pipe)
    with pytest.raises(SystemExit) as ended:
        main(words.split())
    assert (ended.value.code or 0) == code
    assert b"\\u7535" in pipe.buffer.getvalue()


def test_an_error_cannot_drive_the_terminal(cli):
    assert "\x1b" not in cli("inspect", "\x1b[2J.csv").err


@pytest.mark.parametrize("words", ["inspect", "life", "fit --model weibull", "warranty --model weibull"])
def test_a_wildcard_that_the_shell_left_means_its_files(cli, words, tmp_path):
    for name, rows in table().groupby("cell"):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    name, *options = words.split()
    expanded = cli(name, *sorted(tmp_path.glob("*.csv")), *options, "--json").json
    assert cli(name, tmp_path / "*.csv", *options, "--json").json == expanded
