"""Binomial draws for a tile of members at once. Each depends on its own member alone.

Small means are drawn by inversion, and large ones by transformed rejection (BTRS: Hörmann 1993). The work is cut into
short passes, which let the processor overlap many lanes where one long pass would keep it waiting.
"""

import math

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.native import inlined, native
from epidrift.models.native.draws import random_bits, uniform, uniform_pair
from epidrift.models.native.lanes import WIDTH, Lanes, any_of, bits_as, lane_numbers, where
from epidrift.models.native.rows import load, store
from epidrift.models.native.vector_math import exp_and_expm1, log, log1p

TILE = 512  # the most members in one call
POISSON_TRIALS = 2.0**40  # Bin(n, m / n) is within m / n of Poisson(m) in total variation

_LARGE_MEAN = 40.0  # where the two methods cost the same; rejection is valid from 10
_LARGEST_TRIALS = 2.0**53
_TERMS_AT_ONCE = 8
_WHOLE, _WHOLE_BITS = 2.0**52, 0x433 << 52  # a small whole number added to the one is added to the other
_SHARES = 1 / np.arange(1.0, 145)  # below _LARGE_MEAN, more successes than these have a chance under 1e-30

# The rows of the workspace.
_N, _P, _ODDS, _MASS, _LEVEL, _COUNT = range(6)
_QUEUE_N, _QUEUE_P, _QUEUE_PLACE, _QUEUE_COUNT, _HEIGHT, _LOG_MASS, _RATIO, _MODE, _OVER_K, _OVER_REST = range(6, 16)


@native
def workspace() -> Array:
    return np.zeros((_OVER_REST + 1, TILE))


@native
def take(pool: Array, chances: Array, log_stays: Array, key: int, draw: int, first: int, w: Array) -> None:
    """In place: each of `chances` becomes Bin(pool, chance), and `pool` loses that many. NaN gives NaN.

    `log_stays` is log(1 - chance), which callers know already. `pool` is a whole number of sets of lanes.
    """
    own_key, large = bits_as(random_bits(key, draw, 0, np.uint64(0)), np.int64), False
    for low in range(0, len(pool), WIDTH):
        n, p, log_stay = np.floor(load(pool, 0, low)), load(chances, 0, low), load(log_stays, 0, low)
        if any_of(p > 0.5):
            p, log_stay = min(p, 1.0 - p), where(p > 0.5, log(p), log_stay)
        n = where((n > 0.0) & (n < _LARGEST_TRIALS) & (p > 0.0), n, 0.0)
        small, mass, level = (n > 0.0) & (n * p < _LARGE_MEAN), 0.0, -1.0
        if any_of(n * p < _LARGE_MEAN):
            mass = where(small, exp_and_expm1(n * log_stay)[0], 0.0)
            level = where(small, uniform(own_key, 0, first + low, lane_numbers(WIDTH)) - mass, -1.0)
        large |= any_of(n * p >= _LARGE_MEAN)
        store(w, _N, low, n)
        store(w, _P, low, p)
        store(w, _ODDS, low, p / (1.0 - p))
        store(w, _MASS, low, mass)
        store(w, _LEVEL, low, level)
    if large:
        _reject(w, len(pool), own_key, first)
    for low in range(0, len(pool), WIDTH):
        count = _outlasted(load(w, _N, low), load(w, _ODDS, low), load(w, _MASS, low), load(w, _LEVEL, low))
        if large:
            count += load(w, _COUNT, low)
        people, p = load(pool, 0, low), load(chances, 0, low)
        count = where(p > 0.5, max(np.floor(people), 0.0) - count, count)
        count = where((people < _LARGEST_TRIALS) & (p == p), count, np.nan)
        store(chances, 0, low, count)
        store(pool, 0, low, people - count)


@inlined
def _outlasted(n: Lanes, odds: Lanes, mass: Lanes, level: Lanes) -> Lanes:
    """Takes the chances of 1, 2, 3 ... from what the chance of 0 has left of a uniform level, while any is left."""
    count, done, reach = bits_as(n, np.int64) & 0 | _WHOLE_BITS, 0, (n + 1.0) * odds
    while any_of(level > 0.0) and done < len(_SHARES):
        for term in range(_TERMS_AT_ONCE):
            count = where(level > 0.0, count + 1, count)
            mass *= reach * _SHARES[np.uint64(done + term)] - odds  # (n - k) / (k + 1) times the odds
            level -= mass
        done += _TERMS_AT_ONCE
    return min(bits_as(count, np.float64) - _WHOLE, n)


