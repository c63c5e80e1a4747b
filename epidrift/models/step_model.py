"""A model that is not compartmental, given as a plain step function."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.day import Day
from epidrift.models.state_space import Observed
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class StepModel:
    """x <- step(x) + N(0, process_covariance), observed as `observation` @ x + N(0, sd²).

    Attributes:
        step: Takes (variables, members), and returns them one step later.
        mean: (variables,), at the start.
        covariance: (variables, variables), at the start.
        observation: (signals, variables).
        sd: (signals,).
    """

    step: Callable[[Array], Array]
    mean: Array
    covariance: Array
    observation: Array
    sd: Array
    process_covariance: Array | None = None

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(f"x{row}" for row in range(len(self.mean)))

    def initial(self, members: int, day: Day, stream: Stream) -> Array:
        return self.mean[:, None] + square_root(self.covariance) @ stream.normal(len(self.mean), members)

    def advance(self, x: Array, day: Day, stream: Stream) -> Array:
        moved = np.ascontiguousarray(self.step(x.copy()), dtype=float)
        if self.process_covariance is None:
            return moved
        return moved + square_root(self.process_covariance) @ stream.normal(*x.shape)

    def observe(self, x: Array, day: Day) -> Observed:
        seen = day.seen
        sd = self.sd[seen]
        return Observed(
            self.observation[seen] @ x / sd[:, None], np.take(day.reports, seen) / sd, -np.log(sd).sum()
        )

    def log_likelihood(self, x: Array, day: Day) -> Array:
        predicted, reports, _ = self.observe(x, day)
        return -0.5 * (reports[:, None] - predicted) ** 2 - np.log(
            self.sd[day.seen, None] * math.sqrt(2 * math.pi)
        )

    def to_analysis(self, x: Array) -> Array:
        return x.copy()

    def from_analysis(self, z: Array, like: Array) -> Array:
        return z.copy()

    def summarise(self, x: Array, day: Day) -> Array:
        return x.copy()


def square_root(covariance: Array) -> Array:
    """The symmetric root, which exists for a singular covariance too."""
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
