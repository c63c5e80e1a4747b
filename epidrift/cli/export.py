"""`epidrift export`: the results as Zarr, netCDF, CSV, Parquet or hubverse files."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from epidrift.cli.options import Mirror, Output, Overrides, parse_date
from epidrift.cli.results import Results, find_store
from epidrift.errors import InputError

_SELECT, _HUB = "Selection", "Hubverse"


def _names(flag: str, metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar=metavar, help=f"{help} Repeatable.", rich_help_panel=_SELECT)


def _day(flag: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar="DATE", parser=parse_date, help=help, rich_help_panel=_SELECT)


def export(
    results: Results = None,
    format: Annotated[
        Literal["zarr", "netcdf", "csv", "parquet", "hubverse"], typer.Option(help="The kind of files to write.")
    ] = "csv",
    into: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. By default, export/ in the output folder.")
    ] = None,
    groups: Annotated[list[str] | None, _names("--group", "PATH", "A group, such as forecast/weekly.")] = None,
    variables: Annotated[list[str] | None, _names("--variable", "NAME", "A variable, such as rt.")] = None,
    locations: Annotated[list[str] | None, _names("--location", "CODE", "A location, by code or label.")] = None,
    first: Annotated[date | None, _day("--from", "The first date, or origin.")] = None,
    last: Annotated[date | None, _day("--to", "The last date, or origin.")] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="DATE", help='One origin, or "latest".', rich_help_panel=_SELECT)
    ] = None,
    known_on: Annotated[date | None, _day("--known-on", "Only the observations, as known on this date.")] = None,
    tasks: Annotated[
        Path | None,
        typer.Option(
            "--hub",
            metavar="TASKS.json",
            help="A hub's rules: write and check a whole submission.",
            rich_help_panel=_HUB,
        ),
    ] = None,
    metadata: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your part of the model's metadata, as YAML.", rich_help_panel=_HUB),
    ] = None,
    team: Annotated[str, typer.Option(help="The team in file names.", rich_help_panel=_HUB)] = "epidrift",
    model: Annotated[
        str | None, typer.Option(help="The model in file names. By default, the project's name.", rich_help_panel=_HUB)
    ] = None,
    target: Annotated[
        str | None, typer.Option(help='The hub\'s target, such as "wk inc flu hosp".', rich_help_panel=_HUB)
    ] = None,
    max_horizon: Annotated[
        int | None, typer.Option(min=0, help="The last horizon; hubs count from 0.", rich_help_panel=_HUB)
    ] = None,
    min_horizon: Annotated[
        int | None, typer.Option(help="The first horizon; nowcasts are -1 to -4.", rich_help_panel=_HUB)
    ] = None,
    output: Output = None,
    overrides: Overrides = None,
    mirror: Mirror = None,
) -> None:
    """Write the results, or part of them, as files for other tools."""
    issued: date | Literal["latest"] | None = "latest" if origin == "latest" else parse_date(origin) if origin else None
    from epidrift.storage.export import formats

    selection = formats.Selection(groups or (), variables or (), locations or (), first, last, issued)
    store = find_store(results, output, overrides)
    hub = formats.Hub(team, model, target, max_horizon, min_horizon)
    folder, notes = into or store.output / "export", list[str]()
    if metadata and not tasks:
        raise InputError("--metadata", "it is part of a whole submission.", "Add --hub with the hub's tasks.json.")
    if tasks and (format != "hubverse" or known_on):
        raise InputError(
            "--hub", "it writes forecasts as a hub takes them.", "Add --format hubverse, and leave out any --known-on."
        )
    if tasks:
        from epidrift.tasks.submission.writing import write_submission

        paths, notes = write_submission(store, tasks, folder, selection, hub, metadata)
    else:
        paths = formats.export(store, format, folder, selection, known_on=known_on, hub=hub)
    print(*paths, sep="\n")
    for note in notes:
        print(note, file=sys.stderr)
