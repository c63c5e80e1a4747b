"""The arguments and options that commands share."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from epidrift.tasks.options import RunOptions


def parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f'"{text}" is not a date. Write it as 2020-10-15.') from None


ProjectFile = Annotated[Path, typer.Argument(metavar="PROJECT", help="The project file.", show_default=False)]
Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="DIR", help="The output folder. By default, output/NAME beside the project file."),
]
Mirror = Annotated[
    Path | None,
    typer.Option("--mirror", metavar="DIR", help="Take each source from the file of the same name in DIR."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the project file. Repeatable."),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Local Dask workers. By default, one a core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, not a local cluster."),
]
AsOf = Annotated[
    date | None,
    typer.Option("--as-of", metavar="DATE", parser=parse_date, help="Use only the data up to this date."),
]


def run_options(
    project: Path,
    output: Path | None,
    mirror: Path | None,
    overrides: list[str] | None,
    workers: int | None,
    scheduler: str | None,
) -> "RunOptions":
    """Also loads the project, so that a mistake in it is refused before Prefect takes its time to start."""
    from epidrift.tasks.options import RunOptions

    options = RunOptions(
        output=output, mirror=mirror, overrides=tuple(overrides or ()), workers=workers, scheduler=scheduler
    )
    options.load(project)
    return options
