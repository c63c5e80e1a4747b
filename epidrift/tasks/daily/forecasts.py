"""The forecast of all locations from one origin, as both the daily run and the backtest make it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.forecast.mix.blend import Blend
from epidrift.assimilation.forecast.mix.location import Contribution, Guide, Reach, forecast_from
from epidrift.assimilation.forecast.mix.members import histories
from epidrift.assimilation.tracking import Tracker
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream
from epidrift.project import Project
from epidrift.tasks.cluster.placing import Workers, in_blocks
from epidrift.tasks.daily.analysis import FAILURES
from epidrift.tasks.daily.cubes import Cubes
from epidrift.tasks.daily.forecast_cubes import MEMBERS, WEEKLY, forecast_cubes, members_cube


@dataclass(frozen=True)
class ForecastJob:
    location: str
    tracker: Tracker
    state: State
    guides: Sequence[Guide | None]
    reach: Reach
    samples: int


@dataclass(frozen=True)
class Mixed:
    """The mix of all locations. `notes` tell of forecasters that failed.

    `blends` and `offsets` are by signal. A monthly signal has none, and follows the model alone.
    """

    columns: Mapping[str, int] = field(default_factory=dict)
    blends: Mapping[str, Blend] = field(default_factory=dict)
    offsets: Mapping[str, Array] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def guide(self, signal: str, location: str, shared: Stream) -> Guide | None:
        if (blend := self.blends.get(signal)) is None:
            return None
        column = self.columns[location]
        return Guide(blend.quantiles[column], float(self.offsets[signal][column]), blend.linkages[column], shared)


def mix_locations(
    project: Project, trackers: Mapping[str, Tracker], contributions: Mapping[str, Contribution]
) -> Mixed:
    if not contributions:
        return Mixed()
    parts, signals = dict(sorted(contributions.items())), project.settings.signals
    origin, systems = trackers[min(parts)].evidence.last, [trackers[name].system for name in parts]
    populations = np.array([np.nan if each.nominal else each.population for each in systems])
    known = histories(origin, parts, {name: signal.unit for name, signal in signals.items()}, populations)
    blends, failures = {}, dict[str, str]()
    for index, (name, history) in enumerate(known.items()):
        if signals[name].every != "month":
            stream = Stream(project.settings.seed).child("forecasters", origin.toordinal(), name)
            blends[name], failed = project.mix.of(history, index, list(parts.values()), stream)
            failures = failed | failures
    notes = [
        f'The forecaster "{name}" was left out of the mix: {cause.rstrip(".")}.' for name, cause in failures.items()
    ]
    return Mixed(
        {name: column for column, name in enumerate(parts)},
        blends,
        {name: known[name].offsets for name in blends},
        notes,
    )


def forecast_locations(
    project: Project, trackers: Mapping[str, Tracker], states: Mapping[str, State], mixed: Mixed, workers: Workers
) -> Iterator[tuple[Cubes, dict[str, str]]]:
    """For each block of locations, the cubes of those that finished, and what stopped the others."""
    settings, signals = project.settings.forecast, project.settings.signals

    def job(location: str) -> ForecastJob:
        shared = Stream(project.settings.seed).child("paths", trackers[location].evidence.last.toordinal())
        guides = [mixed.guide(signal, location, shared) for signal in signals]
        return ForecastJob(location, trackers[location], states[location], guides, settings.reach, settings.samples)

    for cubes, failures in in_blocks(workers, forecast_block, map(job, sorted(states)), len(states)):
        if cubes and mixed.blends:
            columns = [mixed.columns[name] for name in cubes[WEEKLY]["location"].values]
            cubes[MEMBERS] = members_cube(cubes[WEEKLY], list(project.mix.priors), mixed.blends, mixed.offsets, columns)
        for name, signal in signals.items():
            if cubes and signal.hub_target:
                cubes[WEEKLY][name].attrs["hub_target"] = signal.hub_target
        yield cubes, failures


def forecast_block(jobs: Sequence[ForecastJob]) -> tuple[Cubes, dict[str, str]]:
    forecasts, far, failures = {}, [], {}
    for job in jobs:
        try:
            forecasts[job.location], weekly = forecast_from(job.tracker, job.state, job.reach, job.guides)
            far.append(weekly)
        except FAILURES as error:
            failures[job.location] = f"in the forecast, {error}"
    return forecast_cubes(forecasts, far, jobs[0].samples) if forecasts else {}, failures
