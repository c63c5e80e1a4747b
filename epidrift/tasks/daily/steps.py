"""The steps of the daily flow."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property

import pandas as pd
import xarray as xr
from prefect.runtime import flow_run

import epidrift
from epidrift.errors import InputError, RunError
from epidrift.feeds import Surveillance, guard_against_loss
from epidrift.project import Project
from epidrift.project.basis import basis, cautions
from epidrift.project.incomplete import days_mostly_missing, end_notes, with_held_flags
from epidrift.report import write_report
from epidrift.storage import Provenance, Store, Transaction
from epidrift.storage.reading import Reader
from epidrift.storage.strata import PREFIX, by_stratum
from epidrift.tasks.alerts import findings
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily import revisions
from epidrift.tasks.daily.analysis import Analysed, AnalysisJob
from epidrift.tasks.daily.forecasts import forecast_locations
from epidrift.tasks.daily.mixing import mix_locations
from epidrift.tasks.daily.nowcasts import nowcast_cubes
from epidrift.tasks.daily.resuming import Resumption, days_to_keep
from epidrift.tasks.daily.scores import Reported, baseline_cube, score_issued, weekly_reports
from epidrift.tasks.daily.spreading import analyse_on
from epidrift.tasks.daily.summary import RunSummary
from epidrift.tasks.daily.total_cubes import total_estimates
from epidrift.tasks.orchestration.progress import progress
from epidrift.tasks.orchestration.step import step
from epidrift.tasks.refit.promotions import read_promotions
from epidrift.tasks.units import check_units, measures_of_series


class DailyRun:
    """What the steps of one run share. It is a plain class, so that Prefect passes it on without searching it."""

    def __init__(
        self, project: Project, surveillance: Surveillance, transaction: Transaction, cluster: Cluster
    ) -> None:
        surveillance = revisions.with_stored_vintages(surveillance, transaction.read(revisions.GROUP))
        self.project, self.surveillance, self.transaction, self.cluster = project, surveillance, transaction, cluster
        self.origin: date = surveillance.table["end"].max().date()
        self.trackers = project.trackers(surveillance, read_promotions(transaction))
        self.totals, self.links = project.totals(surveillance), project.links(surveillance)
        self.resumption = Resumption(self.trackers, self.links)
        self.nominal = any(each.system.nominal for each in self.trackers.values())
        self.starts: dict[str, date | None] = {}  # the checkpoint that each location resumes from
        self.current: set[str] = set()  # the locations whose stored analysis is already up to date
        self.analysed = Analysed()
        self.incomplete = list(end_notes(self.trackers, project.nowcasts(surveillance)))
        self.notes: list[str] = []
        self.trouble: list[str] = []
        self.changed = False

    @cached_property
    def reported(self) -> Reported:
        return weekly_reports(self.project, self.totals.shown.table)

    @cached_property
    def place_names(self) -> dict[str, str]:
        return findings.place_names(self.totals.shown.locations, self.project.name)

    @property
    def warnings(self) -> list[str]:
        return [*cautions(self.project, len(self.trackers)), *self.totals.warnings, *self.incomplete, *self.trouble]

    def diagnostics(self, results: Reader) -> xr.Dataset:
        """Of the locations that are in the feed, and of the totals."""
        cube = results.read("diagnostics")
        assert cube is not None
        return cube.isel(location=cube["location"].isin(list(self.totals.shown.locations.index)).values)

    def summary(self) -> RunSummary:
        resumed = [day for day in self.starts.values() if day]
        return RunSummary(
            project=self.project.name,
            output=self.project.output,
            origin=self.origin,
            changed=self.changed,
            locations=len(self.trackers),
            resumed_from=min(resumed) if resumed and len(resumed) == len(self.starts) else None,
            failures=self.analysed.failures,
            notes=(*self.surveillance.notes, *self.warnings, *self.notes),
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
        check_units(project, opened)
        run = DailyRun(project, surveillance, opened, cluster)
        yield run
        opened.provenance = replace(opened.provenance, notes=run.summary().notes)
        run.changed = opened.changed


@step
def store_observations(run: DailyRun) -> None:
    store, surveillance = run.transaction, run.totals.shown
    guard_against_loss(surveillance, store.coverage())
    if (previous := store.read_note("origin")) and run.origin < date.fromisoformat(previous):
        raise InputError(
            "--as-of" if surveillance.as_of else run.project.path.name,
            f"the data end on {run.origin}, but {run.project.output} has already been run to {previous}.",
            "Forecasts that were issued stay as they are. To replay an earlier date, choose another --output.",
        )
    if gone := sorted(set(store.locations().index) - set(surveillance.locations.index)):
        run.notes.append(f"No longer in the feed, and left as they were: {_listed(gone)}.")
    store.write_locations(surveillance.locations)
    units = {name: each.name for name, each in measures_of_series(run.project, surveillance.series).items()}
    table = with_held_flags(surveillance.table, run.trackers)
    store.write_observations(table, surveillance.as_of or max(date.today(), run.origin), units)
    if not surveillance.inputs.empty:
        store.write_series("inputs", _input_cube(surveillance.inputs))
    first_reports = revisions.first_reports(run.project, run.surveillance, run.origin)
    store.write_issue(revisions.GROUP, run.origin, first_reports, revisable=True)
    store.write_note("origin", run.origin.isoformat())
    store.write_note("project", {"name": run.project.name, "simulated": run.project.settings.simulated})
    provisional = run.project.provisional_days + days_mostly_missing(run.trackers)
    store.write_note("basis", {"words": basis(run.project), "provisional_days": provisional})


@step
def nowcast(run: DailyRun) -> None:
    cubes = nowcast_cubes(run.project, run.project.nowcasts(run.surveillance), run.reported, run.origin, run.totals)
    for group, cube in by_stratum(cubes).items():
        run.transaction.write_issue(group, run.origin, cube)


@step
def find_checkpoints(run: DailyRun) -> bool:
    """Decides where each location starts. Returns whether there is anything to compute."""
    stored = run.transaction.list_checkpoints()
    given, run.current = run.project.settings, run.resumption.current(stored)
    watched = {name: each.thresholds for name, each in given.signals.items() if each.thresholds}
    wanted = given.forecast.model_dump_json() + (repr((watched, run.totals.by_name)) if watched or given.totals else "")
    if (
        len(run.current) == len(run.trackers)
        and run.transaction.read_note("forecast_settings") == wanted
        and not run.transaction.read_note("failures")
        and not run.transaction.read_note("forecasters_left_out")
    ):
        return False
    run.transaction.write_note("forecast_settings", wanted)
    run.starts = run.resumption.starts(stored)
    resettled = [
        location
        for location in run.trackers
        if stored.get(location) and not stored[location][-1][1].startswith(run.resumption.settings(location))
    ]
    if resettled:
        run.notes.append(
            f"The model, its settings, the first report or epidrift's version changed, so the history of "
            f"{_listed(resettled)} was recomputed. Forecasts from earlier origins stay as they were issued."
        )
    return True


@step
def assimilate(run: DailyRun) -> None:
    store, trackers = run.transaction, run.trackers
    jobs = (
        AnalysisJob(
            name,
            trackers[name],
            store.read_checkpoint(name, day) if day else None,
            days_to_keep(trackers[name]),
            run.project.settings.forecast.reach,
            nominal=run.nominal,
            company=run.resumption.company({run.origin, *days_to_keep(trackers[name])}),
        )
        for name, day in run.starts.items()
    )
    with progress("Assimilating", len(run.starts)) as advance:
        for block in analyse_on(run.cluster, run.project, jobs, len(run.starts), run.links):
            starts = {location: run.starts[location] for location in block.states}
            for group, cube in by_stratum(block.cubes).items():
                if run.totals.own_rows and not group.startswith(PREFIX):  # A total's estimates are its parts'.
                    cube = cube.drop_sel(location=list(run.totals.own_rows), errors="ignore")
                store.write_series(group, cube, {name: day and day + timedelta(1) for name, day in starts.items()})
            # Replacing a checkpoint counts as a change, and a run that only tries a failure again must make none.
            store.drop_checkpoints({name: day for name, day in starts.items() if name not in run.current})
            store.write_checkpoints(each for each in block.checkpoints if each.location not in run.current)
            run.analysed.include(block)
            advance(len(block.states) + len(block.failures))
    if not run.analysed.states:
        location, cause = min(run.analysed.failures.items())
        raise RunError(f"every location failed, and nothing was stored. At {location}, {cause}")


@step
def add_up(run: DailyRun) -> None:
    """The totals' estimates, from the first day that changed for any of their parts."""
    store, known = run.transaction, run.transaction.read_note("totals", {})
    for name, total in run.totals.by_name.items():
        starts = [run.starts[part] for part in total.parts]
        since = min(filter(None, starts)) + timedelta(1) if all(starts) and known.get(name) == [*total.parts] else None
        for group, cube in by_stratum(total_estimates(store, run.totals, name, since)).items():
            store.write_series(group, cube, {name: since})
    store.write_note("totals", {name: list(total.parts) for name, total in run.totals.by_name.items()})


