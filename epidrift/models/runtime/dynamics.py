"""Moves a model's compartments from one day to the next, given its parameters' values."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.codegen import SIMULATORS, Kernel, kernel
from epidrift.models.codegen.diffusion import noise_count
from epidrift.models.language.algebra import Algebra, algebra_of
from epidrift.models.language.declaration import Model
from epidrift.models.language.generation import growth_rate
from epidrift.models.parameters.kinds import Fixed
from epidrift.models.runtime.steering import SteeredStream
from epidrift.models.simd.addresses import address_of
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class Dynamics:
    """In every method, `x` is (compartments, members) and `p` is (parameters then inputs, members).

    Attributes:
        simulator: A name in `SIMULATORS`.
        step: The longest sub-step in days; None takes the simulator's default.
        precision: ν, which divides the variance of a diffusion's flows. Infinity leaves no such noise.
    """

    model: Model
    simulator: str = "diffusion"
    step: float | None = None
    precision: float = 1.0

    def __post_init__(self) -> None:
        if self.simulator not in SIMULATORS:
            raise InputError(
                "model.simulator",
                f'"{self.simulator}" is not known.',
                choose_from(self.simulator, SIMULATORS),
            )
        if self.whole_people and self._has_white_noise():
            raise InputError(
                "model.simulator",
                f'"{self.simulator}" moves whole people, and cannot carry the white noise of model {self.model.name}.',
                'Use "diffusion" or "milstein", or set the size of the noise to 0.',
            )

    @cached_property
    def algebra(self) -> Algebra:
        return algebra_of(self.model)

    @cached_property
    def whole_people(self) -> bool:
        return SIMULATORS[self.simulator].whole_people

    @cached_property
    def longest_step(self) -> float:
        return float(self.step or SIMULATORS[self.simulator].step)

    @cached_property
    def remainder(self) -> int | None:
        """The compartment that starts with everyone who is not placed elsewhere."""
        unlisted = [row for row, name in enumerate(self.model.compartments) if name not in self.model.initial]
        return (0 if unlisted[0] == 0 else unlisted[-1]) if unlisted else None

    @cached_property
    def sharpening(self) -> float:
        """Euler's sub-steps keep the mean of a wait, but take this many days times that mean off its variance."""
        return self.longest_step if SIMULATORS[self.simulator].euler else 0.0

    def generation_time(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Each member's mean and variance, in days, as it is simulated."""
        _, mean, variance = self.algebra.generations(x, p)
        return mean, np.maximum(variance - self.sharpening * mean, 0.0)

    def reproduction(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Each member's Rt, and the daily growth rate to which that leads."""
        rt, mean, variance = self.algebra.generations(x, p)
        return rt, growth_rate(rt, mean, variance - self.sharpening * mean)

    def seed(self, population: float, p: Array) -> Array:
        """The compartments as `model.initial` gives them, scaled down if they would exceed the population."""
        model = self.model
        x = np.zeros((len(model.compartments), p.shape[1]))
        x[0] = population
        sizes = np.maximum(self.algebra.initial_sizes(x, p), 0.0)
        x[0] = 0.0
        if self.remainder is not None:
            sizes *= population / np.maximum(sizes.sum(axis=0), population)
        x[[model.compartments.index(name) for name in model.initial]] = np.rint(sizes) if self.whole_people else sizes
        if self.remainder is not None:
            x[self.remainder] = np.maximum(population - x.sum(axis=0), 0.0)
        return x

    def start(self, population: float, p: Array, stream: Stream) -> tuple[Array, Array]:
        """The compartments as the first day begins, and the flows since the epidemic's start, if that is earlier."""
        x = self.seed(population, p)
        if self.model.start is None:
            return x, np.zeros((len(self.model.transitions), p.shape[1]))
        return x, self.flow(x, p, stream, np.maximum(p[self.row_of(self.model.start)], 0.0))

    def advance(self, x: Array, p: Array, stream: Stream) -> Array:
        """A day of the model alone, in place, with no drift and no reports. Returns the flows."""
        self.transfer(x, p)
        return self.flow(x, p, stream)

    def transfer(self, x: Array, p: Array) -> None:
        """The day's transfers, in place."""
        for each in self.model.transfers:
            source, target = map(self.model.compartments.index, (each.source, each.target))
            moved = x[source] * np.clip(p[self.row_of(each.fraction)], 0.0, 1.0)
            moved = np.floor(moved + 0.5) if self.whole_people else moved
            x[source] -= moved
            x[target] += moved

    def flow(self, x: Array, p: Array, stream: Stream, span: Array | None = None) -> Array:
        """Transitions alone, in place, over each member's `span` of days, or else over one. Returns the flows."""
        advance, step, precision = self._compiled
        if isinstance(stream, SteeredStream) and SIMULATORS[self.simulator].steered_source:
            totals = stream.child("totals").normal(noise_count(self.algebra), x.shape[1])
            advance, p = (
                kernel(self.algebra, self.simulator, steered=True),
                np.vstack([p[: len(self.algebra.p)], totals]),
            )
        spans = None if span is None else np.broadcast_to(span, (1, x.shape[1])).astype(float)
        return advance(x, p, spans, stream.key, stream.first, step, precision)

    def row_of(self, name: str) -> int:
        """A parameter's or an input's row in `p`."""
        return (*self.model.parameters, *self.model.inputs).index(name)

    def __reduce__(self) -> tuple[type["Dynamics"], tuple[object, ...]]:
        """Leaves the kernel behind: each process loads its own."""
        return Dynamics, (self.model, self.simulator, self.step, self.precision)

    @cached_property
    def address(self) -> int:
        """Of the kernel, for `call_at`, with no span."""
        return address_of(self._compiled[0], np.empty((2, 2)), np.empty((2, 2)), None, 0, 0, 1.0, 1.0)

    @cached_property
    def _compiled(self) -> tuple[Kernel, float, float]:
        return kernel(self.algebra, self.simulator), self.longest_step, float(self.precision)

    def _has_white_noise(self) -> bool:
        specs, algebra = self.model.specs, self.algebra
        fixed = {algebra.names[name]: spec.value for name, spec in specs.items() if isinstance(spec, Fixed)}
        return any(not size.subs(fixed).is_zero for size in algebra.noise_sizes.values())


def with_imports(model: Model, per_day: float) -> Model:
    """Adds infections caught elsewhere, as the parameter `imports`, so that no epidemic dies out for good.

    They join the flow of each group's first infection, in proportion to the share of all people who are susceptible
    in it. Rt is unchanged. Where an input has that name, the parameter is `unseen_imports`.
    """
    name = "unseen_imports" if "imports" in model.inputs else "imports"
    infections = algebra_of(model).infections
    if not infections or name in model.parameters or math.isclose(per_day, 0.0):
        return model
    transitions, served = list(model.transitions), set[str | None]()
    for column in infections:
        if not {(each := transitions[column]).source, each.target} & served:
            share = f" * {each.source} / N" if each.source else ""
            transitions[column] = replace(each, rate=f"({each.rate}) + {name}{share}")
        served |= {each.source, each.target}
    return replace(model, transitions=tuple(transitions), parameters={**model.parameters, name: per_day})
