"""A `System` whose people also meet those of other locations."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy

from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra, Formulas
from epidrift.models.language.mixing import EXPOSURE, with_travel
from epidrift.models.parameters.kinds import Parameter
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

IMPORTED = "imported_share"
_common_steps = lru_cache(maxsize=64)(Stream.normal)  # Every location asks for the same, and for weeks of hindcasts.


@cache
def _imported_share(algebra: Algebra) -> Formulas:
    whole = sympy.Add(*(algebra.rates[column] for column in algebra.infections))
    unmet = {symbol: 0 for name, symbol in algebra.names.items() if name.startswith("outside_")}
    return algebra.formulas([(whole - whole.subs(unmet)) / (whole + 1e-300)])


@dataclass(frozen=True, kw_only=True)
class TravelSystem(System):
    """What it knows of elsewhere is in the `outside` rows of its state. Left alone, those stay as they are.

    A member's number means the same possible world at every location.

    Attributes:
        drivers: The rows of the compartments that infect others.
        shared: The share of the variance of each drifting parameter's steps that all locations have in common.
        everywhere: The stream of those common steps.
    """

    drivers: tuple[int, ...]
    shared: float
    everywhere: Stream

    @classmethod
    def of(cls, alone: System, coupling: Parameter, shared: float, everywhere: Stream) -> "TravelSystem":
        model = with_travel(alone.model, coupling)
        rows = tuple(row for row, name in enumerate(model.compartments) if f"outside_{name}" in model.parameters)
        given = replace(alone, dynamics=replace(alone.dynamics, model=model)).fields
        return cls(**given, drivers=rows, shared=shared, everywhere=everywhere)

    @cached_property
    def outside(self) -> slice:
        """The rows of the exposure, and then of each driver elsewhere, as `with_travel` describes them."""
        first = self.layout.unknowns.start + self.parameters.rows[EXPOSURE]
        return slice(first, first + 1 + len(self.drivers))

    def prevalence(self, x: Array) -> Array:
        """(drivers, members), per head."""
        return x[list(self.drivers)] / self.population

    def meet(self, x: Array, exposure: float, prevalence: Array | float) -> None:
        """In place. `prevalence` is that among the people of elsewhere who are met."""
        rows = x[self.outside]
        rows[0], rows[1:] = exposure, np.log1p(np.maximum(prevalence, 0.0) * self.population)

    @cached_property
    def varying(self) -> tuple[str, ...]:
        return tuple(name for name in super().varying if name not in self.parameters.names[self._values])

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        return (*super().quantities, IMPORTED)

    def shocks(self, day: Day, stream: Stream, members: int) -> Array:
        shocks, count = super().shocks(day, stream, members), self.perturbation.shock_count() - 1
        if self.shared and count:
            common = _common_steps(self.everywhere.child(day.ordinal), count, members)
            shocks[:count] = math.sqrt(1 - self.shared) * shocks[:count] + math.sqrt(self.shared) * common
        return shocks

    def rt(self, x: Array, p: Array) -> Array:
        return super().rt(x, self._at_home(p))

    def _reproduction(self, x: Array, p: Array) -> tuple[Array, Array]:
        return super()._reproduction(x, self._at_home(p))

    def _summary(self, x: Array, p: Array, day: Day) -> list[Array]:
        """The imported share is that of the force of infection, as the day ends."""
        return [*super()._summary(x, p, day), _imported_share(self.dynamics.algebra)(self.people(x), p).clip(0, 1)]

    def _at_home(self, p: Array) -> Array:
        """Rt counts all whom a resident infects, wherever they live. That is as many as with no travel."""
        p = p.copy()
        p[self._values.start] = 0.0
        return p

    @cached_property
    def _values(self) -> slice:
        first = self.parameters.names.index(EXPOSURE)
        return slice(first, first + 1 + len(self.drivers))
