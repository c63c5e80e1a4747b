"""Times a day of each simulator on one core: the fastest of many repeats, which a busy machine disturbs least."""

from collections.abc import Callable
from functools import partial
from timeit import repeat

import numpy as np

from epidrift import CATALOGUE, Dynamics, Stream

MEMBERS = 2048
SIZES = np.tile([[9e5], [1e3], [1e3], [1e4]], MEMBERS)  # about 960 events a day
RATES = np.tile([[0.3], [0.3], [0.25], [1.0], [0.01]], MEMBERS)


def nanoseconds(work: Callable[[], object], repeats: int) -> float:
    return 1e9 * min(repeat(work, number=1, repeat=repeats)) / MEMBERS


def one_day(dynamics: Dynamics) -> None:
    dynamics.advance(SIZES.copy(), RATES, Stream(1))


if __name__ == "__main__":
    for simulator in ("ode", "diffusion", "milstein", "binomial", "exact"):
        cost = nanoseconds(partial(one_day, Dynamics(CATALOGUE["seirs"], simulator)), repeats=100)
        print(f"seirs, {simulator}: {cost:,.0f} ns a member and day")
    print(f"normal: {nanoseconds(partial(Stream(1).normal, 10, MEMBERS), repeats=200) / 10:.1f} ns a draw")
