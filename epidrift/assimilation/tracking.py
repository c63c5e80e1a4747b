"""Follows one location through its reports, and keeps the daily summaries that go into the cubes."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epidrift.assimilation.evidence import Evidence
from epidrift.assimilation.filters.base import Filter, State
from epidrift.assimilation.filters.split.blocks import gathered
from epidrift.assimilation.forecast.mix.hindcasts import Notebook
from epidrift.assimilation.forecast.strata import wholes_seen_in_parts
from epidrift.assimilation.initial_size import match_first_report
from epidrift.assimilation.loop import Loop, Moment
from epidrift.assimilation.quantiles import LEVELS, quantiles
from epidrift.errors import index_of
from epidrift.models.arrays import Array
from epidrift.models.flags import Trouble
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.state_space import StateSpace
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

Kept = TypeVar("Kept")
Amendments = Mapping[date, Mapping[str, float]]
_SURPRISE = 3.0  # standard deviations
_DIED_OUT = 0.5  # infections a day


@dataclass(frozen=True)
class Track:
    """Summaries for consecutive days from `first`.

    Attributes:
        filtered: (days, quantities, levels), given the reports up to each day.
        smoothed: The same, given also the reports of the next `lag` days, as far as there are any.
        predicted: (days, signals, levels): each report as it was foreseen; NaN on days with none.
        innovations: (days, signals).
        trouble: (days, signals), of `Trouble` bits.
        growth_probability: (days,): the share of members with Rt above 1.
        states: The states that were asked for, by day.
    """

    first: date
    quantities: tuple[str, ...]
    filtered: NDArray[np.float32]
    smoothed: NDArray[np.float32]
    predicted: NDArray[np.float32]
    innovations: Array
    trouble: NDArray[np.uint16]
    log_density: Array
    ess: Array
    growth_probability: Array
    states: dict[date, State]

    def quantiles_of(self, quantity: str, smoothed: bool = False) -> NDArray[np.float32]:
        """(days, levels)."""
        return (self.smoothed if smoothed else self.filtered)[:, index_of(quantity, self.quantities, "quantity")]


@dataclass(frozen=True)
class Tracker:
    """Everything that decides one location's results.

    Attributes:
        stream: The location's own.
        lag: The days over which later reports revise a day's smoothed values.
        amendments: New numbers for the system (see `System.amended`), each in force from its date.
        hindcasts: Whether the state keeps weekly hindcasts, for forecasts to learn from.
        variants: Other models or filters of the same reports, whose forecasts are mixed with this one's. Their
            states ride in this one's, as `NAME.key`.
    """

    system: System
    method: Filter
    evidence: Evidence
    stream: Stream
    lag: int = 14
    recover: bool = True
    amendments: Amendments = field(default_factory=dict)
    hindcasts: bool = False
    variants: Mapping[str, "Tracker"] = field(default_factory=dict)

    @cached_property
    def _matched(self) -> System:
        return match_first_report(self.system, self.evidence)

    def reading(self, evidence: Evidence) -> "Tracker":
        """The same, variants and all, with other values for the reports."""
        variants = {
            name: replace(each, evidence=replace(each.evidence, reports=evidence.reports))
            for name, each in self.variants.items()
        }
        return replace(self, evidence=evidence, variants=variants)

    def system_on(self, day: date) -> System:
        system = self._matched
        for since in sorted(self.amendments):
            system = system.amended(self.amendments[since]) if since <= day else system
        return system

    def loop(self, state: State | None = None) -> Loop:
        changes = {since.toordinal(): self.system_on(since) for since in self.amendments}
        return Loop(self.method, self.system_on(date.min), self.stream, state, self.recover, changes)

    def moments(self, after: date | None = None, state: State | None = None) -> Iterator[Moment]:
        """The time loop, from the start or from the `state` at the end of the day `after`."""
        moments = self.loop(state).over(self.evidence.days(after))
        if self.hindcasts:
            moments = map(Notebook(self.method, self.evidence, self.stream, state), moments)
        for name, variant in self.variants.items():
            moments = _joined(moments, name, variant.moments(after, state and variant_state(state, name)))
        return moments

    def states(
        self, after: date | None = None, state: State | None = None, keep: Collection[date] = ()
    ) -> dict[date, State]:
        """`track(...).states`, without the cost of the summaries."""
        wanted = {self.evidence.last, *keep}
        return {
            moment.day.date: gathered(moment.state)
            for moment in self.moments(after, state)
            if moment.day.date in wanted
        }

    def track(self, after: date | None = None, state: State | None = None, keep: Collection[date] = ()) -> Track:
        """Summarises each of `moments`, and keeps the states of the last day and of those in `keep`."""
        recorder = Recorder(self, after, state, keep)
        for moment in self.moments(after, state):
            recorder.push(moment)
        return recorder.track

    def hindsight(self, after: date | None = None, state: State | None = None) -> Iterator[tuple[Moment, Array]]:
        """Each of `moments`, with its members given the reports of the next `lag` days too, as far as there are any."""
        hindsight = Hindsight[Moment](self)
        for moment in self.moments(after, state):
            yield from hindsight.push(moment, moment)


class Hindsight(Generic[Kept]):
    """Holds something of each day until that day's smoothed members are final."""

    def __init__(self, tracker: Tracker) -> None:
        self._smoother, self._lag, self._last = tracker.method.smoother(tracker.lag), tracker.lag, tracker.evidence.last
        self._waiting: deque[tuple[StateSpace, Kept]] = deque()

    def push(self, moment: Moment, kept: Kept) -> Iterator[tuple[Kept, Array]]:
        self._smoother.push(moment.system, moment.step, moment.day)
        self._waiting.append((moment.system, kept))
        while len(self._waiting) > (0 if moment.day.date == self._last else self._lag):
            system, then = self._waiting.popleft()
            yield then, self._smoother.ensemble(system, len(self._waiting))


