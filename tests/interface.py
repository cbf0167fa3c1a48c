"""The public names and the commands, as text. `python -m tests.interface` rewrites both files."""

import dataclasses
import inspect
from collections import Counter
from importlib import import_module
from pathlib import Path

import typer

from gptest.campaign.registry import installed
from gptest.cli.main import build

ROOT = Path(__file__).parent.parent
NAMES, COMMANDS = ROOT / "tests" / "public_names.txt", ROOT / "docs" / "commands.md"
RELEASES = ROOT / "tests" / "releases"  # frozen: each is that release's `public_names() + flags()`
PACKAGES = ["gptest", *(f"gptest.{name}" for name in ("data", "life", "fade", "gp", "campaign", "report"))]
SHARED = ("When a cell has failed", "Model", "Reading files")
# Classes that users make themselves. The others come from a function, and their constructors are internal.
MADE = [
    "Answer",
    "Appraisal",
    "AtUse",
    "Best",
    "Campaign",
    "Decision",
    "Estimate",
    "FailureRule",
    "Qualify",
    "Weibayes",
    "Smith",
    "Markov",
    "ModifiedMarkov",
    "DutyCycle",
    "RateLaw",
]


def arguments(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name != "self"])).replace("<factory>", "...")


def public_names():
    lines, seen = [], set()
    for package in PACKAGES:
        for name in import_module(package).__all__:
            value = getattr(import_module(package), name)
            fresh, called = value not in seen, name in MADE or not inspect.isclass(value)
            lines.append(f"{package}.{name}{arguments(value) if fresh and called else ''}")
            lines += members(f"{package}.{name}", value) if fresh and inspect.isclass(value) else []
            seen.add(value)
    lines += [
        f"{point.module}.{point.attr}{arguments(point.load())}"
        for point in installed().values()
        if point.module.startswith("gptest.")
    ]
    return "\n".join(lines) + "\n"


def members(prefix, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gptest")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = sorted({name for base in ours for name in [*vars(base), *fields] if not name.startswith("_")})
    routines = {
        name: arguments(value)
        for name in names
        if inspect.isfunction(value := getattr(kind, name, None)) or inspect.ismethod(value)
    }
    return [f"{prefix}.{name}{routines.get(name, '')}" for name in names]


def all_commands():
    return {
        f"{name} {sub}".strip(): each
        for name, command in typer.main.get_command(build()).commands.items()
        for sub, each in getattr(command, "commands", {"": command}).items()
    }


def flags():
    """In the form of `public_names`: a command's arguments in their order, then a line for each flag."""
    lines = []
    for name, command in all_commands().items():
        given = {p: "" if p.required else f"={str(p.default)!r}".replace("\\\\", "/") for p in command.params}
        positional = [p.name + given[p] for p in command.params if not p.opts[0].startswith("-")]
        lines.append(f"gptest {name}({', '.join(positional)})")
        lines += [
            f"gptest {name} {flag}(value{given[p]})"
            for p in command.params
            for flag in [*p.opts, *p.secondary_opts]
            if flag.startswith("-")
        ]
    return "\n".join(lines) + "\n"


def command_reference():
    commands, shared, sections = all_commands(), {panel: {} for panel in SHARED}, []
    uses = Counter(parameter.opts[0] for command in commands.values() for parameter in command.params)
    for name, command in commands.items():
        rows, panels, positional = [], [], ""
        for parameter in command.params:
            flag, text = parameter.opts[0], parameter.help or ""
            if not flag.startswith("--"):
                flag = parameter.name.upper() + "..." * (parameter.nargs == -1)
                positional += f" {flag}" if parameter.required else f" [{flag}]"
            default = (
                parameter.default
                if parameter.show_default and str(parameter.default) not in ("None", "False")
                else ""
            )
            row = f"| `{flag}` | {'required' if parameter.required else default} | {text} |"
            if (panel := parameter.rich_help_panel) in SHARED and uses[flag] > 1:
                shared[panel][flag] = row
                panels.append(f"[{panel.lower()}](#{panel.lower().replace(' ', '-')})")
            else:
                rows.append(row)
        also = f"\n\nIt also takes the options for: {', '.join(dict.fromkeys(panels))}." if panels else ""
        about = inspect.cleandoc(command.help).split("\n\n")[0].replace("\n", " ")
        sections.append(f"## gptest {name}{positional}\n\n{about}\n\n{table(rows)}{also}")
    sections += [f"## {panel}\n\n{table(rows.values())}" for panel, rows in shared.items()]
    lead = (
        "# Command reference\n\nEach command's `--help` has an example, and gptest takes `--version`. "
        "[Reports](reports.md) lists "
        "the keys of `--json`."
    )
    return "\n\n".join([lead, *sections]) + "\n"


def table(rows):
    return "\n".join(["| Option | Default | Meaning |", "|---|---|---|", *rows])


if __name__ == "__main__":
    NAMES.write_text(public_names(), "utf-8")
    COMMANDS.write_text(command_reference(), "utf-8")
