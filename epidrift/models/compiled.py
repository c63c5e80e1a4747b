"""The compiled loops behind `System`. They are driven by small tables, so one compilation serves every model.

States `x` are (rows, members), and are changed in place.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from epidrift.models.arrays import Array
from epidrift.models.vector_math import OPTIONS, exp_and_expm1, log, log1p

Rows = NDArray[np.int64]

FREE_LIMIT = 40.0  # on the free scale: far beyond any epidemic's rates, and far below overflow
_LARGEST_LOG_COUNT = 60.0
_SMALLEST_RT = 0.02  # below it, the pull towards the threshold grows no stronger


@njit(forceinline=True, **OPTIONS)
def _exp(z: float, limit: float) -> float:
    return exp_and_expm1(limit if z > limit else z)[0]


@njit(**OPTIONS)
def natural_values(free: Array, table: Array) -> Array:
    """A row for each of `table`'s (row of `free`, low, high). A row of -1 is the constant `low`."""
    values = np.empty((len(table), free.shape[1]))
    for k in range(len(table)):
        row, low, high, out = int(table[k, 0]), table[k, 1], table[k, 2], values[k]
        if row < 0:
            for i in range(len(out)):
                out[i] = low
            continue
        z = free[row]
        if low == -math.inf:
            for i in range(len(out)):
                out[i] = z[i] if high == math.inf else high - _exp(-z[i], FREE_LIMIT)
        elif high == math.inf:
            for i in range(len(out)):
                out[i] = low + _exp(z[i], FREE_LIMIT)
        else:
            for i in range(len(out)):
                out[i] = low + (high - low) / (1.0 + _exp(-z[i], 700.0))
    return values


@njit(**OPTIONS)
def drift(x: Array, row: int, pull: float, anchor: float, sd: float, shocks: Array, shock: int) -> None:
    for i in range(x.shape[1]):
        x[row, i] += sd * shocks[shock, i] - pull * (x[row, i] - anchor)


@njit(**OPTIONS)
def drift_to_threshold(z: Array, pull: float, rt: Array, sd: float, shocks: Array) -> None:
    for i in range(len(z)):
        z[i] += sd * shocks[i] - pull * log(rt[i] if rt[i] > _SMALLEST_RT else _SMALLEST_RT)


@njit(**OPTIONS)
def jolt(x: Array, rows: Rows, source: int, sd: float, seeds: float, shocks: Array, whole: bool) -> None:
    """Scales `rows` plus `seeds` by exp(sd × shock), with people from the row `source` (-1: from outside)."""
    factor = np.empty(len(shocks))
    for i in range(len(factor)):
        factor[i] = _exp(sd * shocks[i], 700.0)
    pool = x[source] if source >= 0 else np.full(len(factor), np.inf)
    for row in rows:
        people = x[row]
        for i in range(len(factor)):
            moved = (people[i] + seeds) * factor[i] - people[i]
            moved = np.rint(moved) if whole else moved
            moved = pool[i] if pool[i] < moved else moved
            people[i] += moved
            pool[i] -= moved


@njit(**OPTIONS)
def _weighted_total(out: Array, rows: Array, weights: Array) -> None:
    """Σ weight × row, cut at zero. It takes one pass for each weight that is not zero."""
    last, begun = 0, False
    for k in range(len(weights)):
        last = k if weights[k] != 0.0 else last
    for k in range(last + 1):
        if weights[k] != 0.0 or k == last:
            weight, row, least = weights[k], rows[k], 0.0 if k == last else -math.inf
            for i in range(len(out)):
                total = weight * row[i] + (out[i] if begun else 0.0)
                out[i] = least if total < least else total
            begun = True


