"""`epidrift run`."""

import typer

from epidrift.cli.options import AsOf, Mirror, Output, Overrides, ProjectFile, Scheduler, Workers


def run(
    project: ProjectFile,
    as_of: AsOf = None,
    output: Output = None,
    mirror: Mirror = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Assimilate the feeds, forecast, commit the cubes and write the report."""
    from epidrift.tasks.options import RunOptions

    options = RunOptions(
        output=output, mirror=mirror, overrides=tuple(overrides or ()), workers=workers, scheduler=scheduler
    )
    options.load(project)  # A mistake in the file is refused before Prefect takes its time to start.

    from epidrift.cli.outcome import print_outcome
    from epidrift.flows.daily import daily_flow

    summary = daily_flow(project.resolve(), as_of, options)
    print_outcome(summary)
    if summary.failures:
        raise typer.Exit(3)
