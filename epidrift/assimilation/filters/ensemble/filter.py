"""What the ensemble Kalman filters share: everything but the analysis itself."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Le

from epidrift.assimilation.filters.base import Diagnostics, State, Step
from epidrift.assimilation.filters.ensemble.algebra import apply_update, compare
from epidrift.assimilation.filters.quality_control import (
    outliers,
    replace_broken,
    skipping_impossible,
    tempering,
)
from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.state_space import StateSpace
from epidrift.models.streams import Stream

ANALYSIS = "analysis"  # the label of an analysis's stream


@dataclass(slots=True)
class Update:
    """Z <- Z + (Z weightsᵀ) increments, with both (rank, members). Each row of `weights` sums to zero.

    Every ensemble analysis has this form, in which it applies to earlier days as well: that is the smoother.
    """

    weights: Array
    increments: Array


class Comparison(NamedTuple):
    """A day's reports beside the members' predictions, under unit noise: all that an analysis needs of them."""

    anomalies: Array  # (reports, members): the predictions less their mean
    misses: Array  # (reports,): the reports less that mean

    def tapered(self, weight: float) -> "Comparison":
        """With the variance of the noise divided by `weight`: how a far report is made to count for less."""
        return Comparison(self.anomalies * weight**0.5, self.misses * weight**0.5)


def _widen(z: Array, share: Array | float) -> None:
    z += share * (z - z.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class EnsembleFilter:
    """Attributes:
    inflation: Widens the analysed anomalies, on days with reports.
    outlier: Reports further than this many standard deviations from their prediction are given less weight.
    relaxation: The share of the spread lost in an analysis that each row gets back (Whitaker and Hamill 2012).
        Unlike `inflation`, it leaves alone whatever the reports do not constrain.
    """

    members: Annotated[int, Ge(2)] = 1000
    inflation: Annotated[float, Ge(1), Le(10)] = 1.0
    outlier: Annotated[float, Gt(0)] = 3.0
    relaxation: Annotated[float, Ge(0), Le(1)] = 0.0

    def __post_init__(self) -> None:
        if self.members < 2:
            raise InputError("members", f"{self.members} is too few to have a spread.", "Give some hundreds.")

    def analyse(self, anomalies: Array, misses: Array, stream: Stream) -> Sequence[Update]:
        """From the predictions' anomalies (reports, members) and the reports less their mean, under unit noise."""
        raise NotImplementedError

    def start(self, system: StateSpace, day: Day, stream: Stream) -> State:
        return {"members": system.initial(self.members, day, stream)}

    @skipping_impossible
    def step(self, system: StateSpace, state: State, day: Day, stream: Stream) -> Step:
        return self.update(system, system.advance(state["members"], day, stream), day, stream)

    def update(self, system: StateSpace, x: Array, day: Day, stream: Stream) -> Step:
        """Takes in the day's reports, for members that have reached its end."""
        own, diagnostics = self.compare(system, x, day)
        return self.take_in(system, x, [own] if day.seen else [], diagnostics, stream)

    def compare(self, system: StateSpace, x: Array, day: Day) -> tuple[Comparison, Diagnostics]:
        """Also mends broken members, in place."""
        broken = replace_broken(x)
        if not day.seen:
            return Comparison(x[:0], np.empty(0)), Diagnostics(ess=self.members, general=broken)
        predicted, reports, log_slope = system.observe(x, day)
        anomalies, variances, misses, innovations, log_density = compare(predicted, reports)
        trouble = outliers(innovations, self.outlier)
        if any(trouble):
            scale = tempering(misses, variances, self.outlier)
            anomalies, misses = anomalies * scale[:, None], misses * scale
        diagnostics = Diagnostics(innovations, log_density + log_slope, self.members, trouble, broken)
        return Comparison(anomalies, misses), diagnostics

    def take_in(
        self, system: StateSpace, x: Array, seen: Sequence[Comparison], diagnostics: Diagnostics, stream: Stream
    ) -> Step:
        """With neighbours' tapered reports beside a location's own, this is the localised filter."""
        before = {"members": x}
        if not seen:
            return Step(before, before, diagnostics, ())
        anomalies, misses = seen[0] if len(seen) == 1 else map(np.concatenate, zip(*seen, strict=True))
        updates = self.analyse(anomalies, misses, stream.child(ANALYSIS))
        z = system.to_analysis(x)
        prior_sd = z.std(axis=1, keepdims=True) if self.relaxation else None
        for update in updates:
            apply_update(z, update.weights, update.increments)
        if prior_sd is not None:
            lost = np.maximum(prior_sd / np.maximum(z.std(axis=1, keepdims=True), 1e-300) - 1.0, 0.0)
            _widen(z, self.relaxation * lost)
        if self.inflation != 1.0:
            _widen(z, self.inflation - 1.0)
        return Step({"members": system.from_analysis(z, x)}, before, diagnostics, updates)

    def ensemble(self, system: StateSpace, state: State) -> Array:
        return state["members"]

    def smoother(self, lag: int) -> "EnsembleSmoother":
        return EnsembleSmoother(lag)


class EnsembleSmoother:
    """The fixed-lag ensemble Kalman smoother of Evensen and van Leeuwen (2000).

    A day takes in all later updates when it is asked for, so that its members stay in the processor's cache.
    """

    def __init__(self, lag: int) -> None:
        self._trail: deque[tuple[Array, Sequence[Update]]] = deque(maxlen=lag + 1)

    def push(self, system: StateSpace, step: Step, day: Day) -> None:
        self._trail.appendleft((step.state["members"], step.link))

    def ensemble(self, system: StateSpace, days_ago: int) -> Array:
        filtered = self._trail[days_ago][0]
        if not days_ago:
            return filtered
        z = system.to_analysis(filtered)
        for later in reversed(range(days_ago)):
            for update in self._trail[later][1]:
                apply_update(z, update.weights, update.increments)
        return system.from_analysis(z, filtered)
