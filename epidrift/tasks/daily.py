"""The steps of the daily flow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from itertools import islice
from typing import TypeVar

import pandas as pd
import xarray as xr
from prefect.runtime import flow_run

import epidrift
from epidrift.assimilation.filters.base import State
from epidrift.errors import InputError, RunError
from epidrift.feeds import Surveillance, guard_against_loss
from epidrift.project import Project
from epidrift.storage import Provenance, Store, Transaction
from epidrift.tasks.analysis import AnalysisJob, analyse
from epidrift.tasks.cluster import Cluster
from epidrift.tasks.outlook import ForecastJob, project_ahead
from epidrift.tasks.progress import progress
from epidrift.tasks.promotions import read_promotions
from epidrift.tasks.resuming import Digests
from epidrift.tasks.step import step
from epidrift.tasks.summary import RunSummary

Item = TypeVar("Item")
_LARGEST_BLOCK = 32  # locations


class DailyRun:
    """What the steps of one run share. It is a plain class, so that Prefect passes it on without searching it."""

    def __init__(
        self, project: Project, surveillance: Surveillance, transaction: Transaction, cluster: Cluster
    ) -> None:
        self.project, self.surveillance, self.transaction, self.cluster = project, surveillance, transaction, cluster
        self.origin: date = surveillance.table["end"].max().date()
        self.trackers = project.trackers(surveillance, read_promotions(transaction))
        self.starts: dict[str, date | None] = {}  # the checkpoint that each location resumes from
        self.states: dict[str, State] = {}  # at the origin
        self.failures: dict[str, str] = {}
        self.notes: list[str] = []
        self.changed = False

    def summary(self) -> RunSummary:
        resumed = [day for day in self.starts.values() if day]
        return RunSummary(
            project=self.project.name,
            output=self.project.output,
            origin=self.origin,
            changed=self.changed,
            locations=len(self.trackers),
            resumed_from=min(resumed) if resumed and len(resumed) == len(self.starts) else None,
            failures=self.failures,
            notes=(*self.surveillance.notes, *self.notes),
        )


def provenance_of(project: Project, surveillance: Surveillance) -> Provenance:
    resolved = project.settings.model_dump_json(by_alias=True)
    return Provenance("daily", epidrift.__version__, resolved, surveillance.checksums, flow_run.id)


@contextmanager
def transaction(project: Project, surveillance: Surveillance, cluster: Cluster) -> Iterator[DailyRun]:
    """Holds the store's lock. All that the steps write is committed on a clean exit, and none of it otherwise."""
    if surveillance.table.empty:
        cut = f" up to {surveillance.as_of}" if surveillance.as_of else ""
        raise InputError(project.path.name, f"the feeds hold no report{cut}.", "Look at them with `epidrift check`.")
    project.validate(surveillance)
    with Store(project.output, project.settings.storage).transaction(provenance_of(project, surveillance)) as opened:
        run = DailyRun(project, surveillance, opened, cluster)
        yield run
        opened.provenance = replace(opened.provenance, notes=run.summary().notes)
        run.changed = opened.changed


@step
def store_observations(run: DailyRun) -> None:
    store, surveillance = run.transaction, run.surveillance
    guard_against_loss(surveillance, store.coverage())
    if (previous := store.read_note("origin")) and run.origin < date.fromisoformat(previous):
        raise InputError(
            "--as-of" if surveillance.as_of else run.project.path.name,
            f"the data end on {run.origin}, but {run.project.output} has already been run to {previous}.",
            "Forecasts that were issued stay as they are. To replay an earlier date, choose another --output.",
        )
    if gone := sorted(set(store.locations().index) - set(run.trackers)):
        run.notes.append(f"No longer in the feed, and left as they were: {_listed(gone)}.")
    store.write_locations(surveillance.locations)
    store.write_observations(surveillance.table, known_on=surveillance.as_of or max(date.today(), run.origin))
    if not surveillance.inputs.empty:
        store.write_series("inputs", _input_cube(surveillance.inputs))
    store.write_note("warnings", list(surveillance.notes))
    store.write_note("origin", run.origin.isoformat())
    store.write_note("project", {"name": run.project.name, "simulated": run.project.settings.simulated})


