"""A filter's likelihood: process noise and measurement noise together."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from epidrift.assimilation.filters import FILTERS
from epidrift.assimilation.filters.gaussian.kalman_batch import is_static, log_likelihoods
from epidrift.assimilation.fitting.likelihoods.base import days_through
from epidrift.assimilation.fitting.likelihoods.daily_parameters import DailyParameters
from epidrift.assimilation.fitting.likelihoods.particle_batch import filter_batches
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Paths
from epidrift.assimilation.loop import Moment, assimilate, log_likelihood
from epidrift.errors import InputError, RunError
from epidrift.models.arrays import Array
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

Outcome = TypeVar("Outcome")

_MOST_RUNS = 40  # of the filter, for the paths or the members; each gives several
_MEMBERS_A_RUN = 25
_MOST_PARTICLES_AT_ONCE = 16_384  # beyond this they leave the processor's cache


class FilterLikelihood:
    """A `Likelihood`. Unknowns that are not free, drifting or not, are integrated out by the filter."""

    def __init__(self, problem: Problem) -> None:
        method: Any = problem.filter
        self._problem, self._days = problem, list(problem.evidence.days())
        self._filter = replace(method, outlier=math.inf) if hasattr(method, "outlier") else method
        self._kind = next((name for name, kind in FILTERS.items() if type(method) is kind), "")
        self.smooth = self._kind in ("kalman", "ekf", "ukf")
        # The Kalman filter has a compiled twin, for systems in which the free parameters decide every unknown.
        decided = set(problem.values(problem.space.to_natural(problem.guess[:, None]))) - {"precision"}
        system = problem.system
        self.quick = self._kind == "kalman" and is_static(system) and decided == set(system.parameters.rows)
        self._daily_parameters = DailyParameters(problem) if self.quick else None

    def __call__(self, theta: Array, stream: Stream | None = None) -> Array:
        if not any(day.seen for day in self._days):
            return np.zeros(theta.shape[1])
        if self._daily_parameters is not None:
            system, unknowns = self._problem.system, self._problem.unknowns(theta)
            precision, p = (
                self._problem.values(theta).get("precision"),
                self._daily_parameters.values(theta, fleeting=True),
            )
            return log_likelihoods(system, self._days, unknowns, precision, self._filter.closure, p)
        size = 1
        if stream is not None and self._kind == "particle" and not self._problem.frees_noise:
            size = max(_MOST_PARTICLES_AT_ONCE // self._filter.members, 1)
        repeated = self._problem.stream.child("likelihood")
        return np.concatenate(
            [
                self._estimate(theta[:, low : low + size], stream.child(low) if stream else repeated)
                for low in range(0, theta.shape[1], size)
            ]
        )

    def paths(self, theta: Array, stream: Stream) -> Paths:
        """Each report as it is foreseen from those before; the series are filtered."""
        system, runs = self._problem.system, self._runs(self._path, theta, stream)
        expected, replicated, summaries = (np.concatenate(part, axis=2) for part in zip(*runs, strict=True))
        series = dict(zip(system.quantities, summaries.transpose(1, 0, 2), strict=True))
        constants = (*self._problem.names, *self._problem.links, *(signal.key for signal in system.signals))
        series = {name: values for name, values in series.items() if name not in constants}
        return Paths(expected, replicated, series)

    def members(self, theta: Array, day: date, stream: Stream) -> Array:
        """The first forty members' parameters are used, each for several states."""
        days, count = days_through(self._problem.evidence, day), theta.shape[1]

        def last_members(point: Array, stream: Stream) -> Array:
            held = self._problem.system_at(point)
            *_, last = self._moments(held, days, stream)
            x = self._some(held, last.state, -(-count // min(count, _MOST_RUNS)))
            self._problem.place(point[:, None], x[held.layout.unknowns])
            return x

        states = np.stack(self._runs(last_members, theta, stream), axis=2)
        return states.reshape(len(states), -1).take(np.arange(count), axis=1, mode="wrap")

    def _path(self, point: Array, stream: Stream) -> list[Array]:
        """The expected reports, the replicated ones and the summaries, each (days, rows, members)."""
        held, generator, days = self._problem.system_at(point), stream.generator(), []
        for moment in self._moments(held, self._days, stream):
            before, after = (self._some(held, each) for each in (moment.step.before, moment.state))
            reports = [held.draw_report(index, before, moment.day, generator) for index in range(len(held.signals))]
            days.append((held.expected(before, moment.day), reports, held.summarise(after, moment.day)))
        return [np.array(part) for part in zip(*days, strict=True)]

    def _runs(self, run: Callable[[Array, Stream], Outcome], theta: Array, stream: Stream) -> list[Outcome]:
        """A draw from the tail under which the filter breaks down is passed over."""
        outcomes = []
        for number, point in enumerate(theta.T[:_MOST_RUNS]):
            with suppress(RunError):
                outcomes.append(run(point, stream.child(number)))
        if not outcomes:
            raise RunError("the filter broke down under every draw that was tried. Narrow the priors.")
        return outcomes

    def _estimate(self, theta: Array, stream: Stream) -> Array:
        problem, batches = self._problem, theta.shape[1]
        try:
            if self._kind != "particle":
                return np.array([log_likelihood(self._filter, problem.system_at(theta[:, 0]), self._days, stream)])
            system = problem.system_at(theta[:, 0]) if batches == 1 else problem.system
            unknowns = system.parameters.draw(batches * self._filter.members, stream.child("priors"))
            problem.place(theta.repeat(self._filter.members, axis=1), unknowns)
            x = system.initial_from(unknowns, self._days[0], stream)
            return filter_batches(system, x, batches, self._days, stream)[1]
        except (RunError, InputError, ArithmeticError):
            return np.full(batches, -np.inf)  # values under which the model breaks down

    def _moments(self, system: System, days: list[Day], stream: Stream) -> Iterator[Moment]:
        return assimilate(self._filter, system, days, stream, recover=False)

    def _some(self, system: System, state: Any, count: int = _MEMBERS_A_RUN) -> Array:
        x = self._filter.ensemble(system, state)
        return x[:, (np.arange(count) * 2 + 1) * x.shape[1] // (2 * count)]
