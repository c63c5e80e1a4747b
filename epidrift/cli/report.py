"""`epidrift report`: write report.html from the stored results."""

from pathlib import Path
from typing import Annotated

import typer

from epidrift.cli.options import Mirror, Output, Overrides
from epidrift.cli.results import Results, find_store


def report(
    results: Results = None,
    locations: Annotated[
        list[str] | None,
        typer.Option("--location", metavar="CODE", help="Only this one, by code or label. Repeatable."),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Where to write. By default, in the output folder."),
    ] = None,
    output: Output = None,
    overrides: Overrides = None,
    mirror: Mirror = None,
) -> None:
    """Write the results as one HTML file that works offline."""
    from epidrift.report import write_report

    print(write_report(find_store(results, output, overrides), locations or (), file))
