"""One location's reports, laid out day by day for the time loop."""

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from epidrift.assimilation.series_noise import dispersions, learned_grains, weekday_factors
from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.flags import ReportFlag
from epidrift.models.observation.measurement import Measurement
from epidrift.models.observation.signal import Signal
from epidrift.models.observation.units import UNITS, Unit
from epidrift.models.runtime.day import Day

_OPTIONAL = ("denominators", "limits", "completeness", "doubts", "held")
_NEARLY_COMPLETE = 0.8
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Evidence:
    """Arrays are (days, signals), from the day `first`.

    Attributes:
        reports: The value of the interval that ends on each day; NaN where none does, or it is to be skipped.
        lengths: That interval's length in days, skipped or not; 0 where none ends.
        learn_weekdays: For each signal, whether it has weekday factors.
        inputs: (days, the model's inputs). Past the last day, the last week's mean is held.
        units: Each signal's; counts if there are none.
        denominators: The trials behind each share; NaN where they are not known.
        limits: The detection limit that each report fell below; NaN where it did not.
        completeness: The share of each report that is in so far. `doubts` is the variance of its log.
        held: The reports that were taken out of `reports` for falling too suddenly; NaN for the others.
    """

    first: date
    reports: Array
    lengths: Array
    learn_weekdays: tuple[bool, ...]
    inputs: Array
    units: tuple[str, ...] = ()
    denominators: Array | None = None
    limits: Array | None = None
    completeness: Array | None = None
    doubts: Array | None = None
    held: Array | None = None

    @classmethod
    def from_array(
        cls,
        first: date,
        reports: ArrayLike,
        every: int = 1,
        weekdays: bool = False,
        *,
        unit: str | Sequence[str] = "count",
        denominators: ArrayLike | None = None,
        detection_limit: ArrayLike | None = None,
    ) -> "Evidence":
        """From (intervals, signals) or (intervals,) values, each of which covers `every` days. NaN is missing.

        Args:
            unit: For all signals, or for each.
            denominators: The trials behind each share: one number, or one for each report.
            detection_limit: Likewise. Of a report below it, no more than that is taken to be known.
        """
        first, values = first_day(first), np.asarray(reports, dtype=float)
        if not len(values):
            raise InputError("reports", "there are none.", "Give a value for each interval, or NaN.")
        if every < 1:
            raise InputError("every", f"{every} is not a number of days.", "Give 1 for daily reports, or 7 for weekly.")
        values = values.reshape(len(values), -1)
        units = (unit,) * values.shape[1] if isinstance(unit, str) else tuple(unit)
        if len(units) != values.shape[1] or not set(units) <= set(UNITS):
            raise InputError("unit", f"{unit!r} is not a unit for each signal.", choose_from(str(unit), UNITS))

        def by_day(given: ArrayLike) -> Array:
            whole, numbers = np.full((len(values) * every, values.shape[1]), np.nan), np.asarray(given, float)
            whole[every - 1 :: every] = numbers.reshape(values.shape) if numbers.size == values.size else numbers
            return whole

        spaced, lengths, limits = by_day(values), np.nan_to_num(by_day(every)), None
        trials = None if denominators is None else by_day(denominators)
        if detection_limit is not None:
            limits = np.where(spaced < by_day(detection_limit), by_day(detection_limit), np.nan)
            spaced = np.where(np.isnan(limits), spaced, limits / 2)
        for day, column in np.argwhere(spaced < 0)[:1].tolist():
            found = f"reports: {spaced[day, column]:g} on {first + timedelta(day)} cannot be a count"
            warnings.warn(f'{found}. Unless the signal\'s noise is "normal", give NaN to skip it.', stacklevel=2)
        return cls(
            first, spaced, lengths, (weekdays,) * values.shape[1], np.empty((len(spaced), 0)), units, trials, limits
        )

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        signals: Sequence[Signal],
        last: date | None = None,
        inputs: pd.DataFrame | None = None,
        input_names: Sequence[str] = (),
    ) -> "Evidence":
        """From one location's tidy rows (signal, start, end, value, and optionally flags, denominator and limit), up to
        `last`.

        `inputs` has the columns name, date and value. An input is carried over its gaps.
        """
        starts, ends = ordinals(table["start"]), ordinals(table["end"])
        values, names = table["value"].to_numpy(float), table["signal"].to_numpy(object)
        skipped = table["flags"].to_numpy(int) & ReportFlag.SKIPPED > 0 if "flags" in table else values < 0
        first = int(starts.min())
        days = (last.toordinal() if last else int(ends.max())) - first + 1
        reports, lengths = np.full((days, len(signals)), np.nan), np.zeros((days, len(signals)))
        more = {name: reports.copy() for name in ("denominator", "limit") if name in table}
        for column, signal in enumerate(signals):
            own = (names == signal.key) & (ends < first + days)
            possible = signal.family.supports(values)
            reports[ends[own] - first, column] = np.where(~skipped & possible, values, np.nan)[own]
            lengths[ends[own] - first, column] = (ends - starts + 1)[own]
            for name, numbers in more.items():
                numbers[ends[own] - first, column] = table[name].to_numpy(float)[own]
        series = [_carried(inputs, name, np.arange(first, first + days)) for name in input_names]
        weekdays, units = tuple(signal.weekday for signal in signals), tuple(signal.unit for signal in signals)
        daily = np.array(series).reshape(-1, days).T
        return cls(
            date.fromordinal(first),
            reports,
            lengths,
            weekdays,
            daily,
            units,
            more.get("denominator"),
            more.get("limit"),
        )

    def __len__(self) -> int:
        return len(self.reports)

    @property
    def last(self) -> date:
        return self.first + timedelta(len(self) - 1)

    def window(self, start: date | None = None, end: date | None = None) -> "Evidence":
        """The days from `start` to `end`, without any report whose interval began before them."""
        low = max((start - self.first).days, 0) if start else 0
        cut = slice(low, max((end - self.first).days + 1, 0) if end else None)
        lengths = self.lengths[cut]
        whole = lengths <= np.arange(1, len(lengths) + 1)[:, None]
        return replace(
            self,
            first=self.first + timedelta(low),
            reports=np.where(whole, self.reports[cut], np.nan),
            lengths=lengths * whole,
            inputs=self.inputs[cut],
            **{name: array[cut] for name in _OPTIONAL if (array := getattr(self, name)) is not None},
        )

    def without_repeats(self, signals: Sequence[Signal], covers: Sequence[tuple[int, ...]]) -> "Evidence":
        """Without each report whose people are all in narrower ones of that day. `covers` are the signals' strata."""
        reports, ended = self.reports.copy(), self.lengths > 0
        for column, (signal, own) in enumerate(zip(signals, covers, strict=True)):
            inside = [at for at, each in enumerate(signals) if each.name == signal.name and {*covers[at]} < {*own}]
            counted = [ended[:, [at for at in inside if stratum in covers[at]]].any(axis=1) for stratum in own]
            reports[np.all(counted, axis=0), column] = np.nan
        return replace(self, reports=reports)

    def days(self, after: date | None = None) -> Iterator[Day]:
        """Each day, or each one later than `after`."""
        skip = max((after - self.first).days + 1, 0) if after else 0
        factors, sizes, grains = self._learned(0)
        unrest, limits = np.empty(0), np.empty(0) if self.limits is None else self.limits
        sampling = (unrest,) * 3 if self._are_counts else (self._elapsed, grains, limits)
        filling = () if self.completeness is None or self.doubts is None else (self.completeness, self.doubts)
        columns = (self.reports, self._elapsed > 1, factors, sizes, self.inputs, unrest, *sampling, *filling)
        rows = (zip(*column[skip:].T.tolist(), strict=True) if column.size else repeat(()) for column in columns)
        return map(Day, range(self.first.toordinal() + skip, self.last.toordinal() + 1), *rows)

    def future(self, horizon: int) -> list[Day]:
        """The days after the last, each its own interval, with no reports."""
        factors, sizes, grains = (learned[len(self) :].tolist() for learned in self._learned(horizon))
        inputs = tuple(self.inputs[-7:].mean(axis=0).tolist())
        return [
            Day(
                self.last.toordinal() + 1 + ahead,
                weekday=tuple(factors[ahead]),
                dispersion=tuple(sizes[ahead]),
                inputs=inputs,
                grains=() if self._are_counts else tuple(grains[ahead]),
            )
            for ahead in range(horizon)
        ]

    def usual_lengths(self, on: date | None = None) -> tuple[int, ...]:
        """For each signal, the days that its recent reports have covered: at the end, or `on` an earlier day.

        A sample of a share or an index stands for the days until the next.
        """
        usual = []
        for lengths, unit in zip(self.lengths[: ((on or self.last) - self.first).days + 1].T, self._units, strict=True):
            ends = np.flatnonzero(lengths)
            recent = lengths[ends[-5:]] if unit.additive or len(ends) < 2 else np.diff(ends[-7:])
            usual.append(int(np.median(recent)) if len(ends) else 1)
        return tuple(usual)

    @property
    def weekday_factors(self) -> Array:
        """(days, signals), as learned by each day."""
        return self._learned(0)[0]

    def in_people(self, measurements: Sequence[Measurement]) -> Array:
        """(days, signals): those whom each report stands for. One at an end of its range moves in half an event."""
        people = self._completed.copy()
        for column, measurement in enumerate(measurements):
            if not measurement.unit.whole:
                half, reports = 0.5 * np.nan_to_num(self._grains[:-1, column]), people[:, column]
                inside = np.where(
                    reports <= 0, half, np.minimum(reports, measurement.unit.ceiling - np.minimum(half, reports / 2))
                )
                people[:, column] = measurement.people(inside, np.maximum(self.lengths[:, column], 1.0))
        return people

    def as_counts(self) -> tuple[Array, Array, Array]:
        """(days, signals): the events behind each report, the exposure in which they came, and their dispersion."""
        factors, sizes, _ = self._learned(0)
        counts, exposures = np.empty((2, *self.reports.shape))
        measured = np.where(True if self.limits is None else np.isnan(self.limits), self.reports, np.nan)
        summed, ends = np.vstack([0 * factors[:1], factors.cumsum(axis=0)]), np.arange(1, len(self) + 1)
        for column, unit in enumerate(self._units):
            lengths = self.lengths[:, column]
            totals, grains = _as_totals(measured[:, column], self._grains[:-1, column], lengths, unit)
            days = summed[ends, column] - summed[(ends - lengths.astype(int)).clip(0), column]
            counts[:, column], exposures[:, column] = totals.clip(0) / grains, days / grains
        if self.completeness is None or self.doubts is None:
            return counts, exposures, sizes
        return counts, exposures * self.completeness, 1 / (1 / sizes + self.doubts)

    def digest(self, through: date) -> str:
        """Changes when anything does that the filter reads on the days up to `through`."""
        days = (through - self.first).days + 1
        digest = hashlib.sha256(self.first.isoformat().encode())
        read = [self.reports, self.lengths, self._elapsed, self.inputs]
        if not self._are_counts:
            read += [self._grains, *(() if self.limits is None else (self.limits,))]
        for column in read:
            digest.update(np.nan_to_num(column[:days], nan=-np.inf).tobytes())
        for more, usual in ((self.completeness, 1.0), (self.doubts, 0.0), (self.held, np.nan)):
            if more is not None and not np.array_equal(more[:days], np.full_like(more[:days], usual), equal_nan=True):
                digest.update(np.nan_to_num(more[:days], nan=-np.inf).tobytes())
        return digest.hexdigest()

    @cached_property
    def _units(self) -> list[Unit]:
        return [UNITS[name] for name in self.units or ("count",) * self.reports.shape[1]]

    @cached_property
    def _are_counts(self) -> bool:
        return all(unit.whole for unit in self._units)

    @cached_property
    def _elapsed(self) -> Array:
        """The days of each interval so far."""
        elapsed = np.ones(self.lengths.shape)
        for end, column in zip(*np.nonzero(self.lengths > 1), strict=True):
            length = int(self.lengths[end, column])
            elapsed[max(end + 1 - length, 0) : end + 1, column] = np.arange(max(length - end, 1), length + 1)
        return elapsed

    @cached_property
    def _completed(self) -> Array:
        """The reports as they are expected to end. NaN for those of which too little is in to tell."""
        if self.completeness is None:
            return self.reports
        return np.where(self.completeness > _NEARLY_COMPLETE, self.reports / self.completeness, np.nan)

    @cached_property
    def _measured(self) -> Array:
        """The reports from which noise can be learned: those that are finite, and not below a limit."""
        known = np.isfinite(self.reports) & (True if self.limits is None else np.isnan(self.limits))
        return np.where(known, self._completed, np.nan)

    @cached_property
    def _grains(self) -> Array:
        """What one event adds to a report, on each day and one more: from the last denominators, or else learned."""
        grains = np.ones((len(self) + 1, len(self._units)))
        for column, unit in enumerate(self._units):
            if not unit.whole:
                grains[:, column] = learned_grains(np.append(self._measured[:, column], np.nan))
            if unit.is_share and self.denominators is not None:
                trials = pd.Series(np.append(self.denominators[:, column], np.nan)).where(lambda each: each > 0)
                trials = trials.fillna(trials.dropna().rolling(5, min_periods=1).median().reindex(trials.index).ffill())
                grains[:, column] = np.where(trials.isna(), grains[:, column], unit.ceiling / trials)
        return grains

    def _learned(self, ahead: int) -> tuple[Array, Array, Array]:
        """The weekday factors, dispersions and grains of each day, and of `ahead` more."""
        factors, sizes = np.ones((2, len(self) + ahead, self.reports.shape[1]))
        for column, (weekdays, unit) in enumerate(zip(self.learn_weekdays, self._units, strict=True)):
            lengths = self.lengths[:, column].copy()
            totals, grains = _as_totals(self._measured[:, column], self._grains[:-1, column], lengths, unit)
            if weekdays:
                # A weekday's dip is held back only until it is known to be a habit.
                with_dips = np.fmax(self._measured, np.nan if self.held is None else self.held)[:, column]
                dipping, coarseness = _as_totals(with_dips, self._grains[:-1, column], lengths, unit)
                factors[:, column] = weekday_factors(dipping, lengths, coarseness, ahead)
            sizes[:, column] = dispersions(totals, lengths, grains, factors[:, column].copy())
        return factors, sizes, self._grains.take(np.arange(len(self) + ahead), axis=0, mode="clip")


