"""`epidrift demo`."""

from pathlib import Path
from typing import Annotated

import typer

from epidrift.cli.options import Overrides, Scheduler, Workers
from epidrift.cli.run import run
from epidrift.errors import InputError


def demo(
    output: Annotated[Path, typer.Option("--output", metavar="DIR", help="The output folder.")] = Path("output/demo"),
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate a feed and run the daily flow on it. Needs no network."""
    from epidrift.project.demo import write_demo

    if (output / "store").exists() and not (output / "demo.toml").exists():
        raise InputError(str(output), "this folder holds another project's results.", "Choose another --output.")
    try:
        project = write_demo(output)
    except OSError as error:
        raise InputError(
            str(output), f"it cannot be written to ({error.strerror}).", "Choose another --output."
        ) from None
    print(f"The data are simulated. The project file is {project}.")
    run(project, output=output, overrides=overrides, workers=workers, scheduler=scheduler)
