"""The `epidrift` command: its subcommands, and the exit status for each kind of failure."""

import importlib
import importlib.util
import os
import sys
from typing import Annotated

import typer

import epidrift
from epidrift.errors import InputError, RunError

COMMANDS = (
    "demo", "init", "check", "run", "refit", "control", "backtest", "simulate", "serve", "status", "report", "export",
)  # fmt: skip

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in COMMANDS:
    if importlib.util.find_spec(f"epidrift.cli.{_name}"):
        app.command(_name)(getattr(importlib.import_module(f"epidrift.cli.{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epidrift {epidrift.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Keep an epidemic model locked on to surveillance data."""


def main() -> None:
    """Exit status: 0 for success, 1 for a failed run, 2 for bad input, 3 when only some locations failed."""
    # Prefect's log goes to its server. On the terminal, commands speak for themselves.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    # Work is spread over processes, in pieces too small to gain from threads in BLAS.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app()
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
