"""One location's part in the localised ensemble filter (Hunt, Kostelich and Szunyogh 2007; Li and others 2020).

A day has two halves. In the first, each location runs its members on and gives its news. In the second, it hears its
neighbours' news: their prevalence sets tomorrow's force of infection from outside, and their reports join its own in
its analysis. Nothing else passes between locations, so they can be anywhere.
"""

from collections.abc import Collection, Mapping
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.filters.ensemble.filter import Comparison, EnsembleFilter
from epidrift.assimilation.filters.quality_control import (
    all_possible,
    flagging_impossible,
    replace_broken,
    without_impossible,
)
from epidrift.assimilation.forecast.mix.hindcasts import Notebook
from epidrift.assimilation.forecast.mix.location import OUTSIDE, forecast_stream
from epidrift.assimilation.forecast.outset import at_outset
from epidrift.assimilation.tracking import Recorder, Tracker
from epidrift.assimilation.travel.network import Links
from epidrift.models.arrays import Array
from epidrift.models.runtime.travel import TravelSystem


class News(NamedTuple):
    prevalence: Array  # (drivers, members), per head
    reports: Comparison | None = None


class Follower:
    """It goes on for `ahead` days past the last report. The forecast can then be made at each location alone.

    Attributes:
        states: Those of the days in `keep`, and of the last.
        recorder: None without `summaries`.
    """

    _system: TravelSystem
    _x: Array  # the members at the end of `_day`

    def __init__(
        self,
        tracker: Tracker,
        links: Links,
        after: date | None,
        state: State | None,
        keep: Collection[date],
        ahead: int,
        summaries: bool,
    ) -> None:
        assert isinstance(tracker.method, EnsembleFilter)
        evidence, self._method, self._tracker, self._links = tracker.evidence, tracker.method, tracker, links
        self._days = {day.ordinal: day for day in (*evidence.days(after), *evidence.future(ahead))}
        self._loop, self._keep, self._outside = tracker.loop(state), {evidence.last, *keep}, list[Array]()
        self._notebook = Notebook(tracker.method, evidence, tracker.stream, state) if tracker.hindcasts else None
        self.recorder = Recorder(tracker, after, state, keep) if summaries else None
        self.states: dict[date, State] = {}

    def advance(self, ordinal: int) -> News | None:
        """None before its first report."""
        if (day := self._days.pop(ordinal, None)) is None:
            return None
        if day.is_ahead:
            if not self._outside:
                self._begin_forecast()
                self._x = at_outset(self._system, self._x, day)
            self._day, self._x = day, self._system.advance(self._x, day, forecast_stream(self._tracker).child(ordinal))
            replace_broken(self._x)
            return News(self._system.prevalence(self._x))
        self._day = day = self._loop.begin(day)
        assert isinstance(self._loop.system, TravelSystem)
        system = self._system = self._loop.system
        self._x = system.advance(self._loop.state["members"], day, self._tracker.stream.child(ordinal))
        possible = day if all_possible(system, day) else without_impossible(system, day)
        own, self._diagnostics = self._method.compare(system, self._x, possible)
        if possible is not day:
            self._diagnostics = flagging_impossible(self._diagnostics, day, possible)
        return News(system.prevalence(self._x), own if possible.seen else None)

    def hear(self, own: News, news: Mapping[str, News]) -> None:
        """A neighbour with no news, because it has failed or not yet begun, is left out."""
        day, last = self._day, self._tracker.evidence.last.toordinal()
        links = [link for link in self._links.on(min(day.ordinal, last)) if link.other in news]
        exposure = sum(link.travellers for link in links)
        shares, among = [link.travellers / exposure for link in links], [news[link.other].prevalence for link in links]
        met = np.einsum("l,ldm->dm", shares, among) if links else 0.0
        self._system.meet(self._x, exposure, met)
        if day.is_ahead:
            self._outside.append(self._x[self._system.outside].astype(np.float32))
            return
        near = [(news[link.other].reports, link.taper) for link in links if link.taper]
        seen = [reports.tapered(taper) for reports, taper in [(own.reports, 1.0), *near] if reports]
        stream = self._tracker.stream.child(day.ordinal)
        moment = self._loop.end(day, self._method.take_in(self._system, self._x, seen, self._diagnostics, stream))
        moment = self._notebook(moment) if self._notebook else moment
        if self.recorder:
            self.recorder.push(moment)
        if day.date in self._keep:
            self.states[day.date] = moment.state

    @property
    def at_origin(self) -> State:
        """With what the days ahead will bring from outside."""
        return {**self.states[self._tracker.evidence.last], OUTSIDE: np.array(self._outside)}

    def _begin_forecast(self) -> None:
        system = self._tracker.system_on(self._tracker.evidence.last + timedelta(1))
        assert isinstance(system, TravelSystem)
        self._system, self._x = system, np.array(self._loop.state["members"], order="C")
