"""A model, its parameters and its signals at one location, joined into the state space that filters see."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epidrift.errors import InputError
from epidrift.models import compiled
from epidrift.models.arrays import Array
from epidrift.models.day import Day
from epidrift.models.declaration import RESERVED, Model
from epidrift.models.dynamics import Dynamics
from epidrift.models.layout import Layout
from epidrift.models.parameter_map import ParameterMap
from epidrift.models.parameters import Fixed, Matched, Seasonal
from epidrift.models.signals import Signal
from epidrift.models.state_space import Observed
from epidrift.models.streams import Stream

# Edits a day's parameter values (see `System.values`) in place: how an intervention enters.
Adjust = Callable[[Array], None]

DEFAULT_DISPERSION = 20.0
_JOLT_PER_UNREST = 0.25


@dataclass(frozen=True)
class System:
    """A `StateSpace`. A day is `perturb`, then the dynamics under the day's `values`, then `report`.

    Attributes:
        level_noise: The sd of a daily shock to the log of the number infected, as from a cluster of cases.
        amendments: Numbers that replace the declared ones (see `ParameterMap.amended`); also `level_noise`
            and `precision`.
    """

    dynamics: Dynamics
    signals: tuple[Signal, ...]
    population: float
    level_noise: float = 0.0
    amendments: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        taken = RESERVED | {*self.model.compartments, *self.model.parameters}
        for signal in self.signals:
            if clashes := taken & {signal.name, *signal.parameters}:
                raise InputError(
                    f"signals.{signal.name}",
                    f'the name "{min(clashes)}" is already in use.',
                    "Rename the signal.",
                )

    @property
    def model(self) -> Model:
        return self.dynamics.model

    @cached_property
    def parameters(self) -> ParameterMap:
        """The model's parameters, its inputs (as placeholders), then the signals' parameters."""
        specs = {**self.model.specs, **dict.fromkeys(self.model.inputs, Fixed(0.0))}
        for signal in self.signals:
            specs |= signal.parameters
        learned = {signal.spread_name for signal in self.signals if signal.spread is None}
        return ParameterMap(specs).amended({key: self.amendments[key] for key in self.amendments if key not in learned})

    @cached_property
    def layout(self) -> Layout:
        stages = tuple(signal.stages for signal in self.signals)
        return Layout(len(self.model.compartments), stages, len(self.parameters.unknowns))

    @cached_property
    def weights(self) -> tuple[Array, ...]:
        """For each signal, its weights on the flows or the compartments."""
        return tuple(signal.weights(self.dynamics.algebra) for signal in self.signals)

    @cached_property
    def log_scale(self) -> bool:
        """Whether counts are analysed as log(1 + x). Reports with constant variance are linear in x itself."""
        return any(signal.noise != "normal" for signal in self.signals)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The parameters worth recording: all but the fixed ones and the initial sizes."""
        return tuple(name for name, spec in self.parameters.specs.items() if not isinstance(spec, Fixed | Matched))

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        signals = (signal.name for signal in self.signals)
        return (*self.model.compartments, "infections", "rt", *signals, *self.varying)

    def amended(self, changes: Mapping[str, float]) -> "System":
        """The same rows under new numbers, so that a filter can go on from its present state."""
        rest = dict(changes)
        dynamics = replace(self.dynamics, precision=rest.pop("precision", self.dynamics.precision))
        level_noise = rest.pop("level_noise", self.level_noise)
        return replace(self, dynamics=dynamics, level_noise=level_noise, amendments={**self.amendments, **rest})

    def values(self, x: Array, day: Day) -> Array:
        """(parameters.names, members): the day's values on their natural scales."""
        p = self.parameters.values(x[self.layout.unknowns], day.ordinal)
        for row, value in enumerate(day.inputs):
            p[len(self.model.parameters) + row] = value
        return p

    def initial(self, members: int, day: Day, stream: Stream) -> Array:
        return self.initial_from(self.parameters.draw(members, stream.child("priors")), day, stream)

    def initial_from(self, free: Array, day: Day, stream: Stream) -> Array:
        """The state as `day` begins, for given unknowns. Delay stages start as full as steady flows would keep them."""
        layout = self.layout
        x = np.zeros((layout.rows, free.shape[1]))
        x[layout.unknowns] = free
        p = self.values(x, day)
        x[layout.compartments], _ = self.dynamics.start(self.population, p, stream.child("start"))
        rates = self.dynamics.algebra.flow_rates(x[layout.compartments], p)
        for index, signal in enumerate(self.signals):
            arriving = self.weights[index] @ (rates if signal.kind == "incidence" else x[layout.compartments])
            x[list(layout.stages[index])] = np.maximum(arriving, 0.0) * (1 / signal.passing - 1)
        return x

    def advance(self, x: Array, day: Day, stream: Stream, adjust: Adjust | None = None) -> Array:
        shocks = len(self._drifts) + bool(self.level_noise or day.unrest)
        x = self.perturb(x, day, stream.child("shocks").normal(shocks, x.shape[1])) if shocks else x.copy()
        p = self.values(x, day)
        if adjust is not None:
            adjust(p)
        self.report(x, self.dynamics.advance(x[self.layout.compartments], p, stream), p, day)
        return x

    @cached_property
    def shock_count(self) -> int:
        """The normals that `perturb` takes: one for each drifting parameter, then one for the level."""
        return 1 + len(self._drifts)

    def perturb(self, x: Array, day: Day, shocks: Array) -> Array:
        """A copy of `x` after the day's drift of parameters and shock to the level, for given standard normals."""
        x = x.copy()
        if self._reverts_to_threshold:
            rt = self.dynamics.algebra.rt(x[self.layout.compartments], self.values(x, day))
        for index, (name, row, sd, pull, anchor, watched_by) in enumerate(self._drifts):
            sd *= 1 + abs(day.unrest[watched_by]) if day.unrest else 1
            if anchor is not None:
                compiled.drift(x, row, pull, anchor, sd, shocks, index)
                continue
            # The season is left to push Rt off 1.
            seasonal = isinstance(self.parameters.specs[name], Seasonal)
            plain = rt / np.exp(self.parameters.season(name, x[self.layout.unknowns], day.ordinal)) if seasonal else rt
            compiled.drift_to_threshold(x[row], pull, plain, sd, shocks[index])
        unrest = day.unrest[0] if day.unrest else 0.0
        if sd := math.hypot(self.level_noise, _JOLT_PER_UNREST * unrest):
            compiled.jolt(x, *self._jolted, sd, max(unrest, 0.0), shocks[-1], self.dynamics.whole_people)
        return x

    def report(self, x: Array, flows: Array, p: Array, day: Day) -> None:
        """In place: pass the day's flows through each signal's delay, and add them to its expected report."""
        today = np.array((day.weekday or self._usual[0], day.continues or self._usual[1]), float)
        compiled.report(x, flows, p, *self._reporting, today)

    def spread(self, index: int, x: Array, day: Day) -> Array | float:
        """A signal's dispersion or sd: one number, or one for each member if it is unknown."""
        signal = self.signals[index]
        if signal.spread is not None:
            return self.parameters.value(signal.spread_name, x[self.layout.unknowns], day.ordinal)
        learned = day.dispersion[index] if day.dispersion else DEFAULT_DISPERSION
        return self.amendments.get(signal.spread_name, learned)

    def observe(self, x: Array, day: Day) -> Observed:
        seen = day.seen
        predicted, reports, log_slope = np.empty((len(seen), x.shape[1])), np.empty(len(seen)), 0.0
        for row, index in enumerate(seen):
            spread = self.spread(index, x, day)
            predicted[row], reports[row], slope = self.signals[index].family.standardise(
                x[self.layout.expected[index]],
                day.reports[index],
                float(np.median(spread)) if isinstance(spread, np.ndarray) else spread,
            )
            log_slope += slope
        return Observed(predicted, reports, log_slope)

    def log_likelihood(self, x: Array, day: Day) -> Array:
        rows = [
            self.signals[index].family.log_density(
                x[self.layout.expected[index]], day.reports[index], self.spread(index, x, day)
            )
            for index in day.seen
        ]
        return np.array(rows).reshape(len(rows), x.shape[1])

    def draw_report(self, index: int, x: Array, day: Day, generator: np.random.Generator) -> Array:
        """What each member would report for a signal's interval, if it ended with `day`."""
        expected = x[self.layout.expected[index]]
        return self.signals[index].family.draw(expected, self.spread(index, x, day), generator)

    def to_analysis(self, x: Array) -> Array:
        return compiled.to_logs(np.ascontiguousarray(x), self.layout.counts.stop) if self.log_scale else x.copy()

    def from_analysis(self, z: Array, like: Array) -> Array:
        layout, z, like = self.layout, np.ascontiguousarray(z), np.ascontiguousarray(like)
        if like.shape != z.shape:
            like = np.broadcast_to(like, z.shape).copy()
        x = compiled.to_counts(z, layout.counts.stop, self.log_scale, like, self._conserved)
        if self.dynamics.whole_people:
            compartments = np.rint(x[layout.compartments], out=x[layout.compartments])
            if self._conserved:
                largest = compartments.argmax(axis=0), np.arange(x.shape[1])
                compartments[largest] += np.rint(like[layout.compartments].sum(axis=0)) - compartments.sum(axis=0)
        return x

    def summarise(self, x: Array, day: Day, adjust: Adjust | None = None) -> Array:
        layout, p = self.layout, self.values(x, day)
        if adjust is not None:
            adjust(p)
        rt = self.dynamics.algebra.rt(x[layout.compartments], p)
        varying = [self.parameters.names.index(name) for name in self.varying]
        return np.vstack([x[: layout.infections + 1], rt, x[list(layout.expected)], p[varying]])

    @cached_property
    def _conserved(self) -> int:
        """How many of the first rows have a constant sum."""
        return self.layout.compartment_count if self.dynamics.algebra.closed else 0

    @cached_property
    def _drifts(self) -> tuple["_Drift", ...]:
        watchers = {name: index for index, signal in enumerate(self.signals) for name in signal.parameters}
        drifts = []
        for row, unknown in enumerate(self.parameters.unknowns, start=self.layout.unknowns.start):
            if spec := unknown.drifting:
                towards = spec.prior.quantile(0.5) if isinstance(spec.towards, str) else spec.towards
                anchor = None if spec.towards == "threshold" else float(spec.prior.transform.to_free(towards))
                pull = 1 - 0.5 ** (1 / spec.half_life)
                drifts.append(_Drift(unknown.name, row, float(spec.drift), pull, anchor, watchers.get(unknown.name, 0)))
        return tuple(drifts)

    @cached_property
    def _reverts_to_threshold(self) -> bool:
        return any(drift.anchor is None for drift in self._drifts)

    @cached_property
    def _jolted(self) -> tuple[compiled.Rows, int]:
        """The infected compartments, and the one that they are taken from."""
        algebra = self.dynamics.algebra
        source = self.model.transitions[algebra.infections[0]].source
        return np.array(algebra.infected), self.model.compartments.index(source) if source else -1

    @cached_property
    def _reporting(self) -> tuple[Array, Array]:
        """The weights and the chains, as `compiled.report` takes them."""
        flows, compartments = len(self.model.transitions), self.layout.compartment_count
        weights = np.zeros((1 + len(self.signals), max(flows, compartments)))
        weights[0, list(self.dynamics.algebra.infections)] = 1.0
        chains = [(True, self.layout.infections, 0, 1.0, -1)]
        for index, (signal, own) in enumerate(zip(self.signals, self.weights, strict=True)):
            weights[1 + index, : len(own)] = own
            share = self.parameters.names.index(signal.ascertainment_name)
            chains.append(
                (signal.kind == "incidence", self.layout.expected[index], signal.stages, signal.passing, share)
            )
        return weights, np.array(chains, float)

    @cached_property
    def _usual(self) -> tuple[tuple[float, ...], tuple[bool, ...]]:
        """What an empty `Day.weekday` and `Day.continues` stand for."""
        return (1.0,) * len(self.signals), (False,) * len(self.signals)


class _Drift(NamedTuple):
    name: str
    row: int  # in the state
    sd: float
    pull: float  # the share of its distance from the anchor that it loses each day
    anchor: float | None  # on the free scale; None for the threshold
    watched_by: int  # the signal whose misses unsettle it
