"""Binomial draws for a block of members at once, in loops that vectorise. Each depends on its own member alone.

Small means are drawn by inversion, and large ones by transformed rejection (BTRS: Hörmann 1993).
"""

import math

import numpy as np
from numba import njit

from epidrift.models.arrays import Array
from epidrift.models.vector_math import OPTIONS, aligned, exp_and_expm1, log, log1p, random_bits, uniform

BLOCK = 256  # the most members in one call
POISSON_TRIALS = 2.0**40  # Bin(n, m / n) is within m / n of Poisson(m) in total variation

_LARGE_MEAN = 20.0  # where the two methods cost the same; rejection is valid from 10
_LARGEST_TRIALS = 2.0**53
_MOST_TERMS = 120  # below _LARGE_MEAN, more successes have a chance under 1e-30
_TERMS_AT_ONCE = 8
_VECTOR = 8

# Rows of the workspace, at constant offsets so that the compiler can tell them apart.
_N, _P, _COUNT, _ODDS, _MASS, _LEVEL, _MODE, _OVER_K, _OVER_REST = range(0, 9 * BLOCK, BLOCK)
_QUEUE_N, _QUEUE_P, _QUEUE_LANE, _QUEUE_COUNT, _END = range(9 * BLOCK, 14 * BLOCK, BLOCK)


@njit(**OPTIONS)
def workspace() -> Array:
    w = aligned(_END)
    w[:] = 0.0
    return w


@njit(**OPTIONS)
def take(pool: Array, chances: Array, key: np.uint64, draw: int, first: int, w: Array) -> None:
    """In place: each of `chances` becomes Bin(pool, chance), and `pool` loses that many. NaN gives NaN."""
    lanes, small, large = len(pool), 0, 0
    key = random_bits(key, draw, 0)
    for i in range(lanes):
        n, p = np.floor(pool[i]), chances[i]
        p = 1.0 - p if p > 0.5 else p
        sound = (n > 0.0) & (n < _LARGEST_TRIALS) & (p > 0.0)
        n, p = n if sound else 0.0, p if sound else 0.0
        w[_N + i], w[_P + i], w[_COUNT + i] = n, p, 0.0
        small += sound & (n * p < _LARGE_MEAN)
        large += n * p >= _LARGE_MEAN
    if small:
        _invert(w, lanes, key, first)
    if large:
        _reject(w, lanes, key, first)
    for i in range(lanes):
        n, p = np.floor(pool[i]), chances[i]
        count = n - w[_COUNT + i] if p > 0.5 else w[_COUNT + i]
        count = count if n > 0.0 else 0.0
        count = count if (n < _LARGEST_TRIALS) & (p == p) else np.nan
        chances[i] = count
        pool[i] -= count


@njit(**OPTIONS)
def _invert(w: Array, lanes: int, key: np.uint64, first: int) -> None:
    """Takes the chances of 0, 1, 2 ... from a uniform level, and counts how many it outlasts."""
    for i in range(lanes):
        w[_MASS + i] = w[_N + i] * log1p(-w[_P + i])
    for i in range(lanes):
        w[_MASS + i] = exp_and_expm1(w[_MASS + i])[0]
    for i in range(lanes):
        n, p = w[_N + i], w[_P + i]
        w[_ODDS + i] = p / (1.0 - p)
        w[_LEVEL + i] = uniform(key, 0, first + i) - w[_MASS + i] if n * p < _LARGE_MEAN else -1.0
    for done in range(0, _MOST_TERMS, _TERMS_AT_ONCE):
        unfinished = 0
        for i in range(lanes):
            n, odds, mass, level, count = w[_N + i], w[_ODDS + i], w[_MASS + i], w[_LEVEL + i], w[_COUNT + i]
            for term in range(_TERMS_AT_ONCE):
                count = count + 1.0 if level > 0.0 else count
                mass *= (n + 1.0) * odds * (1.0 / (done + term + 1)) - odds  # (n - k) / (k + 1) times the odds
                level -= mass
            w[_MASS + i], w[_LEVEL + i], w[_COUNT + i] = mass, level, n if count > n else count
            unfinished += level > 0.0
        if not unfinished:
            return


