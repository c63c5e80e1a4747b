"""A model, its parameters and its signals at one location, joined into the state space that filters see."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.day import Day
from epidrift.models.declaration import RESERVED, Model
from epidrift.models.dynamics import Dynamics
from epidrift.models.layout import Layout
from epidrift.models.parameter_map import ParameterMap
from epidrift.models.parameters import Fixed, Matched
from epidrift.models.signals import Signal
from epidrift.models.state_space import Observed
from epidrift.models.streams import Stream

# Edits a day's parameter values (see `System.values`) in place: how an intervention enters.
Adjust = Callable[[Array], None]

DEFAULT_DISPERSION = 20.0
_JOLT_PER_UNREST = 0.25
_LARGEST_LOG_COUNT = 60.0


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
        return ParameterMap(specs).amended(
            {key: self.amendments[key] for key in self.amendments if key not in learned}
        )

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
        return tuple(
            name for name, spec in self.parameters.specs.items() if not isinstance(spec, Fixed | Matched)
        )

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        signals = (signal.name for signal in self.signals)
        return (*self.model.compartments, "infections", "rt", *signals, *self.varying)

    def amended(self, changes: Mapping[str, float]) -> "System":
        """The same rows under new numbers, so that a filter can go on from its present state."""
        rest = dict(changes)
        dynamics = replace(self.dynamics, precision=rest.pop("precision", self.dynamics.precision))
        level_noise = rest.pop("level_noise", self.level_noise)
        return replace(
            self, dynamics=dynamics, level_noise=level_noise, amendments={**self.amendments, **rest}
        )

    def values(self, x: Array, day: Day) -> Array:
        """(parameters.names, members): the day's values on their natural scales."""
        p = self.parameters.values(x[self.layout.unknowns], day.ordinal)
        for row, value in enumerate(day.inputs, start=len(self.model.parameters)):
            p[row] = value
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
            x[list(layout.stages[index])] = self._observable(index, x, rates) * (1 / signal.passing - 1)
        return x

    def advance(self, x: Array, day: Day, stream: Stream, adjust: Adjust | None = None) -> Array:
        x = self.perturb(x, day, stream.child("shocks").normal(self.shock_count, x.shape[1]))
        p = self.values(x, day)
        if adjust is not None:
            adjust(p)
        self.report(x, self.dynamics.advance(x[self.layout.compartments], p, stream), p, day)
        return x

    @cached_property
    def shock_count(self) -> int:
        """The normals that `perturb` takes: one for each drifting parameter, then one for the level."""
        return 1 + sum(unknown.drifting is not None for unknown in self.parameters.unknowns)

    def perturb(self, x: Array, day: Day, shocks: Array) -> Array:
        """A copy of `x` after the day's drift of parameters and shock to the level, for given standard normals."""
        x = x.copy()
        free = x[self.layout.unknowns]
        drifting = [(row, each) for row, each in enumerate(self.parameters.unknowns) if each.drifting]
        for shock, (row, unknown) in zip(shocks, drifting, strict=False):
            assert unknown.drifting is not None
            if pull := 1 - 0.5 ** (1 / unknown.drifting.half_life):
                free[row] -= pull * self._distance(x, day, row)
            unrest = abs(day.unrest[self._watched_by.get(unknown.name, 0)]) if day.unrest else 0.0
            free[row] += unknown.drifting.drift * (1 + unrest) * shock
        unrest = day.unrest[0] if day.unrest else 0.0
        if sd := math.hypot(self.level_noise, _JOLT_PER_UNREST * unrest):
            self._jolt(x, np.exp(sd * shocks[-1]), seeds=max(unrest, 0.0))
        return x

    def report(self, x: Array, flows: Array, p: Array, day: Day) -> None:
        """In place: pass the day's flows through each signal's delay, and add them to its expected report."""
        layout = self.layout
        x[layout.infections] = np.maximum(
            sum(flows[column] for column in self.dynamics.algebra.infections), 0.0
        )
        for index, signal in enumerate(self.signals):
            passed = self._observable(index, x, flows)
            for stage in layout.stages[index]:
                x[stage] += passed
                passed = signal.passing * x[stage]
                x[stage] -= passed
            passed *= p[self.parameters.names.index(signal.ascertainment_name)]
            if day.weekday:
                passed *= day.weekday[index]
            if day.continues and day.continues[index] and signal.kind == "incidence":
                passed += x[layout.expected[index]]
            x[layout.expected[index]] = passed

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
        z = x.copy()
        if self.log_scale:
            counts = z[self.layout.counts]
            np.log(np.maximum(counts, 0.0, out=counts) + 1.0, out=counts)
        return z

    def from_analysis(self, z: Array, like: Array) -> Array:
        x, layout = z.copy(), self.layout
        counts = x[layout.counts]
        if self.log_scale:
            np.exp(np.minimum(counts, _LARGEST_LOG_COUNT, out=counts), out=counts)
            counts -= 1.0
        np.maximum(counts, 0.0, out=counts)
        if self.dynamics.algebra.closed:
            self._conserve(x[layout.compartments], like[layout.compartments].sum(axis=0))
        elif self.dynamics.whole_people:
            np.rint(x[layout.compartments], out=x[layout.compartments])
        return x

    def summarise(self, x: Array, day: Day, adjust: Adjust | None = None) -> Array:
        layout, p = self.layout, self.values(x, day)
        if adjust is not None:
            adjust(p)
        rt = self.dynamics.algebra.rt(x[layout.compartments], p)
        varying = [self.parameters.names.index(name) for name in self.varying]
        return np.vstack([x[: layout.infections + 1], rt, x[list(layout.expected)], p[varying]])

    @cached_property
    def _watched_by(self) -> dict[str, int]:
        """The signal whose misses unsettle a parameter. For the model's own, it is the first."""
        return {name: index for index, signal in enumerate(self.signals) for name in signal.parameters}

    @cached_property
    def _anchors(self) -> Array:
        """Where each unknown reverts to, on its free scale."""
        anchors = self.parameters.medians()[:, 0]
        for row, unknown in enumerate(self.parameters.unknowns):
            if unknown.drifting and not isinstance(unknown.drifting.towards, str):
                anchors[row] = unknown.prior.transform.to_free(unknown.drifting.towards)
        return anchors

    def _distance(self, x: Array, day: Day, row: int) -> Array:
        """How far a drifting unknown is from where it reverts to. The season is left to push Rt off 1."""
        free, unknown = x[self.layout.unknowns], self.parameters.unknowns[row]
        if not unknown.drifting or unknown.drifting.towards != "threshold":
            return free[row] - self._anchors[row]
        rt = self.dynamics.algebra.rt(x[self.layout.compartments], self.values(x, day))
        return np.log(np.maximum(rt, 0.02)) - self.parameters.season(unknown.name, free, day.ordinal)

    def _jolt(self, x: Array, factor: Array, seeds: float) -> None:
        """Scale the infected, taking the difference from the source of infections as far as it has people."""
        algebra = self.dynamics.algebra
        source = self.model.transitions[algebra.infections[0]].source
        pool = x[self.model.compartments.index(source)] if source else np.full(x.shape[1], np.inf)
        for row in algebra.infected:
            moved = (x[row] + seeds) * factor - x[row]
            moved = np.minimum(np.rint(moved) if self.dynamics.whole_people else moved, pool)
            x[row] += moved
            pool -= moved

    def _conserve(self, compartments: Array, total: Array) -> None:
        compartments *= total / compartments.sum(axis=0)
        if self.dynamics.whole_people:
            np.rint(compartments, out=compartments)
            largest = compartments.argmax(axis=0), np.arange(len(total))
            compartments[largest] += np.rint(total) - compartments.sum(axis=0)

    def _observable(self, index: int, x: Array, flows: Array) -> Array:
        rows = flows if self.signals[index].kind == "incidence" else x
        total = sum(weight * rows[row] for row, weight in enumerate(self.weights[index].tolist()) if weight)
        return np.maximum(total, np.zeros(x.shape[1]))
