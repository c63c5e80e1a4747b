"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998)."""

from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.filters.base import Diagnostics, Step
from epidrift.assimilation.filters.ensemble import ANALYSIS, EnsembleFilter, Update
from epidrift.assimilation.filters.ensemble_algebra import compare, gains_of, perturbed_update
from epidrift.assimilation.filters.trouble import all_finite
from epidrift.models.arrays import Array
from epidrift.models.compiled.observing import observe
from epidrift.models.compiled.plan import LOG_SCALE, fact
from epidrift.models.compiled.scales import to_logs, to_states
from epidrift.models.day import Day
from epidrift.models.flags import NO_TROUBLE
from epidrift.models.native import native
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

    def update(self, system: StateSpace, x: Array, day: Day, stream: Stream) -> Step:
        """An ordinary day takes one compiled call, and gives what the general way would."""
        plain = self.inflation == 1.0 and not self.relaxation and type(stream) is Stream
        if plain and (seen := len(day.seen)) and type(system) is System and not system.dynamics.whole_people:
            reading = system.reading(x, day)
            found = _ordinary_update(x, system.plan, reading, stream.key, stream.first, self.outlier)
            if rows := len(found) and len(x):
                diagnostics = Diagnostics(reading[:seen], reading.item(seen), self.members, (NO_TROUBLE,) * seen)
                link = (Update(found[rows:-seen], found[-seen:]),)
                return Step({"members": found[:rows]}, {"members": x}, diagnostics, link)
        return super().update(system, x, day, stream)


@native
def _ordinary_update(x: Array, plan: Array, reading: Array, key: int, first: int, outlier: float) -> Array:
    """Returns the members' rows, then the weights' and the increments'; or no rows, for a broken member or an outlier.

    `reading` is left with the innovations, and then the reports' log-density.
    """
    predicted, reports, log_slope = observe(x, plan, reading)
    anomalies, _, misses, innovations, log_density = compare(predicted, reports)
    for k in range(len(reports)):
        reading[k] = innovations[k]
        if abs(innovations[k]) > outlier:
            return x[:0].copy()
    reading[len(reports)], found = log_density + log_slope, np.empty((len(x) + 2 * len(reports), x.shape[1]))
    weights, increments = found[len(x) : -len(reports)], found[-len(reports) :]
    fill_normal(child_key(key, _ANALYSIS), first, increments)
    perturbed_update(anomalies, misses, weights, increments)
    z = to_logs(x, plan) if fact(plan, LOG_SCALE) else x
    gains = gains_of(z, weights)
    to_states(z, gains, increments, x, plan, found)
    return found if all_finite(gains) else found[:0]
