"""The `gptest` command: finds the subcommand, and turns our errors into messages."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from gptest import __version__
from gptest.cli.groups import expand
from gptest.errors import GptestError

# Each is a module here, with a function `command` or a dict `COMMANDS` of subcommands.
COMMANDS = {
    "Start here": ["demo", "fit"],
    "Run and plan tests": ["advise", "campaign", "plan", "replay"],
    "Life statistics": ["life", "sudden-death", "weibayes", "compare", "accelerate", "warranty"],
    "Fade models": ["fade", "simulate"],
    "Files": ["inspect", "convert", "data"],
}


def _version(asked: bool) -> None:
    if asked:
        print(f"gptest {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate a battery's failure distribution, and say which cells can come off test.

    Example: gptest fit cells.csv --threshold 0.8 --report report.html
    """


def build(only: str | None = None) -> typer.Typer:
    """The application; with just the command `only` if that names one, to start faster."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [only] if only in panels else panels:
        module = import_module(f"gptest.cli.commands.{name.replace('-', '_')}")
        if hasattr(module, "COMMANDS"):
            group = typer.Typer(help=module.__doc__, no_args_is_help=True)
            for subname, function in module.COMMANDS.items():
                group.command(subname)(expand(function))
            app.add_typer(group, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(expand(module.command))
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        build(words[0] if words else None)(words, prog_name="gptest")
    except GptestError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
