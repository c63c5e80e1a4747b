"""Measles in Consett, 1948, with the best parameters of the pomp course (King, Ionides and others). Rates are daily."""

import json
import os
import sys
from collections.abc import Callable
from functools import partial

from benchmarks.timing import timed

# fmt: off
CASES = (
    0, 0, 2, 0, 3, 0, 1, 0, 2, 4, 2, 4, 7, 34, 35, 22, 18, 75, 43, 47, 44,
    63, 49, 17, 19, 16, 1, 2, 0, 1, 1, 1, 1, 1, 4, 1, 0, 1, 0, 0, 0, 0,
)
# fmt: on
BETA, GAMMA, REPORTED, SIZE = 3.629251 / 7, 2 / 7, 0.0556942, 10.0
POPULATION, SUSCEPTIBLE = 38_000, 23_277


def serve(log_likelihood: Callable[[int, int], float]) -> None:
    """Answers each line [particles, seed] with a line [CPU seconds, log-likelihood], until the input ends."""
    if hasattr(os, "sched_setaffinity"):  # JAX sizes its pool of threads by this.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for line in sys.stdin:
        print(json.dumps(timed(partial(log_likelihood, *json.loads(line)))), flush=True)
