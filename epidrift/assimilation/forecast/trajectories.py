"""Forecasts: members run on through the model, and then through the same observation model as the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.filters.quality_control import replace_broken
from epidrift.assimilation.forecast.outset import at_outset
from epidrift.models.arrays import Array
from epidrift.models.observation.measurement import Measurement, Sampling
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.runtime.travel import TravelSystem
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class Forecast:
    """Whole trajectories: `daily` is (names, days, members), for each signal as it would be reported, then `rt`.

    `summed` says which names are totals over a week, and `averaged` which are means. For the others a week's value is
    that of its last day. `units` has each signal's, and "1" for Rt.
    """

    names: tuple[str, ...]
    summed: tuple[bool, ...]
    daily: Array
    units: tuple[str, ...] = ()
    averaged: tuple[bool, ...] = ()

    @property
    def weekly(self) -> Array:
        """(names, whole weeks, members)."""
        names, days, members = self.daily.shape
        weeks = self.daily[:, : days // 7 * 7].reshape(names, days // 7, 7, members)
        summed, averaged = (np.array(each or [False])[:, None, None] for each in (self.summed, self.averaged))
        return np.where(summed | averaged, weeks.sum(axis=2) / np.where(averaged, 7, 1), weeks[:, :, -1])


class ExpectedPaths(NamedTuple):
    """In people, before reporting noise. Each is (signals, days, members), but `rt` has one row."""

    expected: Array
    spreads: Array
    rt: Array


def forecast(system: System, x: Array, days: Sequence[Day], lengths: Sequence[int], stream: Stream) -> Forecast:
    """From the members `x` over `days`. `lengths` gives the days that each signal's reports cover."""
    return reported(system, run_ahead(system, x, days, stream), days[0], lengths, stream)


def run_ahead(
    system: System, x: Array, days: Sequence[Day], stream: Stream, with_rt: bool = True, outside: Array | None = None
) -> ExpectedPaths:
    """With travel, `outside` has those rows of the state for the end of each day."""
    count, members = len(system.signals), x.shape[1]
    expected, spreads = np.empty((2, count, len(days), members))
    rt = np.full((1, len(days), members), np.nan)
    with np.errstate(all="ignore"):
        x = at_outset(system, x, days[0]) if days else x
        for ahead, day in enumerate(days):
            x = system.advance(x, day, stream.child(day.ordinal))
            replace_broken(x)
            if outside is not None and isinstance(system, TravelSystem):
                x[system.outside] = outside[ahead]
            if with_rt:
                rt[0, ahead] = system.reproduction(x, system.values(x, day))[0]
            for index, row in enumerate(system.layout.expected):
                expected[index, ahead], spreads[index, ahead] = x[row], system.spread(index, x, day)
    return ExpectedPaths(expected, spreads, rt)


def reported(system: System, paths: ExpectedPaths, day: Day, lengths: Sequence[int], stream: Stream) -> Forecast:
    """`day` is the first ahead."""
    generator, signals = stream.child("reports").generator(), system.signals
    reports = [
        _draw_days(each, people, spread, system.sampling(index, day)._replace(days=length), generator)
        for index, (each, people, spread, length) in enumerate(
            zip(system.measurements, paths.expected, paths.spreads, lengths, strict=True)
        )
    ]
    names, units = (*(signal.key for signal in signals), "rt"), (*(signal.unit for signal in signals), "1")
    summed, averaged = ((*(signal.weekly == way for signal in signals), False) for way in ("sum", "mean"))
    return Forecast(names, summed, np.concatenate([np.maximum(reports, 0.0), paths.rt]), units, averaged)


def _draw_days(
    measurement: Measurement, people: Array, spread: Array, usual: Sampling, generator: np.random.Generator
) -> Array:
    """Daily reports (days, members) which, over each `usual` interval, have the noise of one report of that length."""
    length = int(usual.days)
    if length == 1 or measurement.signal.kind == "prevalence":
        return measurement.draw(people, spread, usual._replace(days=1.0), generator)
    starts, interval = np.arange(0, len(people), length), np.arange(len(people)) // length
    totals, days = np.add.reduceat(people, starts), np.bincount(interval)[:, None].astype(float)
    drawn = measurement.people(measurement.draw(totals, spread[starts], usual._replace(days=days), generator), days)
    # Each interval's total is shared out as expected, and counts are rounded so that they still add up to it.
    shared = people / np.maximum(totals, 1e-300)[interval] * drawn[interval]
    if measurement.noise.whole:
        return np.diff(np.rint(np.cumsum(shared, axis=0)), axis=0, prepend=0.0)
    return measurement.expected(np.maximum(shared, 0.0))
