"""Where a fit does its heavy work, shows its progress, and keeps what it would need to resume."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

Job = TypeVar("Job")
Result = TypeVar("Result")
Saved = Mapping[str, NDArray[Any]]


class Runner:
    """Works in this process, in silence, and keeps nothing. The refit flow's runner uses Dask and the disk."""

    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """Results in the order of `jobs`. Both must pickle, and `function` must be pure."""
        return [function(job) for job in jobs]

    def report(self, done: float, status: str) -> None:
        """The share of the work that is done, from 0 to 1, and a few words on it."""

    def save(self, key: str, arrays: Saved) -> None:
        """Keep arrays until the fit is stored. `key` is a plain word."""

    def load(self, key: str) -> Saved | None:
        """What an interrupted run of the very same fit saved."""
        return None
