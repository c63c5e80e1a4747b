"""A project's control problems, from the store's estimates to cubes. Nothing here needs Prefect or Dask."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import xarray as xr

from epidrift.assimilation.control import Outlook, cheapest_policy, compare_scenarios, least_per_draw
from epidrift.assimilation.control.outlook import BASELINES
from epidrift.errors import InputError, RunError, choose_from
from epidrift.feeds import Readings, Surveillance
from epidrift.models.naming import split_stratum
from epidrift.project import Project
from epidrift.project.control import ControlSettings, date_of
from epidrift.project.control_checks import check_controls, naming_control
from epidrift.project.refit_plan import plan_refit
from epidrift.storage import Store
from epidrift.storage.measures import NOMINAL_NOTE
from epidrift.tasks.control import cubes, wording
from epidrift.tasks.daily.latest import Latest, latest_ensembles
from epidrift.tasks.refit.results import stored_posterior
from epidrift.tasks.units import check_units, measures_of


@dataclass(frozen=True)
class ControlJob:
    """One location's part of a problem."""

    location: str
    settings: ControlSettings
    outlook: Outlook


@dataclass(frozen=True)
class ControlResult:
    """`cube` is what `control/NAME` holds at `origin`. `failures` says, by location, what stopped it."""

    name: str
    origin: date
    cube: xr.Dataset
    failures: dict[str, str]


class ControlProblem:
    """A `[control.NAME]` with the estimates that it starts from. A plain class, so that Prefect does not search it."""

    def __init__(self, project: Project, name: str, outlooks: dict[str, Outlook], doubts: Sequence[str]) -> None:
        self._nominal = any(each.system.nominal for each in outlooks.values())
        self._caveat = " ".join([*doubts, *[NOMINAL_NOTE] * self._nominal, wording.CAVEAT])
        self.name, self._project, self._settings = name, project, project.settings.control[name]
        self._settings.check(next(iter(outlooks.values())).system)
        self.jobs = [ControlJob(each, self._settings, self._settings.applied_to(outlooks[each])) for each in outlooks]
        _check_capacities(project, self._settings, self._nominal)

    def result(self, answers: Iterable[tuple[str, xr.Dataset | str]]) -> ControlResult:
        """Gathers what `solve_location` gives for each job."""
        with naming_control(self._project, self.name):
            by_location = dict(answers)
        failures = {location: each for location, each in sorted(by_location.items()) if isinstance(each, str)}
        if len(failures) == len(by_location):
            first = min(failures)
            raise RunError(f"control.{self.name} failed at every location. At {first}, {failures[first]}")
        settings, outlook = self._settings, self.jobs[0].outlook
        cube = cubes.joined({location: each for location, each in by_location.items() if not isinstance(each, str)})
        cube = cubes.with_units(cube, outlook.system.signals, self._nominal)
        cube.attrs = {
            "method": settings.method,
            "source": f"refit/{settings.refit}" if settings.refit else "daily",
            "baseline": settings.baseline,
            "question": wording.question(settings, outlook),
            "assumption": wording.assumption(settings, outlook),
            "caveat": self._caveat,
        }
        return ControlResult(self.name, outlook.origin, cubes.with_wording(cube), failures)


def solve_control(project: Project, name: str) -> ControlResult:
    """Solves `[control.NAME]` in this process, from the project's store. Nothing is written."""
    (problem,) = pose_problems(project, name, project.read)
    return problem.result(map(solve_location, problem.jobs))


def pose_problems(project: Project, name: str | None, read: Callable[[], Readings]) -> list[ControlProblem]:
    """One problem, or all. `read` fetches the feeds, and is called only for strata or a refit's posterior."""
    estimates, problems = _Estimates(project, read), []
    for each in check_controls(project, name):
        settings = project.settings.control[each]
        with naming_control(project, each):
            outlooks = estimates.of_refit(settings.refit, settings) if settings.refit else estimates.daily(settings)
            problems.append(ControlProblem(project, each, outlooks, estimates.doubts(settings.refit)))
    return problems


def solve_location(job: ControlJob) -> tuple[str, xr.Dataset | str]:
    """The location, with its cube or with what stopped it."""
    solve = {"per_draw": _per_draw, "policy": _policy, "scenarios": _scenarios}[job.settings.method]
    try:
        cube, summary = solve(job)
    except (RunError, ArithmeticError) as error:
        return job.location, str(error)
    return job.location, cube.assign(summary=cubes.text(summary, "the answer in words"))


def _per_draw(job: ControlJob) -> tuple[xr.Dataset, str]:
    settings, outlook = job.settings, job.outlook
    start = date_of(settings.start, outlook.origin)
    results = {
        scenario: [
            least_per_draw(
                replace(outlook, assume=(*outlook.assume, *changes)), lever, settings.weeks, start, settings.draws
            )
            for lever in settings.build_levers()
        ]
        for scenario, changes in {"baseline": (), **settings.build_scenarios(outlook.origin)}.items()
    }
    return cubes.per_draw_cube(results, outlook.lead(start)), wording.per_draw_summary(results)


