"""What a forecaster is given: one signal's weekly values at every location."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from epidrift.models.arrays import Array

_OFFSET = 0.02  # of the mean, in a unit that is no count


@dataclass(frozen=True)
class History:
    """One signal's weeks, oldest first. The last ends on `origin`.

    Attributes:
        values: (weeks, locations), in the signal's unit, and completed by any nowcast. NaN where not known.
        populations: (locations,). NaN where not known.
        others: The project's other signals, by name, over the same weeks and locations.
    """

    origin: date
    values: Array
    locations: Sequence[str]
    populations: Array
    unit: str = "count"
    signal: str = "value"
    others: Mapping[str, "History"] = field(default_factory=dict)

    @cached_property
    def offsets(self) -> Array:
        """(locations,): what is added before taking logs. It is 1 for counts, and otherwise 2% of the mean."""
        if self.unit == "count":
            return np.ones(self.values.shape[1])
        means = np.nansum(self.values, axis=0) / np.isfinite(self.values).sum(axis=0).clip(1)
        return _OFFSET * np.where(means > 0, means, means[means > 0].min(initial=1e-6))

    @cached_property
    def logs(self) -> Array:
        """log(1 + values / offsets), which is 0 for a value of 0."""
        return np.log1p(self.values / self.offsets)

    @property
    def days(self) -> np.ndarray:
        """The last day of each week, as an ordinal."""
        return self.origin.toordinal() - 7 * np.arange(len(self.values))[::-1]

    def earlier(self, weeks: int) -> "History":
        """Without its newest `weeks`."""
        others = {name: each.earlier(weeks) for name, each in self.others.items()}
        values = self.values[: max(len(self.values) - weeks, 0)]
        return replace(self, origin=self.origin - timedelta(7 * weeks), values=values, others=others)

    def at(self, columns: np.ndarray) -> "History":
        """Of some locations, by their positions."""
        return replace(
            self,
            values=self.values[:, columns],
            locations=[self.locations[column] for column in columns],
            populations=self.populations[columns],
            others={name: each.at(columns) for name, each in self.others.items()},
        )
