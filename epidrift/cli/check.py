"""`epidrift check`: what a project file reads, with no server and no writes."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from epidrift.cli.options import AsOf, Mirror, Output, Overrides, ProjectFile
from epidrift.errors import InputError

if TYPE_CHECKING:
    from epidrift.feeds import Surveillance
    from epidrift.project import Project


def check(
    project_file: ProjectFile,
    csv: Annotated[bool, typer.Option("--csv", help="Print the tidy table of reports, and nothing else.")] = False,
    flags: Annotated[bool, typer.Option("--flags", help="Add the raw values and the flags to --csv.")] = False,
    as_of: AsOf = None,
    mirror: Mirror = None,
    overrides: Overrides = None,
    output: Output = None,
) -> None:
    """Validate a project file and summarise its feeds."""
    from epidrift.feeds.tidy_csv import tidy_csv
    from epidrift.project import load_project
    from epidrift.project.basis import cautions

    project = load_project(project_file, overrides or (), output, mirror)
    readings = project.read()
    surveillance = readings.as_of(as_of)
    if surveillance.table.empty:
        first = readings.as_of(None).table["end"].min()
        raise InputError(
            f"--as-of {as_of}", "nothing had been reported by then.", f"Reports begin on {first:%Y-%m-%d}."
        )
    project.validate(surveillance)
    _check_sections(project, surveillance)
    totals = project.totals(surveillance)
    if csv or flags:
        sys.stdout.buffer.writelines(tidy_csv(totals.shown.table, flags))
        for note in (*surveillance.notes, *totals.warnings, *cautions(project)):
            print(_printable(note), file=sys.stderr)
    else:
        print_summary(project, surveillance)
        print(f"{project_file} is ready to run.")


def _check_sections(project: "Project", surveillance: "Surveillance") -> None:
    """Refits and controls, which load their own numerics only if the project has any."""
    if project.settings.refit:
        from epidrift.project.refit_plan import plan_refit

        for name in project.settings.refit:
            plan = plan_refit(project, name)
            if surveillance.strata and not plan.settings.prior_from:
                plan.problem(surveillance, plan.locations(surveillance)[0])
    if project.settings.control:
        from epidrift.project.control_checks import check_controls

        check_controls(project, surveillance=surveillance)


def print_summary(project: "Project", surveillance: "Surveillance") -> None:
    from epidrift.feeds.wording import ADJECTIVES, amount, count
    from epidrift.models.flags import ReportFlag
    from epidrift.models.naming import split_stratum
    from epidrift.project.basis import basis, cautions, derivations, structure

    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    places = surveillance.locations
    labels = ", ".join(places["label"][:4]) + (" ..." if len(places) > 4 else "")
    people = " to ".join(dict.fromkeys(f"{size:,.0f}" for size in places["population"].agg(["min", "max"])))
    sizes = f" of {people} people" if places["population"].notna().any() else ""
    console.print(_printable(f"{project.name}: {count(len(places), 'location')} ({labels}){sizes}."))

    table = Table("Signal", "Kind", "From", "To", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("Reports", "Skipped", "Total"):
        table.add_column(heading, justify="right")
    table.add_column("Unit")
    table.add_column("Range")
    for column in table.columns:
        column.overflow = "fold"
    for name, rows in surveillance.table.groupby("signal"):
        signal = project.settings.signals[split_stratum(str(name))[0]]
        table.add_row(
            name,
            f"{ADJECTIVES[signal.every]} {'mean' if signal.is_mean and signal.kind == 'incidence' else signal.kind}",
            f"{rows['start'].min():%Y-%m-%d}",
            f"{rows['end'].max():%Y-%m-%d}",
            f"{len(rows):,}",
            f"{((rows['flags'] & ReportFlag.SKIPPED.value) > 0).sum():,}",
            f"{rows['value'].sum():,.0f}" if signal.is_count and signal.kind != "prevalence" else "-",
            signal.unit,
            f"{amount(rows['value'].min())} to {amount(rows['value'].max())}",
        )
    # No figure is wrapped or cut, even where the terminal is narrow.
    Console(markup=False, width=max(console.width, 160)).print(table)
    for name, rows in surveillance.inputs.groupby("name"):
        span = f"{rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
        console.print(_printable(f"inputs.{name}: {count(len(rows), 'value')}, {span}."))
    for note in (*surveillance.notes, basis(project), *derivations(project), *structure(project, surveillance)):
        console.print(_printable(note))
    for caution in (*project.totals(surveillance).warnings, *cautions(project, len(places))):
        console.print(_printable(f"Warning: {caution}"), style="yellow")


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
