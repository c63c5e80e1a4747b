"""Once a week, the filter notes what it would have forecast. Forecasts later learn from how that turned out.

The notes ride in the filter's state. They depend on the data alone, not on the days on which anyone ran it, so a
first run learns from the whole history, and gives what a year of daily runs would.
"""

from dataclasses import dataclass, replace

import numpy as np

from epidrift.assimilation.evidence import Evidence
from epidrift.assimilation.filters.base import Filter, State
from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.assimilation.forecast.outset import at_outset
from epidrift.assimilation.loop import Moment
from epidrift.models.arrays import Array
from epidrift.models.observation.standard_scale import COUNT
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

KEPT = 208  # notes: four years
MEMBERS = 128
_SETTLING_DAYS = 20  # before which a forecast shows the prior more than the filter
_SUNDAY = 0  # as an ordinal modulo 7

# The columns of a note. The level is the expected weekly value at today's rate.
LEVEL, CENTRE, SPREAD, NOISE = 0, slice(1, 1 + WEEKS), slice(1 + WEEKS, 1 + 2 * WEEKS), 1 + 2 * WEEKS


@dataclass(frozen=True)
class Hindcasts:
    """One location's notes, oldest first. The last is made at the origin.

    Attributes:
        days: (notes,), as ordinals.
        notes: (variants, notes, signals, columns).
        outcomes: (notes, signals, WEEKS).
    """

    days: np.ndarray
    notes: Array
    outcomes: Array
    population: float


def hindcast(system: System, x: Array, day: Day, lengths: tuple[int, ...], stream: Stream) -> Array:
    """One note, (signals, columns), from the members at the end of `day`. Values are of log(1 + people expected).

    `SPREAD` is a standard deviation, and `NOISE` the variance that reporting adds to a large weekly value.
    """
    x = np.ascontiguousarray(x[:, :: max(x.shape[1] // MEMBERS, 1)][:, :MEMBERS])
    noise = [_weekly_noise(system, index, x, day, length) for index, length in enumerate(lengths)]
    rows = list(system.layout.expected)
    daily = np.empty((7 * WEEKS, len(rows), x.shape[1]))
    with np.errstate(all="ignore"):
        x = at_outset(system, x, Day(day.ordinal + 1, inputs=day.inputs))
        for ahead in range(7 * WEEKS):
            x = system.advance(x, Day(day.ordinal + 1 + ahead, inputs=day.inputs), stream.child(ahead))
            daily[ahead] = x[rows]
        weeks = daily.reshape(WEEKS, 7, *daily.shape[1:])
        summed = np.array([signal.kind == "incidence" for signal in system.signals])[:, None]
        values = np.where(
            summed, np.concatenate([7 * daily[:1], weeks.sum(axis=1)]), daily[[0, *range(6, 7 * WEEKS, 7)]]
        )
        low, centre, high = np.quantile(np.log1p(values), [0.16, 0.5, 0.84], axis=-1)
    return np.column_stack([centre.T, 0.5 * (high - low)[1:].T, noise])


class Notebook:
    """Adds `hindcast_days` (notes,) and `hindcasts` (notes, signals, columns) to each moment's state, in turn."""

    def __init__(self, method: Filter, evidence: Evidence, stream: Stream, state: State | None) -> None:
        self._method, self._evidence, self._stream, self._weekday = method, evidence, stream, _weekday(evidence)
        blank = {
            "hindcast_days": np.empty(0, np.int64),
            "hindcasts": np.empty((0, evidence.reports.shape[1], NOISE + 1)),
        }
        self._notes = {key: state[key] for key in blank} if state else blank

    def __call__(self, moment: Moment) -> Moment:
        ordinal, evidence = moment.day.ordinal, self._evidence
        if ordinal % 7 == self._weekday and ordinal >= evidence.first.toordinal() + _SETTLING_DAYS:
            assert isinstance(moment.system, System)
            members, lengths = (
                self._method.ensemble(moment.system, moment.state),
                evidence.usual_lengths(moment.day.date),
            )
            note = hindcast(moment.system, members, moment.day, lengths, self._stream.child("hindcast", ordinal))
            self._notes = {
                key: np.concatenate([old, [new]])[-KEPT:]
                for (key, old), new in zip(self._notes.items(), (ordinal, note), strict=True)
            }
        return replace(moment, state={**moment.state, **self._notes})


def outcomes(system: System, evidence: Evidence, days: np.ndarray) -> Array:
    """(days, signals, WEEKS): log(1 + the people reported) in the weeks after each of the ordinals `days`.

    Reports that the filter skipped are left out here too, and a week with most of its days is scaled up to seven.
    For a share or an index, one sample is enough.
    """
    summed, people = [signal.kind == "incidence" for signal in system.signals], evidence.in_people(system.measurements)
    enough = [1 if signal.weekly == "mean" else 5 for signal in system.signals]
    rate = np.full((len(evidence) + 7 * WEEKS + 1, len(summed)), np.nan)
    ends, signals = np.nonzero(~np.isnan(evidence.reports))
    lengths = evidence.lengths[ends, signals].astype(int)
    back = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    rate[np.repeat(ends, lengths) - back, np.repeat(signals, lengths)] = np.repeat(
        people[ends, signals] / lengths, lengths
    )
    since = np.asarray(days, dtype=int) - evidence.first.toordinal()
    weeks = rate[since[:, None, None] + 1 + np.arange(7 * WEEKS).reshape(WEEKS, 7)]
    known = (~np.isnan(weeks)).sum(axis=2)
    totals = np.where(known >= enough, np.nansum(weeks, axis=2) * 7 / np.maximum(known, 1), np.nan)
    over = since[:, None] + 7 * np.arange(1, WEEKS + 1) < len(evidence)
    values = np.where(over[..., None], np.where(summed, totals, weeks[:, :, -1]), np.nan)
    return np.log1p(np.maximum(values, 0.0)).transpose(0, 2, 1)


def _weekday(evidence: Evidence) -> int:
    """The day on which weekly reports end, or else Sunday."""
    first_week = np.flatnonzero(evidence.lengths[:_SETTLING_DAYS, 0] == 7)
    return (evidence.first.toordinal() + int(first_week[0])) % 7 if len(first_week) else _SUNDAY


def _weekly_noise(system: System, index: int, x: Array, day: Day, length: int) -> float:
    measurement, spread = system.measurements[index], float(np.median(system.spread(index, x, day)))
    sampling = system.sampling(index, day)._replace(limit=np.nan, completeness=1.0, doubt=0.0)
    length = length if measurement.signal.kind == "incidence" else 7
    people = float(np.median(x[system.layout.expected[index]])) * (
        length / float(sampling.days) if measurement.unit.additive else 1
    )
    scale = measurement.scale(float(measurement.expected(np.array(people), sampling.days)), spread, sampling)
    # `Record` allows for the chance in a count of people. A grain that stands for many of them adds more.
    grain = 1 / float(scale.gain) if scale.kind == COUNT else 1.0
    return (scale.log_variance + max(grain - 1, 0.0) / (people + grain)) * length / 7