def _as_totals(reports: Array, grains: Array, lengths: Array, unit: Unit) -> tuple[Array, Array]:
    """Reports and their grains, as numbers that add up over days. For a share those are its odds."""
    grains = np.nan_to_num(grains, nan=1.0)
    if unit.is_share:
        rest = (unit.ceiling - np.fmin(reports, unit.ceiling) + 0.5 * grains) / (unit.ceiling + 0.5 * grains)
        reports, grains = reports / rest, grains / np.where(np.isnan(reports), 1.0, rest**2)
    days = 1.0 if unit.additive else np.maximum(lengths, 1.0)
    return reports * days, grains * days


def first_day(given: date | np.datetime64 | str) -> date:
    """A plain date, from those of pandas and NumPy too, or from ISO text."""
    try:
        return date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError("first", f"{given!r} is not a date.", "Give one such as date(2024, 1, 31).") from None


def ordinals(dates: pd.Series) -> NDArray[np.int64]:
    return np.asarray(dates.to_numpy(), dtype="datetime64[D]").astype(np.int64) + _EPOCH


def _carried(inputs: pd.DataFrame | None, name: str, days: NDArray[np.int64]) -> Array:
    rows = None if inputs is None else inputs[inputs["name"] == name].dropna().sort_values("date")
    if rows is None or rows.empty:
        raise InputError(
            f"inputs.{name}",
            "the model reads this series, but it has no values.",
            f"Add [inputs.{name}] with a column.",
        )
    latest = np.searchsorted(ordinals(rows["date"]), days, side="right") - 1
    return np.where(latest >= 0, rows["value"].to_numpy(float)[latest], 0.0)