class Recorder:
    """Fills in a `track`, from a tracker's moments in turn."""

    def __init__(self, tracker: Tracker, after: date | None, state: State | None, keep: Collection[date]) -> None:
        self.system, self.method, self.evidence, self.stream = (
            tracker.system,
            tracker.method,
            tracker.evidence,
            tracker.stream,
        )
        self.track = self._blank(after + timedelta(1) if after else self.evidence.first)
        self._yesterday, self._keep = state, {self.evidence.last, *keep}
        self._hindsight = Hindsight[tuple[StateSpace, Day]](tracker)

    def push(self, moment: Moment) -> None:
        track = self.track
        self._record(track, index := (moment.day.date - track.first).days, moment)
        if self._is_reimported(moment, self._yesterday):
            track.trouble[index, 0] |= Trouble.REIMPORTED
        if moment.day.date in self._keep:
            track.states[moment.day.date] = gathered(moment.state)
        self._yesterday = moment.state
        for (system, day), members in self._hindsight.push(moment, (moment.system, moment.day)):
            track.smoothed[(day.date - track.first).days] = quantiles(system.summarise(members, day))

    def _is_reimported(self, moment: Moment, yesterday: State | None) -> bool:
        """Whether the first signal ran far above its prediction, in an epidemic that had died out."""
        innovations = dict(zip(moment.day.seen, moment.step.diagnostics.innovations, strict=True))
        if yesterday is None or not (innovations.get(0, 0) > _SURPRISE or moment.day.unrest[:1] > (0,)):
            return False
        members = self.method.ensemble(moment.system, yesterday)
        return bool(np.median(members[self.system.layout.infections]) < _DIED_OUT)

    def _blank(self, first: date) -> Track:
        days, signals = (self.evidence.last - first).days + 1, len(self.system.signals)
        quantities = self.system.quantities
        filtered, smoothed = np.empty((2, days, len(quantities), len(LEVELS)), np.float32)
        predicted = np.full((days, signals, len(LEVELS)), np.nan, np.float32)
        innovations, trouble = np.full((days, signals), np.nan), np.zeros((days, signals), np.uint16)
        log_density, ess, growth = np.full((3, days), np.nan)
        return Track(
            first,
            quantities,
            filtered,
            smoothed,
            predicted,
            innovations,
            trouble,
            log_density,
            ess,
            growth,
            {},
        )

    def _record(self, track: Track, index: int, moment: Moment) -> None:
        system, day, diagnostics = moment.system, moment.day, moment.step.diagnostics
        assert isinstance(system, System)
        summary = system.summarise(self.method.ensemble(system, moment.state), day)
        track.filtered[index] = quantiles(summary)
        track.growth_probability[index] = np.count_nonzero(summary[track.quantities.index("rt")] > 1) / summary.shape[1]
        track.ess[index] = diagnostics.ess
        track.trouble[index] = moment.trouble
        track.trouble[index, 0] |= diagnostics.general
        if seen := day.seen:
            track.log_density[index] = diagnostics.log_density
            track.innovations[index, seen] = diagnostics.innovations
            before = self.method.ensemble(system, moment.step.before)
            generator = self.stream.child(day.ordinal, "predicted").generator()
            draws = {signal: system.draw_report(signal, before, day, generator) for signal in seen}
            for signal, own in draws.items():
                track.predicted[index, signal] = quantiles(own)
            for whole, weights in wholes_seen_in_parts(system, seen):
                foreseen = sum(weight * draws[part] for part, weight in weights.items())
                reported = sum(weight * day.reports[part] for part, weight in weights.items())
                below = 0.5 + np.sum(np.sign(reported - foreseen)) / (2 * before.shape[1] + 2)
                track.predicted[index, whole], track.innovations[index, whole] = (
                    quantiles(np.asarray(foreseen)),
                    special.ndtri(below),
                )
                track.trouble[index, whole] |= np.bitwise_or.reduce(track.trouble[index, list(weights)])


def variant_state(state: State, name: str) -> State:
    return {key.partition(".")[2]: value for key, value in state.items() if key.startswith(f"{name}.")}


def _joined(moments: Iterator[Moment], name: str, others: Iterator[Moment]) -> Iterator[Moment]:
    for moment, other in zip(moments, others, strict=True):
        yield replace(moment, state={**moment.state, **{f"{name}.{key}": value for key, value in other.state.items()}})
