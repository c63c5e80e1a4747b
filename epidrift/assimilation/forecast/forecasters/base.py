"""The `Forecaster` protocol, and the form in which the mix takes each one's forecasts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import special

from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.paths import SCORES, Linkage, at_ranks
from epidrift.assimilation.quantiles import LEVELS, MEDIAN
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

WEEKS = 4  # ahead, for which past forecasts are scored
_DRAWS = 500
_REPLAYED = range(1, 13)  # weeks ago
_LOW, _HIGH = LEVELS.index(0.15), LEVELS.index(0.85)


@runtime_checkable
class Forecaster(Protocol):
    """Anything with this method can join the mix."""

    def forecast(self, history: History, weeks: int, generator: np.random.Generator) -> Array:
        """Sample paths, (weeks, locations, draws), of the signal as it will be reported. NaN passes on a location."""
        ...


@dataclass(frozen=True)
class Prediction:
    """One forecaster's, on the scale of `History.logs`. NaN where it has none.

    Attributes:
        quantiles: (locations, weeks, levels), from the origin.
        centres: (origins, locations, WEEKS): the medians that it would have given in the weeks before, oldest first.
        spreads: Their standard deviations.
    """

    quantiles: Array
    centres: Array
    spreads: Array

    @classmethod
    def of(cls, quantiles: Array, past: Array) -> "Prediction":
        """`past` is (origins, locations, WEEKS, levels)."""
        return cls(quantiles, past[..., MEDIAN], spread_of(past))


class ByQuantiles(ABC):
    """A forecaster that works out each week's quantiles, and those of earlier origins at little more cost."""

    @abstractmethod
    def predict(self, history: History, weeks: int, origins: int) -> Prediction: ...

    def forecast(self, history: History, weeks: int, generator: np.random.Generator) -> Array:
        origins, stream = min(len(history.values) - 1, 26), Stream(int(generator.integers(2**62)))
        made = self.predict(history, weeks, origins)
        linkages = Linkage.learned((outcomes(history, origins) - made.centres) / made.spreads)
        paths = [
            at_ranks(quantiles, linkage.scores(weeks, _DRAWS, stream, stream.child(column)))
            for column, (quantiles, linkage) in enumerate(zip(made.quantiles, linkages, strict=True))
        ]
        return np.expm1(np.stack(paths, axis=1).clip(0)) * history.offsets[:, None]


def predict(forecaster: Forecaster, history: History, weeks: int, origins: int, stream: Stream) -> Prediction:
    """One that gives only paths is asked again at earlier origins, with the history cut there."""
    if isinstance(forecaster, ByQuantiles):
        return forecaster.predict(history, weeks, origins)

    def quantiles(ago: int, ahead: int) -> Array:
        known = history.earlier(ago)
        paths = np.asarray(forecaster.forecast(known, ahead, stream.child(ago).generator()), float)
        if paths.shape[:-1] != (ahead, len(history.locations)) or not paths.size:
            wanted = f"({ahead}, {len(history.locations)}, draws)"
            raise ValueError(f"its paths have the shape {paths.shape}, and not (weeks, locations, draws): {wanted}")
        logs = np.log1p(np.where(np.isfinite(paths), paths, np.nan).clip(0) / history.offsets[:, None])
        return np.quantile(logs, LEVELS, axis=-1).T

    past = np.full((origins, len(history.locations), WEEKS, len(LEVELS)), np.nan)
    for ago in _REPLAYED:
        if ago <= min(origins, len(history.values) - WEEKS):
            past[-ago] = quantiles(ago, WEEKS)
    return Prediction.of(quantiles(0, weeks), past)


def outcomes(history: History, origins: int) -> Array:
    """(origins, locations, WEEKS): the logs that followed each of the `origins` weeks before the last."""
    logs = np.vstack([history.logs[len(history.logs) - origins :], np.full((WEEKS, len(history.locations)), np.nan)])
    return np.stack([logs[ahead : ahead + origins] for ahead in range(WEEKS)], axis=-1)


def spread_of(quantiles: Array) -> Array:
    """The sd of a normal distribution with the same central 70%."""
    return (quantiles[..., _HIGH] - quantiles[..., _LOW]) / (SCORES[_HIGH] - SCORES[_LOW])


def student(degrees: float) -> Array:
    """The quantiles of Student's t, scaled to a `spread_of` 1."""
    quantiles = special.stdtrit(degrees, LEVELS)
    return quantiles / spread_of(quantiles)


def between_weeks(values: Array, given: np.ndarray, weeks: int) -> Array:
    """(..., given, last) to (..., weeks, last), by straight lines. NaN after the last week that is given."""
    wanted = np.arange(1, weeks + 1)
    shares = np.array([np.interp(wanted, given, each, right=np.nan) for each in np.eye(len(given))])
    return np.einsum("...gl,gw->...wl", values, shares)


def anchors(weeks: int) -> np.ndarray:
    """The weeks ahead that are worked out in full, to reach `weeks`, but no further than 39."""
    every = np.array([1, 2, 3, 4, 6, 8, 10, 12, 14, 17, 20, 23, 26, 30, 34, 39])
    return every[: max(int(np.searchsorted(every, weeks)) + 1, WEEKS)]