@step
def forecast(run: DailyRun) -> None:
    store, analysed = run.transaction, run.analysed
    with progress("Forecasting", len(analysed.states)) as advance:
        mixed = mix_locations(run.project, run.trackers, analysed.contributions, run.totals)
        store.write_note("forecasters_left_out", list(mixed.notes))
        for block in forecast_locations(run.project, run.trackers, analysed.states, mixed, run.totals, run.cluster):
            if cubes := block.cubes:
                cubes["forecast/baseline"] = baseline_cube(run.reported, run.origin, cubes["forecast/weekly"])
            for group, cube in by_stratum(cubes).items():
                store.write_issue(group, run.origin, cube)
            analysed.failures |= block.failures
            places = {*block.failures, *(cubes["forecast/daily"]["location"].values if cubes else ())}
            advance(len(places & analysed.states.keys()))
    store.write_note("failures", dict(sorted(analysed.failures.items())))


@step
def score(run: DailyRun) -> None:
    """Data before the earliest checkpoint that was resumed from are unchanged, and so are their scores."""
    since = min(day or run.trackers[location].evidence.first for location, day in run.starts.items())
    score_issued(run.transaction, run.reported, since)


@step
def note_warnings(run: DailyRun) -> None:
    """They follow from the data alone, never from the clock, so that a run with no new data changes nothing."""
    run.trouble = findings.recent_trouble(run.diagnostics(run.transaction), run.origin, run.place_names)
    run.trouble += [*_exhaustion(run), *(run.transaction.read_note("forecasters_left_out") or ())]
    run.transaction.write_note("warnings", [*run.warnings, *run.surveillance.notes])


@step
def publish(project: Project, changed: bool) -> None:
    """Also mends what an interrupted run left: a stale plain copy, or a stale report."""
    store = Store(project.output, project.settings.storage)
    if store.publish() or changed or not _report_is_current(store):
        write_report(store)
    store.tidy()


def _exhaustion(run: DailyRun) -> list[str]:
    """Only where a parameter drifts: one outbreak under fixed rates may well use up the susceptible."""
    system, analysis = run.project.system(math.nan), run.transaction.read("analysis")
    row = system.dynamics.algebra.susceptible
    if analysis is None or row is None or not run.project.drifts:
        return []
    susceptible = analysis[system.model.compartments[row]].isel(time=-1).sel(quantile=0.5).to_series()
    populations = pd.Series({location: each.system.population for location, each in run.trackers.items()})
    return findings.exhausted(susceptible.reindex(populations.index), populations, system.signals, run.place_names)


def _report_is_current(store: Store) -> bool:
    report, commits = store.output / "report.html", [run.committed_at for run in store.history(last=1)]
    return report.exists() and all(time and time.timestamp() <= report.stat().st_mtime for time in commits)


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