@njit(**OPTIONS)
def _reject(w: Array, lanes: int, key: np.uint64, first: int) -> None:
    """Most first attempts fall where no test is needed. The rest queue for the test, and then for more attempts."""
    for i in range(lanes):
        n, p = w[_N + i], w[_P + i]
        count, _, sure = _attempt(n, p, key, 1, first + i)
        w[_COUNT + i] = (count if sure else -1.0) if n * p >= _LARGE_MEAN else w[_COUNT + i]
    waiting = np.uint64(0)  # unsigned, so that indexing need not allow for counting from the end
    for i in range(lanes):
        w[np.uint64(_QUEUE_LANE) + waiting] = i
        waiting += np.uint64(w[_COUNT + i] < 0.0)
    attempt = 0
    while waiting:
        attempt += 1
        queued, waiting = np.int64(waiting), np.uint64(0)
        for i in range(queued):
            lane = np.int64(w[_QUEUE_LANE + i])
            w[_QUEUE_N + i], w[_QUEUE_P + i] = w[np.uint64(_N + lane)], w[np.uint64(_P + lane)]
        # Whole vectors: the stale entries that fill the last one cost less than a scalar remainder would.
        _test(w, (queued + _VECTOR - 1) // _VECTOR * _VECTOR, key, attempt, first)
        for i in range(queued):
            place, count = w[_QUEUE_LANE + i], w[_QUEUE_COUNT + i]
            w[np.uint64(_COUNT + np.int64(place))] = count
            w[np.uint64(_QUEUE_LANE) + waiting] = place
            waiting += np.uint64(count < 0.0)


@njit(forceinline=True, **OPTIONS)
def _attempt(n: float, p: float, key: np.uint64, attempt: int, member: int) -> tuple[float, float, bool]:
    """For p <= ½: a count, the height that its mass must reach beside the mode's, and whether it is sure to."""
    u, v = uniform(key, 2 * attempt, member) - 0.5, uniform(key, 2 * attempt + 1, member)
    sd = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    reach = 1.0 / (0.5 - abs(u))
    count = np.floor((2.0 * a * reach + b) * u + n * p + 0.5)
    height = v * (2.83 * b + 5.1) * sd / (b * (a * reach * reach + b))
    return count, height, (abs(u) <= 0.43) & (v * b <= 0.92 * b - 4.2)


@njit(forceinline=True, **OPTIONS)
def _test(w: Array, queued: int, key: np.uint64, attempt: int, first: int) -> None:
    """Leaves each queued member's count, or -1. The masses come from Stirling's series for the four factorials.

    Short loops let the processor overlap many members, where one long one would keep it waiting.
    """
    for i in range(queued):
        member = first + np.int32(w[_QUEUE_LANE + i])
        w[_QUEUE_COUNT + i], w[_LEVEL + i], _ = _attempt(w[_QUEUE_N + i], w[_QUEUE_P + i], key, attempt, member)
    for i in range(queued):
        n, p, k = w[_QUEUE_N + i], w[_QUEUE_P + i], w[_QUEUE_COUNT + i]
        mode = np.floor((n + 1.0) * p)
        over_k, over_rest = 1.0 / (k + 1.0), 1.0 / (n - k + 1.0)
        over_both = 1.0 / ((mode + 1.0) * (n - mode + 1.0))
        at_mode = _stirling(over_both * (n - mode + 1.0)) + _stirling(over_both * (mode + 1.0))
        w[_MASS + i] = at_mode - _stirling(over_k) - _stirling(over_rest)
        w[_OVER_K + i], w[_OVER_REST + i], w[_MODE + i] = over_k, over_rest, mode
        w[_ODDS + i] = p / (1.0 - p) * (n - k + 1.0) * over_k
    for i in range(queued):
        mode = w[_MODE + i]
        w[_MASS + i] += (mode + 0.5) * log((mode + 1.0) * w[_OVER_K + i])
    for i in range(queued):
        mode = w[_MODE + i]
        w[_MASS + i] += (w[_QUEUE_N + i] - mode + 0.5) * log1p((w[_QUEUE_COUNT + i] - mode) * w[_OVER_REST + i])
    for i in range(queued):
        w[_MASS + i] += (w[_QUEUE_COUNT + i] - w[_MODE + i]) * log(w[_ODDS + i])
    for i in range(queued):
        k = w[_QUEUE_COUNT + i]
        w[_QUEUE_COUNT + i] = k if (k >= 0.0) & (k <= w[_QUEUE_N + i]) & (log(w[_LEVEL + i]) <= w[_MASS + i]) else -1.0


@njit(forceinline=True, **OPTIONS)
def _stirling(reciprocal: float) -> float:
    """What Stirling's formula leaves out of log Γ(z), from 1 / z."""
    square = reciprocal * reciprocal
    return reciprocal * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
