"""Defences that the filters share, against wild reports and broken members."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TypeVar, cast

import numpy as np

from epidrift.assimilation.filters.base import Diagnostics, Filter, State, Step
from epidrift.errors import RunError
from epidrift.models.arrays import Array
from epidrift.models.flags import NO_TROUBLE, Trouble
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.state_space import StateSpace
from epidrift.models.runtime.system import System
from epidrift.models.simd import native, summing
from epidrift.models.streams import Stream

_StepMethod = TypeVar("_StepMethod", bound=Callable[..., Step])
_MOST_PER_HEAD = 2.0  # a report of everyone may exceed the population through its noise, but not by so much


def is_possible(system: StateSpace, signal: int, report: float) -> bool:
    """Whether any state could give the report: it is finite, in its noise's support, and in scale with the people."""
    if not isinstance(system, System):
        return math.isfinite(report)
    most = _MOST_PER_HEAD * system.population if system.dynamics.algebra.closed else math.inf
    return system.measurements[signal].is_possible(report, most)


def all_possible(system: StateSpace, day: Day) -> bool:
    for signal in day.seen:  # noqa: SIM110  (a generator would double the time)
        if not is_possible(system, signal, day.reports[signal]):
            return False
    return True


def without_impossible(system: StateSpace, day: Day) -> Day:
    reports = (each if is_possible(system, signal, each) else math.nan for signal, each in enumerate(day.reports))
    return replace(day, reports=tuple(reports))


def flagging_impossible(diagnostics: Diagnostics, day: Day, possible: Day) -> Diagnostics:
    """From those of the `possible` reports, to those of all that the `day` had."""
    kept, flags = [signal in possible.seen for signal in day.seen], iter(diagnostics.trouble)
    innovations = np.full(len(kept), np.nan)
    innovations[kept] = diagnostics.innovations
    trouble = tuple(next(flags) if each else Trouble.IMPOSSIBLE for each in kept)
    return replace(diagnostics, innovations=innovations, trouble=trouble)


def skipping_impossible(step: _StepMethod) -> _StepMethod:
    """Wraps a filter's `step`, so that impossible reports are hidden from it, and flagged."""

    @wraps(step)
    def guarded(method: Filter, system: StateSpace, state: State, day: Day, stream: Stream) -> Step:
        if all_possible(system, day):
            return step(method, system, state, day, stream)
        taken = step(method, system, state, possible := without_impossible(system, day), stream)
        return replace(taken, diagnostics=flagging_impossible(taken.diagnostics, day, possible))

    return cast(_StepMethod, guarded)


def outliers(innovations: Array, limit: float) -> tuple[Trouble, ...]:
    return tuple(Trouble.OUTLIER if abs(each) > limit else NO_TROUBLE for each in innovations.tolist())


@summing
def all_finite(x: Array) -> bool:
    """Any NaN or infinity reaches the sum, which may be taken in vector lanes."""
    total = 0.0
    for row in range(x.shape[0]):
        for member in range(x.shape[1]):
            total += x[row, member]
    return math.isfinite(total)


def replace_broken(x: Array) -> Trouble:
    """In place: members that hold NaN or infinity become copies of sound ones."""
    if all_finite(x):
        return NO_TROUBLE
    sound = np.isfinite(x).all(axis=0)
    if sound.sum() < 2:
        raise RunError("the model gave NaN or infinity for every member. Look for a rate that divides by zero.")
    x[:, ~sound] = x[:, np.resize(np.flatnonzero(sound), (~sound).sum())]
    return Trouble.NOT_FINITE


@native
def tempering(misses: Array, variances: Array, limit: float) -> Array:
    """For each report, the factor (at most 1) that scales it and its predictions to give it less weight.

    `misses` and the predictions' `variances` are on the scale of unit noise. A miss beyond `limit` standard
    deviations has its noise widened until it moves the state as far as one of `limit` would (Huber's rule).
    """
    factors = np.empty(len(misses))
    for k in range(len(misses)):
        total = variances[k] + 1.0
        excess = abs(misses[k]) / (limit * math.sqrt(total))
        factors[k] = 1.0 if excess <= 1.0 else 1.0 / math.sqrt(1.0 + total * (excess - 1.0))
    return factors


def normal_log_density(misses: Array, covariance: Array) -> float:
    if len(misses) == 1:
        return float(-0.5 * (misses[0] ** 2 / covariance[0, 0] + np.log(2 * np.pi * covariance[0, 0])))
    return float(-0.5 * (misses @ np.linalg.solve(covariance, misses) + np.linalg.slogdet(2 * np.pi * covariance)[1]))