@step
def find_checkpoints(run: DailyRun) -> bool:
    """Decides where each location starts. Returns whether there is anything to compute."""
    stored = run.transaction.list_checkpoints()
    digests = {location: Digests(tracker) for location, tracker in run.trackers.items()}
    wanted = run.project.settings.forecast.model_dump_json()
    current = all(each.is_current(stored.get(location, ())) for location, each in digests.items())
    if (
        current
        and run.transaction.read_note("forecast_settings") == wanted
        and not run.transaction.read_note("failures")
    ):
        return False
    run.transaction.write_note("forecast_settings", wanted)
    run.starts = {location: each.resume_from(stored.get(location, ())) for location, each in digests.items()}
    resettled = [
        location
        for location, each in digests.items()
        if stored.get(location) and not stored[location][-1][1].startswith(each.settings)
    ]
    if resettled:
        run.notes.append(
            f"The model, its settings or the first report changed, so the history of {_listed(resettled)} "
            "was recomputed. Forecasts from earlier origins stay as they were issued."
        )
    return True


@step
def assimilate(run: DailyRun) -> None:
    store = run.transaction
    jobs = (
        AnalysisJob(location, run.trackers[location], store.read_checkpoint(location, day) if day else None)
        for location, day in run.starts.items()
    )
    with progress("Assimilating", len(run.starts)) as advance:
        for block in run.cluster.map(analyse, blocks(jobs, len(run.starts), run.cluster.size)):
            starts = {location: run.starts[location] for location in block.finished}
            for group, cube in block.cubes.items():
                store.write_series(group, cube, {name: day and day + timedelta(1) for name, day in starts.items()})
            store.drop_checkpoints(starts)
            store.write_checkpoints(block.checkpoints)
            run.states |= {each.location: each.arrays for each in block.checkpoints if each.day == run.origin}
            run.failures |= block.failures
            advance(len(starts) + len(block.failures))
    if not run.states:
        location = min(run.failures)
        raise RunError(f"every location failed, and nothing was stored. At {location}, {run.failures[location]}")


@step
def forecast(run: DailyRun) -> None:
    settings = run.project.settings.forecast
    jobs = (ForecastJob(name, run.trackers[name], run.states[name], settings) for name in sorted(run.states))
    with progress("Forecasting", len(run.states)) as advance:
        for cubes, failures in run.cluster.map(project_ahead, blocks(jobs, len(run.states), run.cluster.size)):
            for group, cube in cubes.items():
                run.transaction.write_issue(group, run.origin, cube)
            run.failures |= failures
            advance(len(failures) + (cubes["forecast/daily"].sizes["location"] if cubes else 0))
    run.transaction.write_note("failures", dict(sorted(run.failures.items())))


@step
def publish(project: Project, changed: bool) -> None:
    """Also mends what an interrupted run left: a stale plain copy, or a missing report."""
    from epidrift import report

    store = Store(project.output, project.settings.storage)
    if (store.publish() or changed or not (project.output / "report.html").exists()) and hasattr(
        report, "write_report"
    ):
        report.write_report(store)
    store.tidy()


def blocks(items: Iterator[Item], count: int, workers: int) -> Iterator[list[Item]]:
    """Small enough that workers finish together, and large enough that a block's overhead is slight."""
    size = min(math.ceil(count / (6 * workers)), _LARGEST_BLOCK)
    while block := list(islice(items, size)):
        yield block


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 5 else f"{len(names)} locations"


def _input_cube(inputs: pd.DataFrame) -> xr.Dataset:
    cube = (
        inputs.rename(columns={"date": "time"})
        .pivot(index=["time", "location"], columns="name", values="value")
        .to_xarray()
    )
    cube = cube.reindex(time=pd.date_range(inputs["date"].min(), inputs["date"].max()))
    for name, series in cube.items():
        series.attrs.update(long_name=f"input {name}", units="as in the feed")
    return cube
