"""A total's forecast: the sum of its parts' paths, member by member."""

from dataclasses import dataclass, replace

import numpy as np

from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.models.arrays import Array


@dataclass(frozen=True)
class PartialSum:
    """Of some of a total's parts. Arrays are (names, ...), each part's times its weight.

    They are sums of single-precision numbers held in extended precision. That is exact, so the order in which
    workers finish changes no bit.
    """

    like: Forecast
    daily: np.ndarray
    far: np.ndarray
    weights: np.ndarray
    count: int = 1

    @classmethod
    def of(cls, forecast: Forecast, far: Array, populations: Array, infections: float) -> "PartialSum":
        """A rate, a share or an index is weighted by its signal's population, and Rt by the new `infections`."""
        weights = np.append(np.where(_is_count(forecast)[:-1], 1.0, populations), infections)[:, None, None]
        daily, weekly, sizes = (
            each.astype(np.float32).astype(np.longdouble)
            for each in (forecast.daily * weights, far * weights[:-1], weights)
        )
        return cls(replace(forecast, daily=np.empty((0, 0, 0))), daily, weekly, sizes)

    def __add__(self, other: "PartialSum") -> "PartialSum":
        sums = self.daily + other.daily, self.far + other.far, self.weights + other.weights
        return PartialSum(self.like, *sums, self.count + other.count)

    def whole(self) -> tuple[Forecast, Array]:
        divisors = np.where(_is_count(self.like)[:, None, None], 1.0, self.weights)
        return replace(self.like, daily=(self.daily / divisors).astype(float)), (self.far / divisors[:-1]).astype(float)


def reconciling_factors(summed: Array, own: Array) -> Array:
    """What to multiply the parts' (weeks, members) paths by, given their sum and the whole's `own` forecast.

    Each summed path keeps its rank, and moves halfway on logs to the whole's own path of that rank.
    """
    ranks = summed.argsort(axis=1, kind="stable").argsort(axis=1)
    tiny = 1e-3 * np.maximum(summed, own).mean() + 1e-300
    return np.sqrt((np.take_along_axis(np.sort(own, axis=1), ranks, axis=1) + tiny) / (summed + tiny))


def _is_count(forecast: Forecast) -> np.ndarray:
    return np.array(forecast.units) == "count"
