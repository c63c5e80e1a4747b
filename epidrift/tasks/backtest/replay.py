"""Replays the daily run origin by origin, with its checkpoints in memory and no store."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import xarray as xr

from epidrift.assimilation.fitting.api import fit
from epidrift.assimilation.fitting.methods import Method
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.forecast.nowcast.nowcast import Nowcast
from epidrift.assimilation.tracking import Tracker
from epidrift.assimilation.travel.network import Links
from epidrift.errors import InputError
from epidrift.feeds import Surveillance
from epidrift.models.runtime.system import System
from epidrift.project import Project
from epidrift.project.promotion import promoted_values
from epidrift.project.refit_plan import plan_refit
from epidrift.storage import Checkpoint
from epidrift.tasks.backtest.origins import Origin
from epidrift.tasks.cluster.placing import in_blocks
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily.analysis import FAILURES, Analysed, AnalysisJob
from epidrift.tasks.daily.forecast_cubes import MEMBERS
from epidrift.tasks.daily.forecasts import forecast_locations
from epidrift.tasks.daily.mixing import mix_locations
from epidrift.tasks.daily.nowcasts import WEEKLY, nowcast_cubes
from epidrift.tasks.daily.resuming import Resumption
from epidrift.tasks.daily.scores import baseline_cube, weekly_reports
from epidrift.tasks.daily.spreading import analyse_on

_RECENT_WEEKS = 6  # each has a checkpoint; further back, only one week in `_SPARSE` has
_SPARSE = 6


@dataclass(frozen=True)
class Issued:
    """What was forecast at one origin. Cubes are (location, horizon, quantile), and None if every location failed."""

    origin: date
    weekly: xr.Dataset | None
    baseline: xr.Dataset | None
    failures: dict[str, str]
    nowcast: xr.Dataset | None = None
    members: xr.Dataset | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Replay:
    """Give it origins in order. It holds only what they have shown it, so nothing later can reach a forecast."""

    project: Project
    workers: Cluster
    amendments: dict[str, dict[date, dict[str, float]]] = field(default_factory=dict)
    _checkpoints: dict[str, dict[date, Checkpoint]] = field(default_factory=dict)
    _count: int = 0

    def issues(self, origins: Iterable[Origin]) -> Iterator[Issued]:
        """The driver mixes one origin's forecasts while the workers assimilate the next."""
        with ThreadPoolExecutor(1) as aside:
            pending: list[Future[Issued]] = []
            for origin in origins:
                pending.append(aside.submit(self._issue, origin, *self._analyse(origin)))
                if len(pending) > 1:
                    yield pending.pop(0).result()
            yield from (each.result() for each in pending)

    def _analyse(self, origin: Origin) -> tuple[dict[str, Nowcast], Surveillance, dict[str, Tracker], Analysed]:
        known = origin.known()
        if known.table.empty:
            raise InputError(f"origin {origin.day}", "no report was known by then.", "Choose a later --from.")
        if self._count % self.project.settings.backtest.refit_every == 0:
            self._refit(known, origin.day)
        self._count += 1
        trackers = self.project.trackers(known, copy.deepcopy(self.amendments), origin.day)
        return self.project.nowcasts(known), known, trackers, self._assimilate(trackers, self.project.links(known))

    def _issue(
        self,
        origin: Origin,
        nowcasts: dict[str, Nowcast],
        known: Surveillance,
        trackers: dict[str, Tracker],
        analysed: Analysed,
    ) -> Issued:
        blocks, members, totals = [], [], self.project.totals(known)
        mixed = mix_locations(self.project, trackers, analysed.contributions, totals)
        for block in forecast_locations(self.project, trackers, analysed.states, mixed, totals, self.workers):
            analysed.failures |= block.failures
            blocks += [block.cubes["forecast/weekly"]] if block.cubes else []
            members += [block.cubes[MEMBERS]] if MEMBERS in block.cubes else []
        if not blocks:
            return Issued(origin.day, None, None, analysed.failures)
        weekly = xr.concat(blocks, "location").sortby("location")
        reported = weekly_reports(self.project, totals.shown.table, origin.day)
        nowcast = nowcast_cubes(self.project, nowcasts, reported, origin.day, totals).get(WEEKLY)
        baseline = baseline_cube(reported, origin.day, weekly)
        each = xr.concat(members, "location").sortby("location").reindex_like(weekly) if members else None
        return Issued(origin.day, weekly, baseline, analysed.failures, nowcast, each, (*mixed.notes, *totals.warnings))

    def _assimilate(self, trackers: dict[str, Tracker], links: dict[str, Links]) -> Analysed:
        analysed, resumption = Analysed(), Resumption(trackers, links, smoothing=False)
        held = {name: [(each.day, each.digest) for each in own.values()] for name, own in self._checkpoints.items()}
        jobs = (self._job(name, trackers[name], day, resumption) for name, day in resumption.starts(held).items())
        for block in analyse_on(self.workers, self.project, jobs, len(trackers), links):
            analysed.include(block)
            for checkpoint in block.checkpoints:
                self._checkpoints[checkpoint.location][checkpoint.day] = checkpoint
        return analysed

    def _job(self, location: str, tracker: Tracker, day: date | None, resumption: Resumption) -> AnalysisJob:
        """Also forgets the checkpoints that this job outdates, or that are no longer wanted."""
        last, held = tracker.evidence.last, self._checkpoints.get(location, {})
        weeks = (last - timedelta(7 * back) for back in range(len(tracker.evidence) // 7))
        keep = {
            week for back, week in enumerate(weeks) if back <= _RECENT_WEEKS or week.toordinal() // 7 % _SPARSE == 0
        }
        self._checkpoints[location] = {
            when: each for when, each in held.items() if day and when <= day and when in keep
        }
        company = resumption.company({last, *(when for when in keep if when > (day or date.min))})
        reach = self.project.settings.forecast.reach
        return AnalysisJob(location, tracker, held[day] if day else None, keep, reach, summaries=False, company=company)

    def _refit(self, known: Surveillance, origin: date) -> None:
        """As if each promoted refit had run just after the origin's data came: it holds from the next day."""
        for name, settings in self.project.settings.refit.items():
            if not settings.promote or (settings.first and settings.first >= origin):
                continue
            plan = plan_refit(self.project, name)
            if settings.prior_from or settings.state_from:
                raise InputError(
                    f"refit.{name}",
                    "a backtest cannot replay a promoted refit that starts from another.",
                    f"Add --set refit.{name}.promote=false.",
                )
            jobs = []
            for location in plan.locations(known):
                with suppress(InputError):  # Its window holds no report yet.
                    jobs.append(
                        (location, plan.problem(known, location), plan.method, self.project.system_at(known, location))
                    )
            for block in in_blocks(self.workers, _promotions, jobs, len(jobs)):
                for location, values in block.items():
                    self.amendments.setdefault(location, {}).setdefault(origin + timedelta(1), {}).update(values)


def _promotions(jobs: Sequence[tuple[str, Problem, Method, System]]) -> dict[str, dict[str, float]]:
    """A fit that fails changes nothing, as in the refit flow."""
    promoted = {}
    for location, problem, method, daily in jobs:
        try:
            promoted[location] = promoted_values(fit(problem, method), daily)
        except (*FAILURES, np.linalg.LinAlgError):
            continue
    return {location: values for location, values in promoted.items() if values}
