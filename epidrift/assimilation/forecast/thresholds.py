"""What a signal's paths say of its thresholds and its peak. Paths are (days, members)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.assimilation.quantiles import quantiles
from epidrift.models.arrays import Array


class Watched(NamedTuple):
    """A signal that is reported `weekly` is compared week by week, and any other day by day."""

    thresholds: Sequence[float]
    weekly: bool = False


class Peak(NamedTuple):
    """Of the highest value within the horizon: the quantiles of its size and of its days after the origin."""

    size: np.ndarray
    day: np.ndarray
    at_end: float  # the chance that it falls in the last week, so that the true peak may be later and higher


def watched_paths(forecast: Forecast, signal: str, weekly: bool) -> Array:
    """A week's value stands on its last day, with -inf on the others."""
    row = forecast.names.index(signal)
    if not weekly:
        return forecast.daily[row]
    paths = np.full(forecast.daily[row].shape, -np.inf)
    paths[6::7] = forecast.weekly[row]
    return paths


def exceedance(paths: Array, thresholds: Sequence[float]) -> Array:
    """(thresholds, days): the chance of having been above each, on some day up to then."""
    return (np.maximum.accumulate(paths) > np.array(thresholds, float)[:, None, None]).mean(axis=-1)


def peak(paths: Array) -> Peak:
    days = paths.argmax(axis=0) + 1.0
    return Peak(quantiles(paths.max(axis=0)), quantiles(days).round(), float((days > len(paths) - 7).mean()))