def _policy(job: ControlJob) -> tuple[xr.Dataset, str]:
    settings, outlook = job.settings, job.outlook
    goals, start = (
        settings.build_goals(job.location, outlook.system.population),
        date_of(settings.start, outlook.origin),
    )
    policy = cheapest_policy(
        outlook, settings.build_levers(), goals, settings.probability, settings.weeks, start, settings.draws
    )
    chances = {
        each: (policy.probability_of((), each), policy.probability_of(policy.changes, each)) for each in BASELINES
    }
    outcomes = policy.outcomes(settings.show)
    # Growth also stops when an epidemic burns out, so the toll is told beside the goals.
    summary = (
        wording.policy_summary(policy, outcomes["policy"], chances),
        wording.scenarios_summary(outcomes, outlook, settings.capacity),
    )
    return cubes.policy_cube(policy, outcomes, chances), "\n".join(summary)


def _scenarios(job: ControlJob) -> tuple[xr.Dataset, str]:
    settings, outlook = job.settings, job.outlook
    scenarios = settings.build_scenarios(outlook.origin)
    outcomes = compare_scenarios(outlook, scenarios, settings.weeks, settings.draws, settings.show)
    return cubes.scenarios_cube(outcomes), wording.scenarios_summary(outcomes, outlook)


class _Estimates:
    """Reads each source of estimates once. It takes no lock."""

    def __init__(self, project: Project, read: Callable[[], Readings]) -> None:
        self._project, self._read = project, read
        self._store = Store(project.output, project.settings.storage)
        check_units(project, self._store)

    def daily(self, settings: ControlSettings) -> dict[str, Outlook]:
        chosen = {location: self._latest[location] for location in _chosen(settings, list(self._latest))}
        return {
            location: Outlook(
                each.system,
                each.members,
                each.origin,
                self._project.stream(location),
                each.evidence.future(1)[0].inputs,
            )
            for location, each in chosen.items()
        }

    def of_refit(self, refit: str, settings: ControlSettings) -> dict[str, Outlook]:
        """All locations start from one day: `origin`, or else the last that all their windows cover."""
        project, store = self._project, self._store.snapshot() if self._store.exists() else self._store
        posteriors = {
            location: stored_posterior(project, store, self._surveillance, refit, location)
            for location in _chosen(settings, plan_refit(project, refit).locations(self._surveillance))
        }
        windows = [each.problem.evidence for each in posteriors.values()]
        first, last = max(each.first for each in windows), min(each.last for each in windows)
        if not first <= (origin := settings.origin or last) <= last:
            raise InputError(
                "origin", f"{origin} is outside the refit's window.", f"Give a day from {first} to {last}."
            )
        return {
            location: Outlook(
                each.system,
                each.members(origin, settings.draws),
                origin,
                project.stream(location),
                each.problem.evidence.window(end=origin).future(1)[0].inputs,
            )
            for location, each in posteriors.items()
        }

    def doubts(self, refit: str | None) -> list[str]:
        """What a reader should know of the estimates themselves."""
        doubts = ["The data are simulated."] if self._project.settings.simulated else []
        summary = self._store.read_record(f"refit/{refit}/summary") if refit else None
        if summary is not None and not summary["converged"].all():
            doubts.append(f"The refit {refit} has not converged everywhere, so its draws may mislead.")
        return doubts

    @cached_property
    def _latest(self) -> dict[str, Latest]:
        return latest_ensembles(self._project, self._store, self._read)

    @cached_property
    def _surveillance(self) -> Surveillance:
        return self._read().as_of(None)


def _check_capacities(project: Project, settings: ControlSettings, nominal: bool) -> None:
    """Refuses a limit that would be compared with numbers of another kind."""
    measures = measures_of(project)
    sized = any(signal.scale != "matched" for signal in project.system(math.nan).signals)
    for key, given in settings.capacity.items():
        name = split_stratum(key)[0]
        if name in measures and given.per_100k and not measures[name].unit.whole:
            cause = f'per_100k turns into a number of people, but the unit of {name} is "{measures[name].name}".'
            raise InputError(f"capacity.{name}", cause, "Give a limit, in that unit.")
        if name not in (*measures, "rt") and nominal and not (sized and given.per_100k and not given.locations):
            fix = "give per_100k, or add [population]." if sized else "give one a scale and add [population]."
            cause = "the population is nominal, so the model does not know this number of people."
            raise InputError(f"capacity.{name}", cause, f"Limit a signal, or {fix}")


def _chosen(settings: ControlSettings, known: Sequence[str]) -> Sequence[str]:
    named = [*(settings.locations or ()), *(name for each in settings.capacity.values() for name in each.locations)]
    for location in named:
        if location not in known:
            raise InputError("locations", f'there are no estimates for "{location}".', choose_from(location, known))
    return settings.locations or known