@native
def _reject(w: Array, members: int, key: int, first: int) -> None:
    """Most first attempts fall where no test is needed. The rest queue for the test, and then for more attempts."""
    for low in range(0, members, WIDTH):
        n, p = load(w, _N, low), load(w, _P, low)
        count, _, sure = _attempt(n, p, key, 1, first + low, lane_numbers(WIDTH))
        store(w, _COUNT, low, where(n * p >= _LARGE_MEAN, where(sure, count, -1.0), 0.0))
    waiting = np.uint64(0)  # unsigned, so that indexing need not allow for counting from the end
    for place in range(members):
        w[_QUEUE_PLACE, waiting] = place
        waiting += np.uint64(w[_COUNT, place] < 0.0)
    attempt = 0
    while waiting:
        attempt += 1
        queued, waiting = bits_as(waiting, np.int64), np.uint64(0)
        for i in range(queued):
            at = np.uint64(np.int64(w[_QUEUE_PLACE, i]))
            w[_QUEUE_N, i], w[_QUEUE_P, i] = w[_N, at], w[_P, at]
        _test(w, queued, key, attempt, first)
        for i in range(queued):
            kept, count = w[_QUEUE_PLACE, i], w[_QUEUE_COUNT, i]
            w[_COUNT, np.uint64(np.int64(kept))] = count
            w[_QUEUE_PLACE, waiting] = kept
            waiting += np.uint64(count < 0.0)


@inlined
def _attempt(n: Lanes, p: Lanes, key: int, attempt: int, first: int, places: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """For p <= ½: a count, the height that its mass must reach beside the mode's, and whether it is sure to."""
    u, v = uniform_pair(key, attempt, first, places)
    u, sd = u - 0.5, math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    reach = 1.0 / (0.5 - abs(u))
    count = np.floor((2.0 * a * reach + b) * u + n * p + 0.5)
    height = v * (2.83 * b + 5.1) * sd / (b * (a * reach * reach + b))
    return count, height, (abs(u) <= 0.43) & (v * b <= 0.92 * b - 4.2)


@inlined
def _test(w: Array, queued: int, key: int, attempt: int, first: int) -> None:
    """Leaves each queued member's count, or -1. The masses come from Stirling's series for the four factorials.

    Stale entries fill the last lanes.
    """
    for low in range(0, queued, WIDTH):
        places = bits_as(load(w, _QUEUE_PLACE, low) + _WHOLE, np.uint64) - _WHOLE_BITS
        k, height, _ = _attempt(load(w, _QUEUE_N, low), load(w, _QUEUE_P, low), key, attempt, first, places)
        store(w, _QUEUE_COUNT, low, k)
        store(w, _HEIGHT, low, height)
    for low in range(0, queued, WIDTH):
        n, p, k = load(w, _QUEUE_N, low), load(w, _QUEUE_P, low), load(w, _QUEUE_COUNT, low)
        mode = np.floor((n + 1.0) * p)
        over_product = 1.0 / ((k + 1.0) * (n - k + 1.0))
        over_k, over_rest = over_product * (n - k + 1.0), over_product * (k + 1.0)
        over_both = 1.0 / ((mode + 1.0) * (n - mode + 1.0))
        at_mode = _stirling(over_both * (n - mode + 1.0)) + _stirling(over_both * (mode + 1.0))
        store(w, _LOG_MASS, low, at_mode - _stirling(over_k) - _stirling(over_rest))
        store(w, _OVER_K, low, over_k)
        store(w, _OVER_REST, low, over_rest)
        store(w, _MODE, low, mode)
        store(w, _RATIO, low, p / (1.0 - p) * (n - k + 1.0) * over_k)
    for low in range(0, queued, WIDTH):
        n, k, mode = load(w, _QUEUE_N, low), load(w, _QUEUE_COUNT, low), load(w, _MODE, low)
        mass = load(w, _LOG_MASS, low) + (mode + 0.5) * log((mode + 1.0) * load(w, _OVER_K, low))
        store(w, _LOG_MASS, low, mass + (n - mode + 0.5) * log1p((k - mode) * load(w, _OVER_REST, low)))
    for low in range(0, queued, WIDTH):
        n, k = load(w, _QUEUE_N, low), load(w, _QUEUE_COUNT, low)
        mass = load(w, _LOG_MASS, low) + (k - load(w, _MODE, low)) * log(load(w, _RATIO, low))
        store(w, _QUEUE_COUNT, low, where((k >= 0.0) & (k <= n) & (log(load(w, _HEIGHT, low)) <= mass), k, -1.0))


@inlined
def _stirling(reciprocal: Lanes) -> Lanes:
    """What Stirling's formula leaves out of log Γ(z), from 1 / z."""
    square = reciprocal * reciprocal
    return reciprocal * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
