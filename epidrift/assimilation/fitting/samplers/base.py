"""What a sampler is given, and what it must do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

# All that a group of chains carries from round to round. It holds at least `z` (dimensions, chains) and
# `log_density` (chains,).
State = Mapping[str, NDArray[Any]]


class Density(Protocol):
    def __call__(self, z: Array, stream: Stream | None = None, /) -> Array:
        """The log-density (points,) at `z` (dimensions, points), on an unbounded scale. It may be -inf or NaN.

        One that is estimated by simulation draws from `stream`. Without it, it repeats the same draws.
        """


@dataclass(frozen=True)
class Round:
    """Attributes:
    z: (kept steps, dimensions, chains).
    log_density: (kept steps, chains).
    acceptance: The share of proposals that were taken.
    """

    state: State
    z: Array
    log_density: Array
    acceptance: float
    evaluations: int


class Sampler(Protocol):
    """Moves one group of chains. Groups are independent, and each is a job for a worker. Methods are pure."""

    def begin(self, density: Density, centre: Array, root: Array, stream: Stream) -> State:
        """Chains scattered about `centre` (dimensions,), where the covariance is roughly `root` @ `root`.T."""

    def advance(self, density: Density, state: State, steps: int, thin: int, stream: Stream) -> Round:
        """Take `steps` steps, a multiple of `thin`, and keep every `thin`-th. Any adaptation must die away."""
