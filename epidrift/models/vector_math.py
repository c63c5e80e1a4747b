"""Scalar functions without branches or library calls, so that the loops around them vectorise."""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

# NaN and infinity must survive, and sums must keep their order: of the fast-math flags, only these are safe.
OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
SUMMING: dict[str, Any] = {**OPTIONS, "fastmath": {"contract", "reassoc"}}  # for sums over members, in vector lanes

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ARTANH_SERIES = tuple(1 / k for k in range(3, 20, 2))
_SINE_SERIES = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(1, 18, 2))
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(k) for k in range(2, 14))


@intrinsic
def _bits_of(context: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(types.int64))

    return types.int64(types.float64), emit


@intrinsic
def _float_of(context: Any, bits: Any) -> Any:
    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(types.float64))

    return types.float64(types.int64), emit


@njit(**OPTIONS)
def aligned(size: int) -> np.ndarray:
    """An empty array that starts on a cache line, so that no vector of eight straddles two."""
    room = np.empty(size + 7)
    skip = -np.int64(room.ctypes.data) // 8 % 8
    return room[skip : skip + size]


@njit(forceinline=True, **OPTIONS)
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Three terms at a time, lowest first. Horner's rule would leave the processor waiting on each term in turn."""
    cube, last = x * x * x, len(coefficients) - 3
    total = coefficients[last] + x * (coefficients[last + 1] + x * coefficients[last + 2])
    for k in range(last - 3, -1, -3):
        total = total * cube + (coefficients[k] + x * (coefficients[k + 1] + x * coefficients[k + 2]))
    return total


@njit(forceinline=True, **OPTIONS)
def log(x: float) -> float:
    """The natural log of a positive, finite, normal number, from the series of artanh."""
    bits = _bits_of(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between 1/√2 and √2
    mantissa = _float_of(bits - (exponent << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return 2.0 * ratio * (1.0 + square * _polynomial(_ARTANH_SERIES, square)) + np.int32(exponent) * 0.6931471805599453


@njit(forceinline=True, **OPTIONS)
def log1p(x: float) -> float:
    """log(1 + x) for x > -1. The second term puts back what rounding 1 + x has lost."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@njit(forceinline=True, **OPTIONS)
def exp_and_expm1(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) - 1, each to full precision, for x up to 700. Anything below -700 counts as -700."""
    x = -700.0 if x < -700.0 else x
    shifted = x * 1.4426950408889634 + 1.5 * 2.0**52  # leaves x / log 2, rounded, in the low bits
    doublings = shifted - 1.5 * 2.0**52
    rest = (x - doublings * 0.6931471803691238) - doublings * 1.9082149292705877e-10
    series = rest + rest * rest * _polynomial(_EXPONENTIAL_SERIES, rest)
    scale = _float_of((_bits_of(shifted) + 1023) << 52)
    return scale * series + scale, scale * series + (scale - 1.0)


@njit(forceinline=True, **OPTIONS)
def random_bits(key: np.uint64, draw: int, member: int) -> np.uint64:
    """64 bits that depend on their arguments alone: SplitMix64 (Steele, Lea and Flood 2014), read by counter."""
    z = np.uint64(key) + _GOLDEN * ((np.uint64(draw) << np.uint64(32)) + np.uint64(member))
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@njit(forceinline=True, **OPTIONS)
def uniform(key: np.uint64, draw: int, member: int) -> float:
    """Strictly between 0 and 1."""
    mantissa = np.int64(random_bits(key, draw, member) >> np.uint64(12))
    return _float_of(mantissa | 0x3FF0000000000000) - (1.0 - 2.0**-53)


@njit(forceinline=True, **OPTIONS)
def scaled_normal(key: np.uint64, draw: int, member: int, variance: float) -> float:
    """`normal` times the root of `variance`, for the price of one square root."""
    bits = random_bits(key, draw, member)
    level = (np.int32(bits >> np.uint64(32)) + (2.0**31 + 0.5)) * 2.0**-32
    angle = (np.int32(bits) + 0.5) * (math.pi * 2.0**-32)
    return math.sqrt(-2.0 * variance * log(level)) * (angle * _polynomial(_SINE_SERIES, angle * angle))


@njit(forceinline=True, **OPTIONS)
def normal(key: np.uint64, draw: int, member: int) -> float:
    """Standard normal by Box-Muller, with 32 bits each for radius and angle: the tails end at 6.8 sd."""
    return scaled_normal(key, draw, member, 1.0)
