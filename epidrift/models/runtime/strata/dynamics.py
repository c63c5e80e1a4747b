"""Moves all strata through a day, with the kernel of one. Its code is the same for any number of them.

`x` is (compartments, strata, members), and `p` is (the model's parameters and inputs, strata, members).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.language.mixing import drivers, for_one_stratum
from epidrift.models.language.strata import Strata
from epidrift.models.runtime.dynamics import Dynamics
from epidrift.models.runtime.strata.contacts import Contacts
from epidrift.models.streams import Stream

_LEAST_SHARE = 1e-12  # stands in for that of an empty stratum
_LONGEST_HELD = 0.25  # days for which a stochastic simulator holds the number of infected people met
_MOST_STEPS = 64  # a day, on the ODE: a faster member becomes NaN


def side_by_side(array: Array) -> Array:
    """A view of (rows, strata, members), with each stratum's members as further members."""
    return array.reshape(len(array), -1)


def shares_of(x: Array) -> tuple[Array, Array]:
    """Each stratum's share of the population, (strata, members); and its size, (members,)."""
    sizes = x.sum(axis=0)
    everyone = sizes.sum(axis=0)
    return np.maximum(sizes / everyone, _LEAST_SHARE), everyone


@dataclass(frozen=True)
class StrataDynamics:
    whole: Dynamics
    strata: Strata

    @cached_property
    def one(self) -> Dynamics:
        return replace(self.whole, model=for_one_stratum(self.whole.model))

    @cached_property
    def _drivers(self) -> list[int]:
        return [self.whole.model.compartments.index(name) for name in drivers(self.whole.model)]

    def rates(self, x: Array, p: Array, contacts: Contacts) -> Array:
        """(transitions, strata, members), in people a day."""
        return self._rates(x, self._with_room(p), contacts)

    def flow(self, x: Array, p: Array, contacts: Contacts, stream: Stream, span: Array | None = None) -> Array:
        """Transitions alone, in place, over each member's `span` of days, or else over one. Returns the flows."""
        given, days = self._with_room(p), np.ones(x.shape[2]) if span is None else span
        if self.whole.simulator == "ode":
            return self._solve(x, given, contacts, days)
        steps = np.ceil(days / min(self.whole.longest_step, _LONGEST_HELD) - 1e-9).clip(1)
        stream, flows = (
            stream.from_member(stream.first * x.shape[1]),
            np.zeros((len(self.one.algebra.rates), x[0].size)),
        )
        for step in range(int(steps.max())):
            self._meet(x, given, contacts, sizes=not (step and self.whole.algebra.closed))
            lengths = np.tile(days / steps * (step < steps), x.shape[1])
            flows += self.one.flow(side_by_side(x), side_by_side(given), stream.child(step), lengths)
        return flows.reshape(-1, *x.shape[1:])

    def move(self, x: Array, amounts: Array, stream: Stream) -> None:
        """Ageing and the moves between strata, in place. `amounts` has each move's parameter, (moves, members)."""
        compartments, strata = self.whole.model.compartments, self.strata
        for number, (move, amount) in enumerate(zip(strata.moves, amounts.clip(0), strict=True)):
            rows = [compartments.index(name) for name in move.compartments]
            people = x[rows, move.source]
            chance = -np.expm1(-amount) if move.per_head else np.minimum(amount / people.sum(axis=0).clip(1e-9), 1.0)
            moved = self._rounded(people * chance, stream.child(number))
            x[rows, move.source] -= moved
            x[rows, move.target] += moved
        if not strata.ageing:
            return
        targets, chances = (np.array(each) for each in zip(*strata.ageing, strict=True))
        dying, born = targets < 0, chances[strata.youngest] * x[:, strata.youngest].sum(axis=0)
        mortality = np.minimum(born / x[:, dying].sum(axis=(0, 1)).clip(1e-9), 1.0)
        moved = self._rounded(x * np.where(dying[:, None], mortality, chances[:, None]), stream.child("ageing"))
        x -= moved
        for source in np.flatnonzero(~dying):
            x[:, targets[source]] += moved[:, source]
        x[self.whole.algebra.susceptible or 0, strata.youngest] += moved[:, dying].sum(axis=(0, 1))

    def _rounded(self, people: Array, stream: Stream) -> Array:
        """To whole people, if the simulator has those, and without bias."""
        if not self.whole.whole_people:
            return people
        return np.floor(people + stream.uniform(math.prod(people.shape[:-1]), people.shape[-1]).reshape(people.shape))

    def _with_room(self, p: Array) -> Array:
        """With rows for the inputs of `for_one_stratum`."""
        given, own = np.empty((len(self.one.algebra.p), *p.shape[1:])), len(self.whole.algebra.p)
        given[:own] = p[:own]
        return given

    def _meet(self, x: Array, given: Array, contacts: Contacts, sizes: bool = True) -> None:
        own = len(self.whole.algebra.p)
        if sizes:
            given[own], given[own + 1] = shares_of(x)
        given[own + 2 :] = contacts.met(x[self._drivers])

    def _rates(self, x: Array, given: Array, contacts: Contacts, sizes: bool = True) -> Array:
        self._meet(x, given, contacts, sizes)
        return self.one.algebra.flow_rates(side_by_side(x), side_by_side(given)).reshape(-1, *x.shape[1:])

    def _solve(self, x: Array, given: Array, contacts: Contacts, days: Array) -> Array:
        """Classical Runge-Kutta on the flows, with steps no longer than the shortest mean stay in a compartment."""
        signs, changing = self.whole.algebra.stoichiometry.astype(float), not self.whole.algebra.closed

        def change(flows: Array) -> Array:
            return (signs @ side_by_side(flows)).reshape(x.shape)

        rates = self._rates(x, given, contacts)
        leaving = ((signs < 0) @ side_by_side(rates)).reshape(x.shape)
        fastest = np.nan_to_num(leaving / (x + 1.0)).max(axis=(0, 1))
        steps = np.ceil(days * np.clip(fastest, 1 / self.whole.longest_step, None) - 1e-9).clip(1)
        x[:, :, fastest > _MOST_STEPS] = np.nan
        total, steps = np.zeros(rates.shape), np.where(fastest > _MOST_STEPS, 1.0, steps)
        for step in range(int(steps.max())):
            length = days / steps * (step < steps)
            stages = [self._rates(x, given, contacts, changing) if step else rates]
            for part in (0.5, 0.5, 1.0):
                stages.append(self._rates(x + change(part * length * stages[-1]), given, contacts, changing))
            flows = length / 6 * (stages[0] + 2 * (stages[1] + stages[2]) + stages[3])
            x += change(flows)
            total += flows
        return total
