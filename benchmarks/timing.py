"""Times work on one core. Peers' environments import this too, so it needs the standard library alone."""

import time
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

Answer = TypeVar("Answer")


class Timed(NamedTuple, Generic[Answer]):
    seconds: float
    answer: Answer


def timed(work: Callable[[], Answer]) -> Timed[Answer]:
    """In CPU time, over all the threads of this process."""
    start = time.process_time()
    answer = work()
    return Timed(time.process_time() - start, answer)


def race(sides: Sequence[Callable[[], Answer]], rounds: int, least: float = 0.1) -> list[Timed[Answer]]:
    """Each side's fastest run, which leaves out compiling. Sides take turns, each of at least `least` seconds."""
    best = [timed(side) for side in sides]
    for _ in range(rounds):
        for index, side in enumerate(sides):
            end = time.process_time() + least
            while time.process_time() < end:
                best[index] = min(best[index], timed(side), key=lambda run: run.seconds)
    return best
