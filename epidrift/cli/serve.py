"""`epidrift serve`."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from epidrift.cli.options import Mirror, Output, Overrides, Scheduler, Workers, run_options

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def serve(
    projects: Annotated[list[Path], typer.Argument(metavar="PROJECT...", help="Project files.", show_default=False)],
    port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="N", help="Of the server, unless PREFECT_API_URL names one.")
    ] = 4200,
    output: Output = None,
    mirror: Mirror = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Start the Prefect server and UI, and run each project's flows on their schedules."""
    options = run_options(projects[0], output, mirror, overrides, workers, scheduler)
    terminal = sys.stdout

    def say(line: str) -> None:
        with suppress(OSError):  # A terminal that has gone is no reason to stop.
            print("".join(filter(str.isprintable, line.replace("\n", " "))), file=terminal, flush=True)

    def stop(*_: object) -> None:
        for each in _STOPS:
            signal.signal(each, signal.SIG_IGN)  # A second signal must not cut the tidying short.
        raise KeyboardInterrupt

    from epidrift.flows import serve as serving

    served = serving.plan(projects, options)
    for each in _STOPS:
        if signal.getsignal(each) != signal.SIG_IGN or each == signal.SIGINT:  # Under nohup, a hang-up stays ignored.
            signal.signal(each, stop)
    with suppress(KeyboardInterrupt):
        serving.serve(served, port, say)
    say("Stopped.")
