"""Between a state's own scale and the unbounded one on which linear updates are made."""

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.compiled.plan import CONSERVED, COUNTS, LOG_SCALE, fact
from epidrift.models.native import native
from epidrift.models.native.lanes import WIDE, any_of, where, zeros
from epidrift.models.native.rows import load_within, store_within
from epidrift.models.native.vector_math import exp_and_expm1, log1p

_LARGEST_LOG_COUNT = 60.0
_ROUNDING = 1e-14


@native
def to_logs(x: Array, plan: Array) -> Array:
    """A copy, in which each count is log(1 + count)."""
    z, counts = np.empty(x.shape), fact(plan, COUNTS)
    for row in range(len(x)):
        for low in range(0, x.shape[1], WIDE):
            given = load_within(x, row, low)
            # The last term keeps a NaN.
            store_within(z, row, low, log1p(max(given, 0.0)) + 0.0 * given if row < counts else given)
    return z


@native
def to_states(z: Array, gains: Array, increments: Array, like: Array, plan: Array, x: Array) -> None:
    """Fills `x` from z + gains @ increments: counts are people again, and the conserved rows sum as in `like`."""
    conserved, counts, logs = fact(plan, CONSERVED), fact(plan, COUNTS), fact(plan, LOG_SCALE)
    for low in range(0, z.shape[1], WIDE):
        wanted = found = zeros(WIDE)
        for row in range(len(z)):
            value = load_within(z, row, low)
            for k in range(len(increments)):
                value += gains[row, k] * load_within(increments, k, low)
            if row < counts:
                value = max(exp_and_expm1(min(value, _LARGEST_LOG_COUNT))[1] if logs else value, 0.0)
            if row < conserved:
                wanted, found = wanted + load_within(like, row, low), found + value
            store_within(x, row, low, value)
        # A linear update keeps the sum by itself, unless a count was cut at zero.
        astray = abs(found - wanted) > _ROUNDING * wanted
        if any_of(astray):
            scale = where(astray, wanted / found, 1.0)
            for row in range(conserved):
                store_within(x, row, low, load_within(x, row, low) * scale)
