"""A target's rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epidrift.assimilation.forecast.paths import SCORES
from epidrift.assimilation.quantiles import LEVELS, MEDIAN
from epidrift.models.arrays import Array
from epidrift.storage.export.hubverse import reference_date
from epidrift.tasks.submission import derived
from epidrift.tasks.submission.issued import Issued
from epidrift.tasks.submission.matching import kind_of
from epidrift.tasks.submission.rules import Output, Target

_YEAR = 364  # days, in whole weeks


class Unserved(Exception):
    """Why some output cannot be given."""


@dataclass(frozen=True)
class Rows:
    """Attributes:
    factor: It takes values to the target's unit.
    horizons: Those wanted, in the hub's numbering.
    season: The last day of each week in which a peak counts.
    """

    issued: Issued
    target: Target
    factor: float
    horizons: range
    season: Sequence[str]
    tell: Callable[[str], None]

    def tables(self) -> Iterator[pd.DataFrame]:
        """One for each type of output that can be given, in the columns that the hub uses for this target."""
        writers = {
            "values": self._values,
            "rate change": self._rate_change,
            "peak size": self._peak_size,
            "peak week": self._peak_week,
        }
        for name, output in self.target.outputs.items():
            try:
                parts = [self._table(name, output, *each) for each in writers[kind_of(self.target)](name, output)]
            except Unserved as cause:
                self.tell(f'No {name} for "{self.target.name}": {cause}.')
                continue
            if parts and len(table := pd.concat(parts, ignore_index=True)):
                yield _numbered(table, output) if name == "sample" else table

    def _values(self, name: str, output: Output) -> Iterator[tuple[int | None, Sequence[Any], Array]]:
        for horizon in self._horizons():
            quantiles = self.issued.quantiles(horizon + 1)
            if np.isnan(quantiles).all():
                why = (
                    "the forecast stops short of it (forecast.horizon)"
                    if horizon >= 0
                    else "there is no nowcast, since no revision of the reports has been seen"
                )
                self.tell(f'No horizon {horizon} for "{self.target.name}": {why}.')
            elif name == "quantile":
                yield horizon, output.ids, _at_levels(quantiles, output.ids)
            elif name == "median":
                yield horizon, [None], quantiles[:, [MEDIAN]]
            elif name not in ("mean", "sample"):
                raise Unserved("epidrift does not write that type")
            elif horizon >= 0 and name == "mean":
                yield horizon, [None], self.issued.paths[:, horizon].mean(axis=-1, keepdims=True)
            elif horizon >= 0:
                fewest, most = (output.samples.get(f"{end}_samples_per_task", 100) for end in ("min", "max"))
                if self.issued.paths.shape[-1] < fewest:
                    raise Unserved(f"the hub takes {fewest} or more. Set forecast.samples = {fewest}, and run again")
                paths = self.issued.paths[:, horizon, :most]
                yield horizon, range(paths.shape[-1]), paths

    def _rate_change(self, name: str, output: Output) -> Iterator[tuple[int | None, Sequence[Any], Array]]:
        if name != "pmf" or set(output.ids) != set(derived.CHANGES) or not self.issued.measure.unit.whole:
            raise Unserved("epidrift knows only FluSight's five categories, of a count")
        before, populations = self.issued.as_it_will_stand(0), self.issued.populations
        for horizon in filter(derived.THRESHOLDS.__contains__, self._horizons()):
            yield (
                horizon,
                derived.CHANGES,
                derived.rate_change(before, self.issued.quantiles(horizon + 1), populations, horizon),
            )

    def _peak_size(self, name: str, output: Output) -> Iterator[tuple[int | None, Sequence[Any], Array]]:
        if name != "quantile":
            raise Unserved("epidrift does not write that type")
        weeks = self._weeks_of(self.season)
        # A hub lists one season's weeks, and may still take the rounds of earlier ones.
        weeks -= _YEAR // 7 * (weeks.max() // (_YEAR // 7))
        yield None, output.ids, np.quantile(np.fmax.reduce(self._season(weeks), axis=1), output.ids, axis=-1).T

    def _peak_week(self, name: str, output: Output) -> Iterator[tuple[int | None, Sequence[Any], Array]]:
        ids = sorted(output.ids)
        if (weeks := self._weeks_of(ids)).max() >= _YEAR // 7:
            raise Unserved(f"the hub's weeks, {ids[0]} to {ids[-1]}, are those of a later season")
        paths = self._season(weeks)
        whole = np.isfinite(paths[:, weeks > 0]).all(axis=(1, 2)) & np.isfinite(paths).any(axis=(1, 2))
        yield None, ids, np.where(np.reshape(whole, (-1, 1)), derived.peak_week(paths, int((weeks <= 0).sum())), np.nan)

    def _weeks_of(self, ends: Sequence[str]) -> np.ndarray:
        try:
            return np.array([(date.fromisoformat(each) - self.issued.origin).days // 7 for each in ends or [""]])
        except (TypeError, ValueError):
            raise Unserved("the hub does not give the last days of the season's weeks") from None

    def _season(self, weeks: np.ndarray) -> Array:
        if weeks.max() > self.issued.paths.shape[1]:
            raise Unserved(
                f"the season has {weeks.max()} weeks to go. Set forecast.weeks to that or more, and run again"
            )
        past = [self.issued.as_it_will_stand(week) for week in weeks[weeks <= 0].tolist()]
        return derived.season(past, self.issued.paths[:, weeks[weeks > 0] - 1])

    def _horizons(self) -> list[int]:
        ends, reference = self.target.allowed.get("target_end_date"), reference_date(self.issued.origin)
        wanted = sorted(each for each in self.target.allowed.get("horizon", ()) if each in self.horizons)
        return [each for each in wanted if not ends or str(reference + timedelta(7 * each)) in ends]

    def _table(self, name: str, output: Output, horizon: int | None, ids: Sequence[Any], values: Array) -> pd.DataFrame:
        """`values` is (locations, ids). A location that lacks any is left out, since hubs require them all."""
        if name != "pmf":
            counted = output.whole or self.issued.measure.unit.whole
            values = np.clip(
                np.rint(values * self.factor) if counted else values * self.factor, output.minimum, output.maximum
            )
        whole, reference = np.flatnonzero(np.isfinite(values).all(axis=1)), reference_date(self.issued.origin)
        known = {
            self.target.round: str(reference),
            "horizon": horizon,
            "target_end_date": None if horizon is None else str(reference + timedelta(7 * horizon)),
            "location": np.repeat(np.array(self.issued.locations, object)[whole], len(ids)),
        }
        columns = {key: known.get(key, next(iter(allowed), None)) for key, allowed in self.target.allowed.items()}
        columns |= {self.target.column: self.target.name} if self.target.column else {}
        return pd.DataFrame(
            {**columns, "output_type": name, "output_type_id": [*ids] * len(whole), "value": values[whole].ravel()}
        )


def _at_levels(quantiles: Array, levels: Sequence[float]) -> Array:
    if not all(LEVELS[0] <= each <= LEVELS[-1] for each in levels):
        raise Unserved(f"the hub wants levels outside {LEVELS[0]} to {LEVELS[-1]}")
    return np.array([np.interp(special.ndtri(levels), SCORES, each) for each in quantiles])


def _numbered(table: pd.DataFrame, output: Output) -> pd.DataFrame:
    """One id for each path: its rows are those that differ only in what the hub treats as joint."""
    apart = [each for each in output.samples.get("compound_taskid_set", ["location"]) if each in table]
    return table.assign(output_type_id=table.groupby([*apart, "output_type_id"], sort=True).ngroup() + 1)
