"""Running summaries of (weeks, locations) arrays. Each week's looks only backwards, and NaN is left out."""

import numpy as np
from scipy import ndimage, signal

from epidrift.models.arrays import Array


def lagged(values: Array, weeks: int) -> Array:
    earlier = np.full(values.shape, np.nan)
    earlier[weeks:] = values[: max(len(values) - weeks, 0)]
    return earlier


def leading(values: Array, weeks: int) -> Array:
    """What came `weeks` later. This alone looks ahead: it is for targets."""
    return lagged(values[::-1], weeks)[::-1]


def change(values: Array, weeks: int = 1) -> Array:
    return values - lagged(values, weeks)


def ratio(above: Array, below: Array) -> Array:
    """NaN where `below` is not positive."""
    return above / np.where(below > 0, below, np.nan)


def fading_sum(values: Array, memory: float) -> Array:
    """Each week that passes multiplies a value's part by `memory`."""
    return signal.lfilter([1.0], [1.0, -memory], np.nan_to_num(values), axis=0)


def fading_mean(values: Array, memory: float) -> Array:
    return ratio(fading_sum(values, memory), fading_sum(np.isfinite(values).astype(float), memory))


def highest(values: Array, weeks: int) -> Array:
    """Of the last `weeks`."""
    known = np.where(np.isnan(values), -np.inf, values)
    top = ndimage.maximum_filter1d(known, weeks, axis=0, mode="nearest", origin=(weeks - 1) // 2)
    return np.where(np.isfinite(top), top, np.nan)


def lowest(values: Array, weeks: int) -> Array:
    return -highest(-values, weeks)


def since(happened: np.ndarray) -> Array:
    """The weeks since it last did; NaN before the first time."""
    weeks = np.arange(len(happened), dtype=float).reshape(-1, *[1] * (happened.ndim - 1))
    return weeks - np.fmax.accumulate(np.where(happened, weeks, np.nan), axis=0)


def mean_of(values: Array, weights: np.ndarray | float = 1.0, axis: int = 1) -> Array:
    """By default over locations. The axis is kept."""
    weights = np.where(np.isnan(values + weights), 0.0, weights)
    return ratio((np.nan_to_num(values) * weights).sum(axis, keepdims=True), weights.sum(axis, keepdims=True))


def correlation(first: Array, second: Array, memory: float, doubt: float = 0.0) -> Array:
    """About zero, and fading. It is shrunk as if `doubt` more weeks had shown none."""
    both = 0 * (first + second)
    xy, xx, yy, weeks = (fading_sum(each + both, memory) for each in (first * second, first**2, second**2, 1.0))
    return ratio(xy * weeks, np.sqrt(xx * yy) * (weeks + doubt))
