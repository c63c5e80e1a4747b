"""How a peer's process answers the benchmark."""

import json
import os
import sys
from collections.abc import Callable
from functools import partial

from benchmarks.timing import timed


def serve(work: Callable[[int, int], float]) -> None:
    """Answers each line [size, seed] with a line [CPU seconds, answer], until the input ends."""
    if hasattr(os, "sched_setaffinity"):  # JAX sizes its pool of threads by this.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for line in sys.stdin:
        print(json.dumps(timed(partial(work, *json.loads(line)))), flush=True)
