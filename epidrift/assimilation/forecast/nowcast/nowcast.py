"""One signal's nowcast: how complete its newest reports are, and what they will come to."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from epidrift.assimilation.forecast.nowcast.learned import Learned
from epidrift.assimilation.forecast.nowcast.revisions import Revisions, by_period
from epidrift.assimilation.forecast.nowcast.stated import Stated
from epidrift.assimilation.forecast.nowcast.trend import Trend
from epidrift.models.arrays import Array
from epidrift.models.observation.units import Unit
from epidrift.models.observation.vintage import Vintage
from epidrift.models.streams import Stream

DAYS = 28  # of reports that are drawn
HISTORY = {1.0: 182, 7.0: 730, 30.44: 1461}  # days of reports from which the trend is learned, by period
_AS_COUNT = 100.0  # a location's usual rate, share or index is treated as a count of this size
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_VALUES, _VALUES_AT_ONCE = 200, 4000, 1.5e6, 2e6


class Completion(Protocol):
    """Reports are (locations, ages), in periods."""

    @property
    def source(self) -> str: ...

    @property
    def ages(self) -> int: ...

    def completeness(self, reports: Array) -> tuple[Array, Array]: ...

    def draw(self, reports: Array, rows: slice, count: int, generator: np.random.Generator) -> Array: ...


@dataclass(frozen=True)
class Nowcast:
    """`today` holds the signal's `HISTORY`. `sizes` (locations,) is what one count stands for."""

    today: Vintage
    period: float
    unit: Unit
    sizes: Array
    completion: Completion
    stream: Stream

    @classmethod
    def of(
        cls, today: Vintage, earlier: Iterable[Vintage], stated: Array | None, period: float, unit: Unit, stream: Stream
    ) -> "Nowcast | None":
        """From the `earlier` vintages, newest first, if they show revisions. Otherwise from the `stated` delay.

        That is the share of reports that are in after 0, 1, 2 ... days.
        """
        mean = np.nansum(today.values, axis=1) / np.isfinite(today.values).sum(axis=1).clip(1)
        sizes = np.where(unit.whole | (mean == 0), 1.0, mean / _AS_COUNT)
        completion: Completion | None = None
        if revisions := Revisions.of(today, earlier, period):
            completion = Learned.of(revisions.scaled(sizes), stream.child("errors").generator())
        # A stated delay stands until there are errors by which to judge a learned one.
        if stated is not None and (revisions is None or revisions.when[0] > -3 * revisions.step):
            completion = Stated.of(stated, today.released - today.newest, period)
        return cls(today, period, unit, sizes, completion, stream) if completion and completion.ages else None

    @cached_property
    def completeness(self) -> tuple[Array, Array]:
        """(locations, days of age): the share of each report that is in, and the variance of the log of that share.

        The variance leaves out the chance in which cases happen to be in, since a count's own noise has that.
        """
        reports = self._reports[:, : self.completion.ages]
        share, variance = self.completion.completeness(reports)
        if self.unit.whole:
            variance = np.maximum(variance - (1 - share).clip(0) / (np.nan_to_num(reports) + 0.5), 0.0)
        ages = self._age_of(np.arange(self.today.values.shape[1]))
        return share[:, ages[ages < share.shape[1]]], variance[:, ages[ages < share.shape[1]]]

    def draws(self) -> Iterator[Array]:
        """For one block of locations after another, (locations, `DAYS` of age, draws) of the final reports."""
        ages = self._age_of(np.arange(DAYS))
        reports, logs = self._reports[:, : ages[-1] + 1], self._logs()
        unsettled = min(self.completion.ages, reports.shape[1])
        count = int(np.clip(_MOST_VALUES / (len(reports) * DAYS), _FEWEST_DRAWS, _MOST_DRAWS))
        trend, block = Trend.of(logs[:, 1:], self.period == 1), max(int(_VALUES_AT_ONCE / count / DAYS), 1)
        for first in range(0, len(reports), block):
            rows, generator = slice(first, first + block), self.stream.child("draws", first).generator()
            final = np.repeat(reports[None, rows], count, axis=0)
            drawn = self.completion.draw(reports[rows, :unsettled], rows, count, generator)
            final[..., :unsettled] = trend.combined(drawn, reports[rows], logs[rows], rows, generator)
            final = np.minimum(final.clip(0) * self.sizes[rows, None], self.unit.ceiling)[..., ages]
            final = np.where(np.isnan(self.today.values[rows, :DAYS]), np.nan, final)
            yield np.moveaxis(np.rint(final) if self.unit.whole else final, 0, -1)

    @cached_property
    def _reports(self) -> Array:
        return by_period(self.today.values, self.period) / self.sizes[:, None]

    def _age_of(self, days: np.ndarray) -> np.ndarray:
        return np.rint(days / self.period).astype(int)

    def _logs(self) -> Array:
        completed, young = self._reports.copy(), slice(self.completion.ages)
        completed[:, young] /= self.completion.completeness(self._reports[:, young])[0]
        return np.log1p(completed)
