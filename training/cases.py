"""Turns histories into cases for the trees: features at an origin, and what followed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epidrift.assimilation.forecast.forecasters import features
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.series import leading
from epidrift.assimilation.forecast.forecasters.trends import Trends, pace_of

_SHARED = (
    "common_",
    "usual",
    "last_year",
    "to_usual",
    "yearliness",
    "unlike",
    "front",
    "fastest",
    "growing",
    "leader_worth",
)
_SHARP = ("common_growth_1", "common_growth_2", "common_trend")
_BLUR = 0.35  # of each one's standard deviation


@dataclass(frozen=True)
class Cases:
    """`changes` are of the log from the level at the origin, over `pace_of`."""

    names: list[str]
    features: np.ndarray
    changes: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable["Cases"]) -> "Cases":
        parts = list(parts)
        return cls(
            parts[0].names,
            *(np.concatenate([getattr(each, name) for each in parts]) for name in ("features", "changes")),
        )

    def blurred(self, random: np.random.Generator) -> "Cases":
        """With noise in the slow features that all locations share, so that no real week can be learned by heart."""
        table = self.features.copy()
        for column, name in enumerate(self.names):
            if name.startswith(_SHARED) and name not in _SHARP:
                low, high = np.nanquantile(table[:, column], [0.16, 0.84])
                table[:, column] += _BLUR * (high - low) / 2 * random.standard_normal(len(table))
        return replace(self, features=table)


def cases_of(history: History, aheads: Sequence[int], count: int, random: np.random.Generator) -> Cases:
    """At most `count`, drawn evenly from all origins, locations and weeks ahead."""
    trends, parts = Trends(history), []
    common = features.at_origin(trends)
    for ahead in aheads:
        changes = (leading(history.logs, ahead) - trends.level) / pace_of(ahead)
        rows, columns = np.nonzero(np.isfinite(changes))
        chosen = random.permutation(len(rows))[: count // len(aheads)]
        rows, columns, named = rows[chosen], columns[chosen], common | features.for_week(trends, ahead)
        table = features.table(named, history.values.shape, rows, columns)
        parts.append(Cases(list(named), table, changes[rows, columns]))
    return Cases.joined(parts)


def views(history: History, count: int, random: np.random.Generator) -> Iterator[History]:
    """The history as other projects might have had it: begun later, at fewer locations, or in smaller numbers."""
    weeks, places = history.values.shape
    for _ in range(count):
        length = int(min(random.choice([40, 100, 170, 300]), weeks))
        view = history.earlier(int(random.integers(weeks - length + 1)))
        size = int(random.choice([1, 4, 12, places], p=[0.1, 0.1, 0.2, 0.6]))
        view = view.at(random.permutation(places)[:size])
        others = {name: replace(each, values=each.values[-length:]) for name, each in view.others.items()}
        view = replace(view, values=view.values[-length:], others=others if random.random() < 0.6 else {})
        if view.unit == "count" and random.random() < 0.4:
            share = np.exp(random.uniform(np.log(0.01), 0))
            kept = random.binomial(np.nan_to_num(view.values).astype(int), share)
            view = replace(view, values=np.where(np.isnan(view.values), np.nan, kept))
        if view.unit == "count" and random.random() < 0.2:
            view = replace(view, unit="index")
        yield view