@njit(**OPTIONS)
def report(x: Array, flows: Array, p: Array, weights: Array, chains: Array, today: Array) -> None:
    """Counts the infections, then passes each signal's Σ weight × row through its delay and into its expected report.

    `weights` and `chains` have a row for the infections, then one for each signal. A chain is: whether it counts flows,
    the row to fill, the stages before it, the share of a stage that passes, and the ascertainment's row in `p`.
    `today` is each signal's weekday factor, then whether it adds to yesterday's interval.
    """
    _weighted_total(x[int(chains[0, 1])], flows, weights[0])
    passed = np.empty(x.shape[1])
    for k in range(1, len(chains)):
        expected, passing = int(chains[k, 1]), chains[k, 3]
        if chains[k, 0]:
            _weighted_total(passed, flows, weights[k])
        else:
            _weighted_total(passed, x, weights[k])
        for stage in range(expected - int(chains[k, 2]), expected):
            waiting = x[stage]
            for i in range(len(passed)):
                held = waiting[i] + passed[i]
                passed[i] = passing * held
                waiting[i] = held - passed[i]
        total, share, factor = x[expected], p[int(chains[k, 4])], today[0, k - 1]
        adds = chains[k, 0] and today[1, k - 1]
        for i in range(len(passed)):
            total[i] = passed[i] * share[i] * factor + (total[i] if adds else 0.0)


@njit(**OPTIONS)
def to_logs(x: Array, counts: int) -> Array:
    """A copy, with log(1 + x) in the first `counts` rows."""
    z = x.copy()
    flat = z.reshape(-1)
    for i in range(counts * x.shape[1]):
        flat[i] = log1p(0.0 if flat[i] < 0.0 else flat[i]) + 0.0 * flat[i]  # The last term keeps a NaN.
    return z


@njit(**OPTIONS)
def to_counts(z: Array, counts: int, logs: bool, like: Array, conserved: int) -> Array:
    """A copy, with the first `counts` rows as people, and the first `conserved` scaled to their sum in `like`."""
    x = np.empty(z.shape)
    given, flat, people = z.reshape(-1), x.reshape(-1), counts * z.shape[1]
    if logs:
        for i in range(people):
            count = exp_and_expm1(_LARGEST_LOG_COUNT if given[i] > _LARGEST_LOG_COUNT else given[i])[1]
            flat[i] = 0.0 if count < 0.0 else count
    else:
        for i in range(people):
            flat[i] = 0.0 if given[i] < 0.0 else given[i]
    for row in range(counts, len(z)):
        for i in range(z.shape[1]):
            x[row, i] = z[row, i]
    wanted, found = np.zeros(z.shape[1]), np.zeros(z.shape[1])
    for row in range(conserved):
        for i in range(z.shape[1]):
            wanted[i] += like[row, i]
            found[i] += x[row, i]
    for i in range(z.shape[1]):
        wanted[i] /= found[i]
    for row in range(conserved):
        for i in range(z.shape[1]):
            x[row, i] *= wanted[i]
    return x


@njit(**OPTIONS)
def stabilised_means(mean: Array, size: float) -> Array:
    """The expected value of 2√k asinh √((y + 3/8) / k), for negative binomial y of each mean and size k.

    The transform of the mean is not the mean of the transform. The two corrections remove the difference for
    large counts and for small ones.
    """
    out, flat = np.empty(mean.size), mean.ravel()
    scale, shrink = 2.0 * math.sqrt(size), math.exp(-0.5 / size)
    for i in range(len(out)):
        square = (flat[i] * shrink + 0.125 + 0.25 * _exp(-flat[i], 0.0)) * (1.0 / size)
        out[i] = 0.5 * scale * log1p(2.0 * (square + math.sqrt(square * (1.0 + square)))) + 0.0 * square
    return out.reshape(mean.shape)


@njit(**OPTIONS)
def negative_binomial_scores(mean: Array, report: float, size: float, ways: float) -> Array:
    """The log-density of one report under each mean, given the log of its binomial coefficient."""
    out = np.empty(len(mean))
    for i in range(len(out)):
        out[i] = ways - size * log1p(mean[i] * (1.0 / size)) + 0.0 * mean[i]  # The last term keeps a NaN.
    if report != 0.0:
        for i in range(len(out)):
            share = mean[i] / (mean[i] + size)
            out[i] += report * log(share) if share > 1e-300 else -math.inf
    return out
