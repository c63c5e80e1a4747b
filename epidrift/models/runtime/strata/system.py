"""A `System` whose population is divided into strata."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.language.generation import growth_rate
from epidrift.models.language.strata import Strata
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.models.observation.measurement import Measurement
from epidrift.models.observation.operator import Operator, plain_calendar, report
from epidrift.models.observation.signal import Signal
from epidrift.models.parameters.kinds import Fixed, Parameter
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.layout import Layout
from epidrift.models.runtime.perturbation import Perturbation
from epidrift.models.runtime.strata.contacts import Contacts
from epidrift.models.runtime.strata.dynamics import StrataDynamics, side_by_side
from epidrift.models.runtime.strata.reproduction import NextGeneration
from epidrift.models.runtime.system import Adjust, Flow, System
from epidrift.models.streams import Stream

_ONE = Fixed(1.0)


@dataclass(frozen=True, kw_only=True)
class StratifiedSystem(System):
    """Each stratum has its own copy of the model's compartments and of every signal's delay.

    The state begins with those copies, row by row and within a row stratum by stratum, so that one view makes the
    strata further members. `layout.compartments` is all of them. Each of the `signals` adds up some strata's reports.
    The signals for everyone come first, and each is repeated for every stratum and band.

    A stratum's value of a parameter is the product of `NAME` and `NAME[stratum]`.

    Attributes:
        bands: The strata of each band that is not itself one, by their positions.
        further: The parameters of moves, of layers, and of single strata. The last two are 1 unless given.
    """

    strata: Strata
    bands: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    further: Mapping[str, Parameter] = field(default_factory=dict)

    @cached_property
    def wholes(self) -> tuple[Signal, ...]:
        return tuple(signal for signal in self.signals if not signal.stratum)

    @cached_property
    def covers(self) -> tuple[tuple[int, ...], ...]:
        """For each signal, the strata that it counts."""
        known = {name: (at,) for at, name in enumerate(self.strata.names)} | {
            "": tuple(range(self._count)),
            **self.bands,
        }
        return tuple(known[signal.stratum] for signal in self.signals)

    @cached_property
    def common(self) -> tuple[str, ...]:
        """The parameters that each stratum has a multiplier of."""
        return tuple(System(self.dynamics, self.wholes, self.population).specs)

    @cached_property
    def specs(self) -> dict[str, Parameter]:
        common = System(self.dynamics, self.wholes, self.population).specs
        own = [in_stratum(name, stratum) for name in common for stratum in self.strata.names]
        return common | dict.fromkeys((*own, *self.strata.multipliers), _ONE) | dict(self.further)

    @cached_property
    def inner(self) -> Layout:
        """Of one stratum."""
        return Layout(len(self.model.compartments), tuple(signal.stages for signal in self.wholes), 0)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.inner.rows * self._count, (0,) * len(self.signals), len(self.parameters.unknowns))

    @cached_property
    def measurements(self) -> tuple[Measurement, ...]:
        """A stratum that starts empty is given one person, so that its rates are defined."""
        sizes = (max(self.population * sum(self.strata.shares[at] for at in own), 1.0) for own in self.covers)
        return tuple(Measurement(signal, size) for signal, size in zip(self.signals, sizes, strict=True))

    @cached_property
    def operator(self) -> Operator:
        weights = np.zeros((1 + len(self.signals), self.inner.rows, self._count))
        weights[0, self.inner.infections] = 1.0
        rows = {signal.name: row for signal, row in zip(self.wholes, self.inner.expected, strict=True)}
        for own, signal, strata in zip(weights[1:], self.signals, self.covers, strict=True):
            own[rows[signal.name], list(strata)] = 1.0
        return Operator.of_sums(self.measurements, side_by_side(weights), self.parameters.names, self.layout.expected)

    @cached_property
    def perturbation(self) -> Perturbation:
        """What is a stratum's own is watched by that stratum's reports."""
        owners = {name: signal.name for signal in self.wholes for name in signal.parameters}
        positions = {(signal.name, signal.stratum): index for index, signal in enumerate(self.signals)}
        watchers = {
            in_stratum(name, stratum): positions[owners.get(name, self.signals[0].name), stratum]
            for name in self.common
            for stratum in ("", *self.strata.names)
        }
        return Perturbation(self.dynamics, self.parameters, watchers, self.level_noise)

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        rows = np.arange(self.layout.compartment_count).reshape(-1, self._count)
        return tuple(tuple(own) for group in self.dynamics.algebra.groups for own in rows[list(group)].T.tolist())

    @cached_property
    def varying(self) -> tuple[str, ...]:
        return tuple(
            name for name in super().varying if split_stratum(name)[0] not in self.common or name in self.common
        )

    @cached_property
    def unlike(self) -> tuple[str, ...]:
        """The parameters that differ between strata."""
        differing = {split_stratum(name)[0] for name in self.further if split_stratum(name)[1]}
        return tuple(name for name in self.common if name in differing)

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        names = (*self.states, "infections", "rt", *self.unlike)
        return (*super().quantities, *(in_stratum(name, stratum) for name in names for stratum in self.strata.names))

    def split(self, x: Array) -> Array:
        """A view of the strata's own rows: (rows of `inner`, strata, members)."""
        return x[self.layout.compartments].reshape(self.inner.rows, self._count, -1)

    def spread_out(self, p: Array) -> Array:
        """Each stratum's values: (`common`, strata, members)."""
        count = len(self.common)
        return p[:count, None] * p[count : count * (1 + self._count)].reshape(count, self._count, -1)

    def people(self, x: Array) -> Array:
        return self.split(x)[self.inner.compartments].sum(axis=1)

    def flow_rates(self, x: Array, p: Array) -> Array:
        people = self.split(x)[self.inner.compartments]
        return self._dynamics.rates(people, self.spread_out(p), self._contacts(p)).sum(axis=1)

    def rt(self, x: Array, p: Array) -> Array:
        return self.next_generation(x, p).generations()[0]

    def next_generation(self, x: Array, p: Array) -> NextGeneration:
        people = self.split(x)[self.inner.compartments]
        return NextGeneration.of(self.dynamics.algebra, people, self.spread_out(p), self._contacts(p))

    def initial_from(self, free: Array, day: Day, stream: Stream) -> Array:
        x = np.zeros((self.layout.rows, free.shape[1]))
        x[self.layout.unknowns] = free
        self.seed(x, self.values(x, day), stream)
        return x

    def seed(self, x: Array, p: Array, stream: Stream) -> None:
        """In place: each stratum starts as its share of a whole population with its own parameters."""
        own, values, compartments = self.split(x), self.spread_out(p), self.inner.compartments
        shares, people = np.array(self.strata.shares)[:, None], own[compartments]
        side_by_side(people)[:] = self.dynamics.seed(self.population, side_by_side(values))
        if self.model.start is not None:
            people *= shares
            self._round(x)
            span = np.maximum(p[self.dynamics.row_of(self.model.start)], 0.0)
            self._dynamics.flow(people, values, self._contacts(p), stream.child("start"), span)
            people /= np.maximum(shares, 1e-300)
        with np.errstate(invalid="ignore", divide="ignore"):
            self.fill_reports(side_by_side(own), side_by_side(values), self.inner, self._inner_operator)
        own[:] = np.where(shares > 0, own * shares, 0.0)
        self._round(x)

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
        if flow is not None:
            raise NotImplementedError("the strata's transitions cannot be replaced")
        x = self.perturb(x, day, self.shocks(day, stream, x.shape[1]) if shocks is None else shocks)
        p = self.values(x, day) if values is None else values
        if adjust is not None:
            adjust(p)
        self.advance_strata(x, p, stream)
        report(*self.operator, x, np.empty((0, x.shape[1])), p, self.calendar(day), False)
        return x

    def advance_strata(self, x: Array, p: Array, stream: Stream) -> None:
        """In place, for the strata's own rows: moves, transfers, transitions, and the day's expected reports."""
        own, values = self.split(x), self.spread_out(p)
        people, flat = own[self.inner.compartments], side_by_side(values)
        amounts = p[[self.parameters.names.index(move.parameter) for move in self.strata.moves]]
        self._dynamics.move(people, amounts, stream.child("moves"))
        self.dynamics.transfer(side_by_side(people), flat)
        flows = side_by_side(self._dynamics.flow(people, values, self._contacts(p), stream))
        report(*self._inner_operator, side_by_side(own), flows, flat, plain_calendar(len(self.wholes)), False)

    def perturb(self, x: Array, day: Day, shocks: Array) -> Array:
        """Unrest in a band is unrest in each of its strata, and that of everyone is their mean."""
        if day.unrest:
            day = replace(day, unrest=tuple((self._sharing @ np.array(day.unrest)).tolist()))
        return super().perturb(x, day, shocks)

    def _jolt(self, x: Array, day: Day, shocks: Array) -> None:
        unrest = np.array(day.unrest)[self._first_by_stratum] if day.unrest else np.zeros(self._count)
        self.perturbation.jolt(side_by_side(self.split(x)[self.inner.compartments]), unrest, shocks)

    def _round(self, x: Array) -> None:
        if self.dynamics.whole_people:
            np.rint(people := self.split(x)[self.inner.compartments], out=people)

    def _reproduction(self, x: Array, p: Array) -> tuple[Array, Array]:
        rt, mean, variance = self.next_generation(x, p).generations()
        return rt, growth_rate(rt, mean, variance - self.dynamics.sharpening * mean)

    def _summary(self, x: Array, p: Array, day: Day) -> list[Array]:
        own, values = self.split(x), self.spread_out(p)
        return [
            *super()._summary(x, p, day),
            *(own[rows].sum(axis=0) for rows in self.states.values()),
            own[self.inner.infections],
            self.next_generation(x, p).by_stratum(),
            *(values[self.common.index(name)] for name in self.unlike),
        ]

    def _contacts(self, p: Array) -> Contacts:
        first = len(self.common) * (1 + self._count)
        return Contacts.of(self._layers, p[first : first + len(self._layers)])

    @property
    def _count(self) -> int:
        return len(self.strata.names)

    @cached_property
    def _layers(self) -> Array:
        return np.array(list(self.strata.layers.values()))

    @cached_property
    def _dynamics(self) -> StrataDynamics:
        return StrataDynamics(self.dynamics, self.strata)

    @cached_property
    def _inner_operator(self) -> Operator:
        plain = [Measurement(replace(signal, background=None), self.population) for signal in self.wholes]
        return Operator.of(plain, self.dynamics.algebra, self.common, self.inner.expected)

    @cached_property
    def _first_by_stratum(self) -> list[int]:
        keys = [signal.key for signal in self.signals]
        return [keys.index(in_stratum(self.signals[0].name, stratum)) for stratum in self.strata.names]

    @cached_property
    def _sharing(self) -> Array:
        """(signals, signals): the share of the row's people whom the column counts too, if it is the same signal."""
        counted = np.array([np.isin(np.arange(self._count), own) for own in self.covers], float)
        people, names = counted * (np.array(self.strata.shares) + 1e-12), np.array([each.name for each in self.signals])
        return people @ counted.T / people.sum(axis=1, keepdims=True) * (names[:, None] == names)
