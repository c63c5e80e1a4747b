"""A model, its parameters and its signals at one location, joined into the state space that filters see."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.codegen.reproduction import rt_kernel
from epidrift.models.language.declaration import RESERVED, Model
from epidrift.models.language.generation import GenerationTime, state_of
from epidrift.models.observation.measurement import Measurement, Sampling
from epidrift.models.observation.noise.base import DEFAULT_DISPERSION
from epidrift.models.observation.operator import Operator, fill_delays, plain_calendar, report
from epidrift.models.observation.signal import Signal
from epidrift.models.parameters.kinds import Fixed, Matched, Parameter
from epidrift.models.parameters.map import ParameterMap
from epidrift.models.runtime import scales
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.dynamics import Dynamics
from epidrift.models.runtime.layout import Layout
from epidrift.models.runtime.perturbation import Perturbation
from epidrift.models.runtime.state_space import Observed
from epidrift.models.streams import Stream

# Edits a day's parameter values (see `System.values`) in place: how an intervention enters.
Adjust = Callable[[Array], None]
# Moves the compartments through a day's transitions, in place, under the day's values. Returns the flows.
Flow = Callable[[Array, Array], Array]

GROWTH = "growth_rate"
_AS_A_COUNT = Sampling()
_DAYS_BEFORE = 45  # over which delays are filled by an epidemic that was already growing
_MOST_DECLINE = 3.0  # on the log scale, over those days


@dataclass(frozen=True)
class System:
    """A `StateSpace`. `advance` is the one place that orders a day.

    Attributes:
        level_noise: The sd of a daily shock to the log of the number infected, as from a cluster of cases.
        amendments: Numbers that replace the declared ones (see `ParameterMap.amended`); also `level_noise`
            and `precision`.
        nominal: Whether the population is a stand-in, so that only the course of the compartments means anything.
        generation: The generation time from which the model was derived, if it was.
    """

    dynamics: Dynamics
    signals: tuple[Signal, ...]
    population: float
    level_noise: float = 0.0
    amendments: Mapping[str, float] = field(default_factory=dict)
    nominal: bool = False
    generation: GenerationTime | None = None

    def __post_init__(self) -> None:
        if isinstance(self.dynamics, Model):
            raise InputError("dynamics", "a model was given, with no simulator.", "Give Dynamics(model).")
        if not 0 < self.population < np.inf:
            raise InputError("population", f"{self.population} is not a size.", "Give the number of people.")
        taken = RESERVED | {*self.model.compartments, *self.model.parameters}
        for signal in self.signals:
            if clashes := taken & {signal.name, *signal.parameters}:
                raise InputError(
                    f"signals.{signal.name}",
                    f'the name "{min(clashes)}" is already in use.',
                    "Rename the signal.",
                )

    @property
    def fields(self) -> dict[str, Any]:
        """For making a system with strata or travel from this one."""
        return {name: getattr(self, name) for name in System.__dataclass_fields__}

    @property
    def model(self) -> Model:
        return self.dynamics.model

    @cached_property
    def specs(self) -> dict[str, Parameter]:
        """The model's parameters, its inputs (as placeholders), then the signals' parameters."""
        specs = {**self.model.specs, **dict.fromkeys(self.model.inputs, Fixed(0.0))}
        for signal in self.signals:
            specs |= signal.parameters
        return specs

    @cached_property
    def parameters(self) -> ParameterMap:
        learned = {signal.spread_name for signal in self.signals if signal.spread is None}
        return ParameterMap(self.specs).amended({k: v for k, v in self.amendments.items() if k not in learned})

    @cached_property
    def layout(self) -> Layout:
        stages = tuple(signal.stages for signal in self.signals)
        return Layout(len(self.model.compartments), stages, len(self.parameters.unknowns))

    @cached_property
    def weights(self) -> tuple[Array, ...]:
        """For each signal, its weights on the flows or the compartments."""
        return tuple(signal.weights(self.dynamics.algebra) for signal in self.signals)

    @cached_property
    def measurements(self) -> tuple[Measurement, ...]:
        return tuple(Measurement(signal, self.population) for signal in self.signals)

    @cached_property
    def operator(self) -> Operator:
        return Operator.of(self.measurements, self.dynamics.algebra, self.parameters.names, self.layout.expected)

    @cached_property
    def perturbation(self) -> Perturbation:
        watchers = {name: index for index, signal in enumerate(self.signals) for name in signal.parameters}
        return Perturbation(self.dynamics, self.parameters, watchers, self.level_noise)

    @cached_property
    def log_scale(self) -> bool:
        """Whether counts are analysed as log(1 + x). Reports with constant variance are linear in x itself."""
        return not all(signal.family.additive for signal in self.signals)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The parameters worth recording: all but the fixed ones and the initial sizes."""
        return tuple(name for name, spec in self.parameters.specs.items() if not isinstance(spec, Fixed | Matched))

    @cached_property
    def states(self) -> dict[str, list[int]]:
        """The compartments as results show them, with their rows. Stages derived from a generation time are summed."""
        states: dict[str, list[int]] = {}
        for row, name in enumerate(self.model.compartments):
            states.setdefault(state_of(name) if self.generation else name, []).append(row)
        return states

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        signals = (signal.key for signal in self.signals)
        growth = () if self._hides_growth else (GROWTH,)
        return (*self.states, "infections", "rt", *signals, *self.varying, *growth)

    @cached_property
    def _hides_growth(self) -> bool:
        """A name of the user's own comes first."""
        return GROWTH in (*self.model.compartments, *(signal.name for signal in self.signals), *self.varying)

    @cached_property
    def undrifting(self) -> "System":
        """With no steps for the parameters whose drift is learned: for a filter that moves those itself."""
        learned = [each.name for each in self.parameters.unknowns if each.drifting and each.drifting.learned]
        return self.amended({f"{name}.drift": 0.0 for name in learned})

    def amended(self, changes: Mapping[str, float]) -> "System":
        """The same rows under new numbers, so that a filter can go on from its present state."""
        rest = dict(changes)
        dynamics = replace(self.dynamics, precision=rest.pop("precision", self.dynamics.precision))
        level_noise = rest.pop("level_noise", self.level_noise)
        return replace(self, dynamics=dynamics, level_noise=level_noise, amendments={**self.amendments, **rest})

    def _own(self, x: Array) -> Array:
        """`x`, contiguous. Compiled code would read and write past the end of another system's members."""
        if len(x) != self.layout.rows:
            cause = f"they have {len(x)} rows, and this system has {self.layout.rows} rows."
            raise InputError("members", cause, "Use those of a system with the same model, signals and unknowns.")
        return np.ascontiguousarray(x, float)

    def values(self, x: Array, day: Day) -> Array:
        """(parameters.names, members): the day's values on their natural scales."""
        p = self.parameters.values(self._own(x)[self.layout.unknowns], day.ordinal)
        for row, value in enumerate(day.inputs):
            p[len(self.model.parameters) + row] = value
        return p

    def initial(self, members: int, day: Day, stream: Stream) -> Array:
        return self.initial_from(self.parameters.draw(members, stream.child("priors")), day, stream)

    def initial_from(self, free: Array, day: Day, stream: Stream) -> Array:
        """The state as `day` begins, for given unknowns. Delays start as full as past flows would have left them.

        Those flows are taken to have been steady or, with a declared generation time, to have grown as they do now.
        """
        layout = self.layout
        x = np.zeros((layout.rows, free.shape[1]))
        x[layout.unknowns] = free
        p = self.values(x, day)
        x[layout.compartments], _ = self.dynamics.start(self.population, p, stream.child("start"))
        self.fill_reports(x, p, layout, self.operator)
        return x

    def fill_reports(self, x: Array, p: Array, layout: Layout, operator: Operator) -> None:
        """In place: those who are waiting to be reported as the first day begins, and those in hospital."""
        signals = self.signals[: len(layout.expected)]
        if not (any(layout.stage_counts) or any(signal.stay for signal in signals)):
            return
        rates = np.ascontiguousarray(self.dynamics.algebra.flow_rates(x[layout.compartments], p))
        if self.generation is None:
            fill_delays(*operator, x, rates, p)
            return
        growth = self.dynamics.reproduction(x[layout.compartments], p)[1]
        levels = np.exp(np.minimum(-np.arange(_DAYS_BEFORE - 0.5, 0, -1)[:, None] * growth, _MOST_DECLINE))
        fill_delays(*operator, x, rates * levels[0], p)
        for level in levels:
            report(*operator, x, rates * level, p, plain_calendar(len(signals)), False)
        x[[layout.infections, *(row for row, each in zip(layout.expected, signals, strict=True) if not each.stay)]] = 0

    def advance(
        self,
        x: Array,
        day: Day,
        stream: Stream,
        adjust: Adjust | None = None,
        *,
        shocks: Array | None = None,
        values: Array | None = None,
        flow: Flow | None = None,
    ) -> Array:
        """From the start of `day` to its end: drift and shocks, the day's values, transfers, transitions, reporting.

        Args:
            shocks: The standard normals of the `perturbation`, in place of the stream's.
            values: The day's, in place of those that the state implies.
            flow: The transitions, in place of the simulator's.
        """
        x = self.perturb(x, day, self.shocks(day, stream, x.shape[1]) if shocks is None else shocks)
        people, p = x[self.layout.compartments], self.values(x, day) if values is None else values
        if adjust is not None:
            adjust(p)
        self.dynamics.transfer(people, p)
        flows = self.dynamics.flow(people, p, stream) if flow is None else flow(people, p)
        report(*self.operator, x, flows, p, self.calendar(day), False)
        return x

    def advance_calmly(self, x: Array, day: Day) -> Array:
        """With no shocks, for a system on the ODE."""
        return self.advance(x, day, Stream(0), shocks=np.zeros((self.perturbation.shock_count(), x.shape[1])))

    def shocks(self, day: Day, stream: Stream, members: int) -> Array:
        count = self.perturbation.shock_count(day)
        return stream.child("shocks").normal(count, members) if count else np.empty((0, members))

    def perturb(self, x: Array, day: Day, shocks: Array) -> Array:
        """A copy of `x` after the day's drift of parameters and shock to the level, for given standard normals."""
        x, shocks, perturbation = self._own(x).copy(), np.ascontiguousarray(shocks), self.perturbation
        rt = self.rt(x, self.values(x, day)) if perturbation.needs_rt(day) else None
        perturbation.drift(x[self.layout.unknowns], rt, day, shocks)
        self._jolt(x, day, shocks)
        return x

    def _jolt(self, x: Array, day: Day, shocks: Array) -> None:
        self.perturbation.jolt(x[self.layout.compartments], day.unrest[0] if day.unrest else 0.0, shocks)

    def calendar(self, day: Day) -> Array:
        """(2, signals): the day's weekday factors, and whether it continues an interval."""
        count = len(self.signals)
        weekday, continues = day.weekday or (1.0,) * count, day.continues or (0.0,) * count
        if not len(weekday) == len(continues) == count == (len(day.reports) or count):
            cause = f"it does not have the system's {count} signals."
            raise InputError("evidence", cause, "Give it a column for each, with NaN where there is no report.")
        return np.array((weekday, continues), float)

    def sampling(self, index: int, day: Day) -> Sampling:
        """How a signal's report would be taken, if its interval ended with `day`."""
        signal = self.signals[index]
        share, doubt = (day.completeness[index], day.doubts[index]) if day.completeness else (1.0, 0.0)
        if self.measurements[index].unit.whole:
            return Sampling(completeness=share, doubt=doubt) if day.completeness else _AS_A_COUNT
        if not day.grains:
            cause = f'it was read as counts, and the unit of {signal.name} is "{signal.unit}".'
            raise InputError("evidence", cause, f'Give Evidence.from_array(..., unit="{signal.unit}").')
        elapsed, limit = day.elapsed[index] if day.elapsed else 1.0, day.limits[index] if day.limits else math.nan
        return Sampling(elapsed, day.grains[index], limit, share, doubt)

    def expected(self, x: Array, day: Day) -> Array:
        """(signals, members): each report as it is expected, in its unit, for its interval so far."""
        given = zip(self.measurements, self.layout.expected, day.elapsed or repeat(1.0), strict=False)
        return np.array([each.expected(x[row], days) for each, row, days in given]).reshape(-1, x.shape[1])

    def spread(self, index: int, x: Array, day: Day) -> Array | float:
        """A signal's dispersion or sd: one number, or one for each member if it is unknown."""
        signal = self.signals[index]
        if signal.spread is not None and signal.family.setting:
            return self.parameters.value(signal.spread_name, x[self.layout.unknowns], day.ordinal)
        learned = day.dispersion[index] if day.dispersion else DEFAULT_DISPERSION
        return self.amendments.get(signal.spread_name, learned)

    def observe(self, x: Array, day: Day) -> Observed:
        x, predicted, reports = self._own(x), np.empty((len(day.seen), x.shape[1])), np.empty(len(day.seen))
        log_slope = 0.0
        for row, index in enumerate(day.seen):
            spread = self.spread(index, x, day)
            spread = float(np.median(spread) if isinstance(spread, np.ndarray) else spread)
            scale = self.measurements[index].scale(day.reports[index], spread, self.sampling(index, day))
            reports[row], slope = scale.compare(x[self.layout.expected[index]], predicted[row])
            log_slope += slope
        return Observed(predicted, reports, log_slope)

    def log_likelihood(self, x: Array, day: Day) -> Array:
        rows = [
            self.measurements[index].log_density(
                x[self.layout.expected[index]],
                day.reports[index],
                self.spread(index, x, day),
                self.sampling(index, day),
            )
            for index in day.seen
        ]
        return rows[0][None] if len(rows) == 1 else np.array(rows).reshape(len(rows), x.shape[1])

    def draw_report(self, index: int, x: Array, day: Day, generator: np.random.Generator) -> Array:
        """What each member would report for a signal's interval, if it ended with `day`."""
        people, spread = x[self.layout.expected[index]], self.spread(index, x, day)
        return self.measurements[index].draw(people, spread, self.sampling(index, day), generator)

    def to_analysis(self, x: Array) -> Array:
        return scales.to_logs(self._own(x), self.layout.counts.stop) if self.log_scale else x.copy()

    def from_analysis(self, z: Array, like: Array) -> Array:
        layout, z, like = self.layout, self._own(z), np.ascontiguousarray(like)
        if like.shape != z.shape:
            like = np.broadcast_to(like, z.shape).copy()
        x = scales.to_states(z, like, layout.counts.stop, self._group_table, self.log_scale)
        if self.dynamics.whole_people:
            self._round(x)
            for rows in map(np.array, self.groups):
                x[rows[x[rows].argmax(axis=0)], np.arange(z.shape[1])] += np.rint(like[rows].sum(0)) - x[rows].sum(0)
        return x

    def _round(self, x: Array) -> None:
        np.rint(x[self.layout.compartments], out=x[self.layout.compartments])

    def summarise(self, x: Array, day: Day, adjust: Adjust | None = None) -> Array:
        p = self.values(x, day)
        if adjust is not None:
            adjust(p)
        return np.vstack(self._summary(x, p, day))

    def _summary(self, x: Array, p: Array, day: Day) -> list[Array]:
        """The rows of `quantities`, in blocks."""
        (rt, growth), people = self.reproduction(x, p), self.people(x)
        varying = [self.parameters.names.index(name) for name in self.varying]
        states = [people[each].sum(axis=0) for each in self.states.values()] if self.generation else [people]
        rows = [*states, x[self.layout.infections], rt, self.expected(x, day), p[varying]]
        return rows if self._hides_growth else [*rows, growth]

    def people(self, x: Array) -> Array:
        """(the model's compartments, members)."""
        return x[self.layout.compartments]

    def flow_rates(self, x: Array, p: Array) -> Array:
        """(the model's transitions, members), in people a day."""
        return self.dynamics.algebra.flow_rates(self.people(x), p)

    def rt(self, x: Array, p: Array) -> Array:
        """Each member's, at the model's own generation time."""
        algebra, people = self.dynamics.algebra, np.ascontiguousarray(self.people(x))
        return algebra.rt(people, p) if algebra.rt_formula is None else rt_kernel(algebra)(people, p)[0]

    def reproduction(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Each member's Rt, with any uncertainty of the generation time, and its growth rate a day."""
        rt, growth = self._reproduction(x, p)
        return rt * self.generation.spread(growth) if self.generation and self.generation.is_uncertain else rt, growth

    def _reproduction(self, x: Array, p: Array) -> tuple[Array, Array]:
        return self.dynamics.reproduction(self.people(x), p)

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The sets of rows whose sums no report may change."""
        return self.dynamics.algebra.groups

    @cached_property
    def _group_table(self) -> NDArray[np.int64]:
        table = np.full((len(self.groups), max(map(len, self.groups), default=1)), -1, np.int64)
        for line, rows in zip(table, self.groups, strict=True):
            line[: len(rows)] = rows
        return table
