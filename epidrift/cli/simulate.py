"""`epidrift simulate`."""

import shlex
from datetime import date
from typing import Annotated

import typer

from epidrift.cli.options import Mirror, Output, Overrides, ProjectFile, parse_date


def simulate(
    project: ProjectFile,
    first: Annotated[
        date | None,
        typer.Option("--from", metavar="DATE", parser=parse_date, help="The first day. By default, the feeds' first."),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option("--days", min=1, max=36_500, metavar="N", help="By default, as many as the feeds cover, or 182."),
    ] = None,
    truth: Annotated[bool, typer.Option("--truth", help="Also write the true states and parameters.")] = False,
    draw: Annotated[
        bool, typer.Option("--draw", help="Draw unknown parameters from their priors, in place of their medians.")
    ] = False,
    output: Output = None,
    mirror: Mirror = None,
    overrides: Overrides = None,
) -> None:
    """Draw synthetic data from the model, as a feed with a project file that reads it."""
    from epidrift.tasks.options import RunOptions
    from epidrift.tasks.simulate import simulate_project

    options = RunOptions(output=output, mirror=mirror, overrides=tuple(overrides or ()))
    written = simulate_project(project, options, first, days, truth=truth, draw=draw)
    print(*written.notes, sep="\n")
    print(f"Simulated feed: {written.feed}")
    if written.truth:
        print(f"True values: {written.truth}")
    print(f"To assimilate it: epidrift run {shlex.quote(str(written.project))}")
