"""The ``photherm`` command. Each subcommand imports what it needs only when it runs."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from photherm.analysis.core.errors import InputError
from photherm.profiles.cli.analyze import analyze
from photherm.profiles.cli.attach import attach
from photherm.profiles.cli.batch import batch
from photherm.profiles.cli.check import check
from photherm.profiles.cli.correct_delay import correct_delay
from photherm.profiles.cli.demo import demo
from photherm.profiles.cli.example import example
from photherm.profiles.cli.export import export
from photherm.profiles.cli.info import info
from photherm.profiles.cli.runs import runs
from photherm.profiles.cli.shell import PASS_ON, shell
from photherm.profiles.cli.view import view
from photherm.profiles.session.console import spell_out_missing_characters

app = typer.Typer(
    help="Active infrared thermography: run experiments and analyse recordings.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# These end soon and hold no instrument, so a little garbage costs them nothing.
_BRIEF_COMMANDS = "analyze", "view", "info", "export", "runs", "example"
# New objects between searches for cyclic garbage. A command's imports make some 400 000.
_OBJECTS_PER_COLLECTION = 1_000_000
_BENCH_COMMANDS = demo, shell, example, check
_DATA_COMMANDS = view, analyze, batch, info, export, correct_delay, attach, runs
for command in (*_BENCH_COMMANDS, *_DATA_COMMANDS):
    app.command(context_settings=PASS_ON if command is shell else None)(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"photherm {version('photherm')}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, help="Print the version and exit.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Take the options that come before any command."""


def _collect_seldom() -> None:
    """Spare a command a third of its time, which Python would spend on searching its imports."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # the last search, at exit, then passes over all of them


def main() -> None:
    """Run the command line. Bad input gives one message and exit status 2."""
    if len(sys.argv) > 1 and sys.argv[1] in _BRIEF_COMMANDS:
        _collect_seldom()
    spell_out_missing_characters()
    try:
        app()
    except Exception as error:
        # The devices package is slow to import, and only a command that used it raises its errors.
        devices = sys.modules.get("photherm.devices.core.errors")
        expected = (devices.DeviceError, devices.LimitError) if devices else ()
        if not isinstance(error, (InputError, OSError, *expected)):
            raise
        print(f"photherm: {error}", file=sys.stderr)
        sys.exit(2)
