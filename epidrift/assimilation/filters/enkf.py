"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998)."""

import math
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
            after, reading, link = np.empty(x.shape), system.reading(x, day), np.empty((2 * seen, x.shape[1]))
            log_density = _ordinary_update(x, system.plan, reading, stream.key, stream.first, self.outlier, after, link)
            if log_density == log_density:
                diagnostics = Diagnostics(reading[:seen], log_density, self.members, (NO_TROUBLE,) * seen)
                return Step({"members": after}, {"members": x}, diagnostics, (Update(link[:seen], link[seen:]),))
        return super().update(system, x, day, stream)


@native
def _ordinary_update(
    x: Array, plan: Array, reading: Array, key: int, first: int, outlier: float, after: Array, link: Array
) -> float:
    """Fills `after` with the members, `link` with the weights and increments, and `reading` with the innovations.

    Returns the reports' log-density, or NaN if there is a broken member or an outlier.
    """
    predicted, reports, log_slope = observe(x, plan, reading)
    anomalies, _, misses, innovations, log_density = compare(predicted, reports)
    for k in range(len(reports)):
        reading[k] = innovations[k]
        if abs(innovations[k]) > outlier:
            return math.nan
    weights, increments = link[: len(reports)], link[len(reports) :]
    fill_normal(child_key(key, _ANALYSIS), first, increments)
    perturbed_update(anomalies, misses, weights, increments)
    z = to_logs(x, plan) if fact(plan, LOG_SCALE) else x
    gains = gains_of(z, weights)
    to_states(z, gains, increments, x, plan, after)
    return log_density + log_slope if all_finite(gains) else math.nan
