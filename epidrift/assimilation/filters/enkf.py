"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998)."""

from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.filters.base import Diagnostics, State, Step
from epidrift.assimilation.filters.ensemble import ANALYSIS, EnsembleFilter, Update
from epidrift.assimilation.filters.ensemble_algebra import compare, gains_of, perturbed_update
from epidrift.assimilation.filters.trouble import all_finite, skipping_impossible
from epidrift.models.arrays import Array
from epidrift.models.compiled.advancing import fill_day
from epidrift.models.compiled.observing import observe
from epidrift.models.compiled.plan import LOG_SCALE, fact
from epidrift.models.compiled.scales import to_logs, to_states
from epidrift.models.day import Day
from epidrift.models.flags import NO_TROUBLE
from epidrift.models.native import brief
from epidrift.models.state_space import StateSpace
from epidrift.models.streams import Stream, child_key, fill_normal, number_for
from epidrift.models.system import System

_ANALYSIS = number_for(ANALYSIS)


@dataclass(frozen=True)
class EnKF(EnsembleFilter):
    def analyse(self, anomalies: Array, misses: Array, stream: Stream) -> list[Update]:
        weights, increments = np.empty(anomalies.shape), stream.normal(*anomalies.shape)
        perturbed_update(anomalies, misses, weights, increments)
        return [Update(weights, increments)]

    @skipping_impossible
    def step(self, system: StateSpace, state: State, day: Day, stream: Stream) -> Step:
        """An ordinary day takes one compiled call, and gives what the general way would."""
        x, seen = state["members"], len(day.seen)
        plain = type(self) is EnKF and self.inflation == 1.0 and not self.relaxation and type(stream) is Stream
        if not (seen and plain and type(system) is System and (plan := system.plan).is_plain):
            return self.update(system, system.advance(x, day, stream), day, stream)
        x, numbers, rows = np.ascontiguousarray(x, float), plan.reading_and_today(day), len(x)
        found = _ordinary_day(x, plan.tables, numbers, seen, stream.key, stream.first, *plan.kernels(), self.outlier)
        if len(found) == rows:
            return self.update(system, found, day, stream)
        diagnostics = Diagnostics(numbers[:seen], numbers.item(seen), self.members, (NO_TROUBLE,) * seen)
        link = (Update(found[2 * rows : -seen], found[-seen:]),)
        return Step({"members": found[rows : 2 * rows]}, {"members": found[:rows]}, diagnostics, link)


@brief
def _ordinary_day(
    given: Array, plan: Array, numbers: Array, seen: int, key: int, first: int, kernel: int, rt: int, outlier: float
) -> Array:
    """The rows of the members before the update and after it, then of its weights and its increments.

    It stops at the first of these if a member is broken or a report is an outlier. `numbers` is left with the
    innovations, and then the reports' log-density. Each array that crosses to Python has a price.
    """
    rows = len(given)
    found = np.empty((2 * (rows + seen), given.shape[1]))
    x, weights, increments = found[:rows], found[2 * rows : -seen], found[-seen:]
    fill_day(given, plan, numbers[3 * seen :], key, first, kernel, rt, x)
    predicted, reports, log_slope = observe(x, plan, numbers[: 3 * seen])
    anomalies, _, misses, innovations, log_density = compare(predicted, reports)
    for k in range(seen):
        numbers[k] = innovations[k]
        if abs(innovations[k]) > outlier:
            return x
    numbers[seen] = log_density + log_slope
    fill_normal(child_key(key, _ANALYSIS), first, increments)
    perturbed_update(anomalies, misses, weights, increments)
    z = to_logs(x, plan) if fact(plan, LOG_SCALE) else x
    gains = gains_of(z, weights)
    to_states(z, gains, increments, x, plan, found[rows:])
    return found if all_finite(gains) else x
