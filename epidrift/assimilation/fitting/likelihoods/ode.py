"""Reports scattered about the solution of the ODE: measurement noise alone."""

from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.fitting.likelihoods import strata
from epidrift.assimilation.fitting.likelihoods.base import course, days_through
from epidrift.assimilation.fitting.likelihoods.daily_parameters import DailyParameters
from epidrift.assimilation.fitting.likelihoods.scratch import scratch
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Paths
from epidrift.models.arrays import Array
from epidrift.models.codegen.window import window_solver
from epidrift.models.observation.measurement import Sampling
from epidrift.models.observation.noise.base import SMALLEST_MEAN
from epidrift.models.observation.operator import observe_window, report_window
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.streams import Stream

_NUDGE = 1e-5  # of a parameter's size

Days: TypeAlias = NDArray[np.intp] | slice


def _as_view(days: NDArray[np.intp]) -> Days:
    """A slice if they are evenly spaced, which spares a copy of all that they select."""
    steps = np.unique(np.diff(days))
    return slice(days[0], days[-1] + 1, steps[0]) if len(steps) == 1 else days


class OdeLikelihood:
    """A `Likelihood`. `p` is (days, the system's parameters, members); `reports` is (days, signals)."""

    smooth = quick = True

    def __init__(self, problem: Problem) -> None:
        self._problem, self.daily_parameters = problem, DailyParameters(problem)
        system, days = problem.system, list(problem.evidence.days())
        self.reports = problem.reports
        self._learned = np.array([day.dispersion for day in days]).T.copy()
        self._weekday, self._continues = np.array([system.calendar(day) for day in days]).transpose(1, 2, 0).copy()
        self._samplings = np.array(
            [[system.sampling(index, day) for day in days] for index in range(len(system.signals))]
        )
        for index, signal in enumerate(system.signals):
            self._learned[index] = system.amendments.get(signal.spread_name, self._learned[index])
            if problem.has_levels(index):
                self._continues[index], self._weekday[index] = True, 1.0
                self._continues[index, 0] = system.model.start is not None
        names = system.parameters.names
        self._spreads = [names.index(each.spread_name) if each.spread_name in names else -1 for each in system.signals]
        reported = (np.flatnonzero(np.isfinite(column)) for column in self.reports.T)
        self._seen = {index: _as_view(days) for index, days in enumerate(reported) if len(days)}

    def __call__(self, theta: Array, stream: Stream | None = None) -> Array:
        return self.score(self.daily_parameters.values(theta, fleeting=True))

    def daily(self, theta: Array) -> Array:
        """`p`."""
        return self.daily_parameters.values(theta)

    def score(self, p: Array) -> Array:
        """The log-likelihood (members,). It is NaN for a member whose rates are too fast to follow."""
        total = np.zeros(p.shape[2])
        solution = self._solve(p) if self._seen else p
        with np.errstate(all="ignore"):
            for index, days in self._seen.items():
                people = self._people(index, self._observe(index, solution), p)
                total += self.log_densities(index, days, people[days], self._spread(index, p, days)).sum(axis=0)
        return total

    def log_densities(self, index: int, days: Days, people: Array, spread: Array) -> Array:
        """(days, members): of a signal's reports on those days, when it is expected to count those `people`."""
        measurement = self._problem.system.measurements[index]
        if not measurement.noise.additive:  # A search must be able to climb from an epidemic that has died out.
            people = np.maximum(people, SMALLEST_MEAN)
        return measurement.log_density(people, self.reports[days, index, None], spread, self._sampling(index, days))

    def people(self, p: Array) -> Array:
        """(days, signals, members): those whom each signal is expected to count."""
        return self._all_people(self._solve(p), p)

    def expected(self, p: Array) -> Array:
        """(days, signals, members), in each signal's unit."""
        return self._in_units(self.people(p))

    def spreads(self, p: Array) -> Array:
        """(days, signals, members): each noise's sd or dispersion."""
        return np.stack(
            [self._spread(index, p, slice(None)) + 0 * p[:, 0] for index in range(len(self._spreads))], axis=1
        )

    def residuals(self, point: Array) -> Array:
        """(2, days, signals): each report's `Measurement.residual` at one point (names,), and its slope."""
        p, found = self.daily(point[:, None]), np.full((2, *self.reports.shape), np.nan)
        people, spreads = self.people(p)[:, :, 0], self.spreads(p)[:, :, 0]
        for index, days in self._seen.items():
            measurement = self._problem.system.measurements[index]
            for day in np.arange(len(p))[days].tolist():
                given = people[day, index], self.reports[day, index], spreads[day, index]
                found[:, day, index] = measurement.residual(*given, Sampling(*self._samplings[index, day]))
        return found

    def sensitivities(self, point: Array) -> Array:
        """(days, signals, names): the derivatives of `people` at one point (names,).

        The ODE's are exact. They are carried through the reporting operator by a central difference, which is exact
        too unless a delay or a background is free.
        """
        dp, step = self.daily_parameters.slopes(point), _NUDGE * np.where(point, np.abs(point), 1.0)
        p = self.daily(point[:, None]).repeat(len(point), axis=2)
        solution, slopes = (each.copy() for each in np.split(self._solve(np.hstack([p, dp]), True), 2, axis=1))
        columns = []
        for index in range(len(self._spreads)):
            observed = self._observe(index, solution)
            cut = self._observe(index, solution, -np.inf) < 0
            moved = np.where(cut, 0.0, self._observe(index, slopes, -np.inf))
            up, down = (self._people(index, observed + way * moved, p + way * dp) for way in (step, -step))
            columns.append((up - down) / (2 * step))
        return np.stack(columns, axis=1)

    def reported(self, people: Array, p: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """From `people` (days, signals, members): the expected reports in their units, and those with their noise."""
        spreads, days = self.spreads(p), slice(None)
        drawn = [
            each.draw(np.maximum(people[:, index], 0.0), spreads[:, index], self._sampling(index, days), generator)
            for index, each in enumerate(self._problem.system.measurements)
        ]
        return self._in_units(people), np.stack(drawn, axis=1)

    def paths(self, theta: Array, stream: Stream) -> Paths:
        return self.paths_from(self.daily(theta), stream)

    def paths_from(self, p: Array, stream: Stream) -> Paths:
        system, solution = self._problem.system, self._solve(p)
        sound = np.isfinite(solution).all(axis=(0, 1))
        solution, p = (np.ascontiguousarray(each[:, :, sound]) for each in (solution, p))
        algebra, sizes = system.dynamics.algebra, len(system.model.compartments)
        reports = self.reported(self._all_people(solution, p), p, stream.generator())
        if isinstance(system, StratifiedSystem):
            return Paths(*reports, strata.course(system, solution, p))
        series = course(system, solution[2:, :sizes], p)
        infections = solution[:, sizes + np.array(algebra.infections)].sum(axis=1)
        seeds = system.dynamics.seed(system.population, p[0])[list(algebra.infected)].sum(axis=0)
        series |= {"infections": infections[2:], "total_infected": seeds + infections[0] + infections[2:].cumsum(0)}
        return Paths(*reports, series)

    def members(self, theta: Array, day: date, stream: Stream) -> Array:
        system, days = self._problem.system, days_through(self._problem.evidence, day)
        x = system.initial_from(self._problem.unknowns(theta), days[0], stream)
        for each in days:
            x = system.advance(x, each, stream)
        return x

    def _solve(self, p: Array, sensitivities: bool = False) -> Array:
        """As `Solver` lays it out. The next call overwrites it."""
        system = self._problem.system
        if isinstance(system, StratifiedSystem):
            return strata.solve_with_slopes(system, p) if sensitivities else strata.solve(system, p)
        dynamics = system.dynamics
        solution = scratch("solution", len(p) + 2, system.operator.weights.shape[1] * (1 + sensitivities), p.shape[2])
        solve = window_solver(dynamics.algebra, dynamics.remainder, sensitivities)
        solve(p, float(system.population), float(dynamics.longest_step), solution)
        return solution

    def _observe(self, index: int, solution: Array, least: float = 0.0) -> Array:
        operator = self._problem.system.operator
        return observe_window(operator.weights[1 + index], operator.compartments, solution, least)

    def _people(self, index: int, observed: Array, p: Array) -> Array:
        line = self._problem.system.operator.lines[index]
        return report_window(line, observed, p, self._weekday[index], self._continues[index])

    def _all_people(self, solution: Array, p: Array) -> Array:
        signals = range(len(self._spreads))
        return np.stack([self._people(index, self._observe(index, solution), p) for index in signals], axis=1)

    def _in_units(self, people: Array) -> Array:
        measurements = enumerate(self._problem.system.measurements)
        return np.stack(
            [each.expected(people[:, index], self._samplings[index, :, :1]) for index, each in measurements], axis=1
        )

    def _spread(self, index: int, p: Array, days: Days) -> Array:
        return p[days, self._spreads[index]] if self._spreads[index] >= 0 else self._learned[index, days, None]

    def _sampling(self, index: int, days: Days) -> Sampling:
        return Sampling(*self._samplings[index, days].T[:, :, None])
