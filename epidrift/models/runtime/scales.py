"""Between a state's own scale and the unbounded one on which linear updates are made."""

import math

import numpy as np
from numpy.typing import NDArray

from epidrift.models.arrays import Array
from epidrift.models.simd import inlined, native
from epidrift.models.simd.lanes import WIDE, any_of, where, zeros
from epidrift.models.simd.rows import load_within, store_within
from epidrift.models.simd.vector_math import exp_and_expm1, log1p

_LARGEST_LOG_COUNT = 60.0
_ROUNDING = 1e-14


@native
def to_logs(x: Array, counts: int) -> Array:
    """A copy, in which each of the first rows, the `counts`, is log(1 + count)."""
    z = np.empty(x.shape)
    for row in range(len(x)):
        for low in range(0, x.shape[1], WIDE):
            given = load_within(x, row, low)
            # The last term keeps a NaN.
            store_within(z, row, low, log1p(max(given, 0.0)) + 0.0 * given if row < counts else given)
    return z


@native
def to_states(z: Array, like: Array, counts: int, groups: NDArray[np.int64], logs: bool) -> Array:
    """A copy, in which the `counts` are people again, and each group's rows sum as in `like`.

    A line of `groups` lists one group's rows, and is filled up with -1.
    """
    x = np.empty(z.shape)
    for row in range(len(z)):
        if row < counts and logs:
            for low in range(0, z.shape[1], WIDE):
                people = exp_and_expm1(min(load_within(z, row, low), _LARGEST_LOG_COUNT))[1]
                store_within(x, row, low, max(people, 0.0))
        else:
            least = 0.0 if row < counts else -math.inf
            for i in range(z.shape[1]):
                x[row, i] = least if z[row, i] < least else z[row, i]
    for group in groups:
        _conserve(x, like, group[: (group >= 0).sum()])
    return x


@inlined
def _conserve(x: Array, like: Array, rows: NDArray[np.int64]) -> None:
    for low in range(0, x.shape[1], WIDE):
        wanted = found = zeros(WIDE)
        for row in rows:
            wanted, found = wanted + load_within(like, row, low), found + load_within(x, row, low)
        astray = abs(found - wanted) > _ROUNDING * wanted
        if any_of(astray):
            scale = where(astray, wanted / found, 1.0)
            for row in rows:
                scaled = load_within(x, row, low) * scale
                store_within(x, row, low, where(found == 0.0, load_within(like, row, low), scaled))
