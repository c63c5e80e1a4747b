"""Simulates a project's locations, and writes the reports as a feed. It needs no server, and no real feed."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.assimilation.simulation import Simulation, simulate
from epidrift.errors import InputError, RunError
from epidrift.feeds import Surveillance
from epidrift.feeds.files.loading import load
from epidrift.feeds.files.sources import Access
from epidrift.feeds.population import read_population
from epidrift.feeds.selection import locate, select_rows
from epidrift.feeds.surveillance import SINGLE_LOCATION
from epidrift.models.arrays import Array
from epidrift.models.parameters.kinds import Matched, Piecewise
from epidrift.models.runtime.system import System
from epidrift.project import Project
from epidrift.project.file import read_document
from epidrift.project.twin import FEED_FILE, column_of, input_column_of, write_twin
from epidrift.storage.export.flat_files import write_csv
from epidrift.tasks.options import RunOptions

# What stands in for the feeds, when they cannot be read.
_FIRST_DAY = date(2024, 1, 1)
_DAYS = 182
_DAYS_BEFORE_A_DATED_CHANGE = 28
_INFECTED_SHARE = 1e-4


@dataclass(frozen=True)
class Written:
    feed: Path
    project: Path
    truth: Path | None
    notes: tuple[str, ...]


def simulate_project(
    path: Path,
    options: RunOptions,
    first: date | None = None,
    days: int | None = None,
    *,
    truth: bool = False,
    draw: bool = False,
) -> Written:
    """Writes into `simulated/` in the output folder. Locations, dates, inputs and initial sizes follow the feeds."""
    project = options.load(path)
    if project.settings.is_stratified or project.settings.travel:
        cause = "only separate, well-mixed locations can be simulated."
        raise InputError(path.name, cause, "Simulate a copy of the project without its strata and [travel].")
    real, notes = _read_if_possible(project)
    locations = real.locations if real else _locations_without_feeds(project)
    dates = _dates(project, real, first, days)
    systems = _systems(project, locations, real)
    every = [7 if signal.every == "week" else 1 for signal in project.settings.signals.values()]
    feeds, truths = [], []
    for location, system in systems.items():
        try:
            run = simulate(
                system,
                dates[0].date(),
                len(dates),
                project.stream(location),
                every=every,
                unknowns="prior" if draw else "median",
                inputs=_inputs(system, real, location, dates),
            )
        except RunError as error:
            raise RunError(f'in "{location}", {error}') from error
        rows = pd.DataFrame({"date": dates, "location": location, **locations.loc[location].dropna()})
        feeds.append(_by_month(rows.assign(**_columns(system, run)), project))
        truths.append(rows[["date", "location"]].assign(**dict(zip(run.quantities, run.truth.T, strict=True))))

    folder = project.output / "simulated"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # An earlier simulation's truth must not be taken for this one's.
        (folder / "truth.csv").unlink(missing_ok=True)
        write_csv(feeds, folder / FEED_FILE)
        if truth:
            write_csv(truths, folder / "truth.csv")
        twin = write_twin(project, read_document(path, options.overrides), folder)
    except OSError as error:
        cause = f"it cannot be written to ({error.strerror})."
        raise InputError(str(folder), cause, "Choose another --output.") from None
    places = f"{len(systems):,} location{'s' * (len(systems) > 1)}"
    notes.append(f"Simulated {places} from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}.")
    return Written(folder / FEED_FILE, twin, folder / "truth.csv" if truth else None, tuple(notes))


def _read_if_possible(project: Project) -> tuple[Surveillance | None, list[str]]:
    try:
        return project.read().as_of(None), []
    except (InputError, RunError) as error:
        without = "Locations come from [population]" if project.settings.population else "There is one location"
        without += ", and inputs are 0." if project.settings.inputs else "."
        return None, [f"The feeds were not read: {str(error).splitlines()[0]}", without]


def _locations_without_feeds(project: Project) -> pd.DataFrame:
    given, access = project.settings.population, Access(project.path.parent, project.mirror, None, None)
    if given is None:
        return pd.DataFrame({"label": [SINGLE_LOCATION], "population": np.nan}, index=[SINGLE_LOCATION])
    names = set(given.size) if isinstance(given.size, dict) else set()
    if given.source and given.location:
        sheet = load(given.source, given, [*given.column, given.location, *given.where], "population", access).sheet
        names |= set(locate(select_rows(sheet, given, "population"), given, "population").names)
    ordered = sorted(names) or [SINGLE_LOCATION]
    sizes, _ = read_population(given.model_copy(update={"unknown": "drop"}), ordered, access)
    return pd.DataFrame({"label": ordered, "population": sizes}, index=ordered).dropna()


def _dates(project: Project, real: Surveillance | None, first: date | None, days: int | None) -> pd.DatetimeIndex:
    if real:
        start, end = real.table["start"].min().date(), real.table["end"].max().date()
        first, days = first or start, days or (end - start).days + 1
    starts = [feed.start for feed in project.settings.feeds.values() if feed.start]
    specs = project.system(1.0).parameters.specs.values()
    changes = [spec.dates[0] - timedelta(_DAYS_BEFORE_A_DATED_CHANGE) for spec in specs if isinstance(spec, Piecewise)]
    first, days = first or min(starts or changes or [_FIRST_DAY]), days or _DAYS
    if first.toordinal() + days > date.max.toordinal():
        raise InputError("--from", f"{days:,} days from {first} run past the calendar's end.", "Start earlier.")
    return pd.date_range(first, periods=days, unit="s")


def _systems(project: Project, locations: pd.DataFrame, real: Surveillance | None) -> dict[str, System]:
    """With initial sizes that match the real first reports, or else one in 10,000."""
    if real:
        return {location: tracker.system_on(date.min) for location, tracker in project.trackers(real).items()}
    systems = {}
    for location, population in locations["population"].items():
        system = project.system(population)
        matched = [name for name, spec in system.model.specs.items() if isinstance(spec, Matched)]
        systems[str(location)] = system.amended(dict.fromkeys(matched, max(_INFECTED_SHARE * system.population, 1.0)))
    return systems


def _inputs(system: System, real: Surveillance | None, location: str, dates: pd.DatetimeIndex) -> Array:
    """(days, inputs), each carried over its gaps, and 0 before its first value."""
    if not real or not system.model.inputs:
        return np.zeros((len(dates), len(system.model.inputs)))
    table = real.inputs[real.inputs["location"] == location].pivot(index="date", columns="name", values="value")
    return table[list(system.model.inputs)].ffill().reindex(dates, method="ffill").fillna(0.0).to_numpy(float)


def _by_month(rows: pd.DataFrame, project: Project) -> pd.DataFrame:
    """A monthly signal is simulated by day. Each whole month's days are then joined on its last."""
    dates = rows["date"].dt
    for name, signal in project.settings.signals.items():
        if signal.every == "month":
            months = rows[column_of(name)].groupby(dates.to_period("M"))
            whole = dates.is_month_end & (months.transform("size") == dates.days_in_month)
            if not whole.any():
                raise InputError("--days", f"{len(rows)} days hold no whole calendar month.", "Simulate at least 61.")
            joined = "last" if signal.kind == "prevalence" else "mean" if signal.is_mean else "sum"
            rows = rows.assign(**{column_of(name): months.transform(joined).where(whole)})
    return rows


def _columns(system: System, run: Simulation) -> dict[str, Array]:
    names = [*(column_of(signal.name) for signal in system.signals), *map(input_column_of, system.model.inputs)]
    return dict(zip(names, np.hstack([run.reports, run.evidence.inputs]).T, strict=True))
