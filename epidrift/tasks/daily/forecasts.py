"""The paths of all locations and totals from one origin, as both the daily run and the backtest draw them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.forecast.mix.location import Guide, Reach, forecast_from
from epidrift.assimilation.forecast.thresholds import Watched
from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.assimilation.totals.paths import PartialSum
from epidrift.assimilation.tracking import Tracker
from epidrift.models.arrays import Array
from epidrift.models.naming import split_stratum
from epidrift.project import Project
from epidrift.project.totals import Totals
from epidrift.tasks.cluster.placing import Workers, in_blocks
from epidrift.tasks.daily.analysis import FAILURES
from epidrift.tasks.daily.cubes import Cubes
from epidrift.tasks.daily.forecast_cubes import MEMBERS, WEEKLY, forecast_cubes, members_cube, threshold_cubes
from epidrift.tasks.daily.mixing import Mixed


@dataclass(frozen=True)
class ForecastJob:
    """Attributes:
    totals: Those of which it is a part.
    population: The real one, where the model's is nominal.
    thresholds: All of the project's, in order.
    """

    location: str
    tracker: Tracker
    state: State
    guides: Sequence[Guide | None]
    reach: Reach
    samples: int
    totals: Sequence[str]
    population: float
    watched: Mapping[str, Watched]
    thresholds: Sequence[float]


@dataclass
class Forecasted:
    """Of a block of locations. `failures` says what stopped those that are not in the cubes."""

    cubes: Cubes = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    sums: dict[str, PartialSum] = field(default_factory=dict)

    def add(self, total: str, part: PartialSum) -> None:
        self.sums[total] = self.sums[total] + part if total in self.sums else part


def forecast_locations(
    project: Project,
    trackers: Mapping[str, Tracker],
    states: Mapping[str, State],
    mixed: Mixed,
    totals: Totals,
    workers: Workers,
) -> Iterator[Forecasted]:
    """Block by block, and then the totals."""
    given, sizes, all_parts = project.settings, totals.shown.locations["population"], Forecasted()

    def job(location: str) -> ForecastJob:
        return ForecastJob(
            location,
            trackers[location],
            states[location],
            mixed.guides(location, trackers[location]),
            given.forecast.reach,
            given.forecast.samples,
            totals.holding(location),
            sizes[location],
            given.watched(location),
            given.thresholds,
        )

    def finished(block: Forecasted) -> Forecasted:
        if block.cubes and (
            members := members_cube(block.cubes[WEEKLY], list(project.mix.priors), mixed, totals.by_name)
        ):
            block.cubes[MEMBERS] = members
        for name, signal in given.signals.items():
            if block.cubes and signal.hub_target:
                block.cubes[WEEKLY][name].attrs["hub_target"] = signal.hub_target
        return block

    places = sorted(states.keys() - totals.own_rows)
    for block in in_blocks(workers, forecast_block, map(job, places), len(places)) if places else ():
        for name, part in block.sums.items():
            all_parts.add(name, part)
        yield finished(block)
    made, failures = {}, {}
    for name, total in totals.by_name.items():
        if name not in all_parts.sums or all_parts.sums[name].count < len(total.parts):
            failures[name] = "it is a total, and one of its parts has no forecast."
            continue
        made[name] = all_parts.sums[name].whole()
        if total.reported and name in states and given.is_stratified:
            _keep_own_strata(made[name], job(name))
    if totals.by_name:
        watched = {name: given.watched(name) for name in made}
        yield finished(Forecasted(_cubes(made, given.forecast.samples, watched, given.thresholds), failures))


def forecast_block(jobs: Sequence[ForecastJob]) -> Forecasted:
    block, made = Forecasted(), {}
    for job in jobs:
        try:
            made[job.location] = forecast_from(job.tracker, job.state, job.reach, job.guides)
        except FAILURES as error:
            block.failures[job.location] = f"in the forecast, {error}"
            continue
        if job.totals:
            part = PartialSum.of(*made[job.location], *_weights(job))
            for name in job.totals:
                block.add(name, part)
    block.cubes = _cubes(made, jobs[0].samples, {job.location: job.watched for job in jobs}, jobs[0].thresholds)
    return block


def _cubes(
    made: Mapping[str, tuple[Forecast, Array]],
    samples: int,
    watched: Mapping[str, Mapping[str, Watched]],
    thresholds: Sequence[float],
) -> Cubes:
    if not made:
        return {}
    forecasts = {location: each for location, (each, _) in made.items()}
    cubes = forecast_cubes(forecasts, [far for _, far in made.values()], samples)
    return cubes | threshold_cubes(forecasts, watched, thresholds)


def _weights(job: ForecastJob) -> tuple[Array, float]:
    """In a total: each signal's population, and the weight of Rt."""
    system, members = job.tracker.system, job.tracker.method.ensemble(job.tracker.system, job.state)
    sizes = np.array([each.population for each in system.measurements]) * (job.population / system.population)
    return sizes, job.population if system.nominal else float(members[system.layout.infections].mean()) + 1e-6


def _keep_own_strata(made: tuple[Forecast, Array], job: ForecastJob) -> None:
    """In place. A nation may be reported by age where its regions are not, and its own row then knows best."""
    (total, far), (own, own_far) = made, forecast_from(job.tracker, job.state, job.reach, job.guides)
    rows = [row for row, name in enumerate(own.names) if split_stratum(name)[1]]
    total.daily[rows], far[rows] = own.daily[rows], own_far[rows]
