"""Which checkpoint a location may resume from, and which ones a run should leave.

A day's smoothed values are final only once `lag` more days have been seen. So a run resumes from a checkpoint
whose digest covers those days too, and repeats them: checkpoints need not hold the smoother.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, timedelta
from functools import cache

import epidrift
from epidrift.assimilation.tracking import Tracker
from epidrift.assimilation.travel.network import Links

# Days before the usual resuming day at which a long run also leaves checkpoints, for a revised past.
_OLDER = (14, 45, 120, 300)

Company = Callable[[date], str | None]
Stored = Sequence[tuple[date, str]]  # a location's checkpoints: each one's day and digest


class Digests:
    """Names everything that led to a tracker's results up to a day: with `smoothing`, its smoothed ones too.

    With travel, `company` gives a day's digest of all locations together.
    """

    def __init__(self, tracker: Tracker, smoothing: bool = True, company: Company = lambda day: None) -> None:
        self._tracker, self._lag, self._company = tracker, tracker.lag if smoothing else 0, company
        parts = [
            (name, each.system_on(date.min), each.method, each.stream, each.lag, each.recover, each.hindcasts)
            for name, each in {"": tracker, **tracker.variants}.items()
        ]
        self.settings = _short_hash(repr((epidrift.__version__, parts)))

    def of(self, day: date) -> str:
        if shared := self._company(day):
            return f"{self.settings}:{shared}"
        tracker = self._tracker
        through = min(day + timedelta(self._lag), tracker.evidence.last)
        amendments = sorted(
            (since, sorted(new.items())) for since, new in tracker.amendments.items() if since <= through
        )
        return f"{self.settings}:{_short_hash(repr((through, tracker.evidence.digest(through), amendments)))}"

    def is_current(self, stored: Stored) -> bool:
        last = self._tracker.evidence.last
        return (last, self.of(last)) in stored

    def resume_from(self, stored: Stored) -> date | None:
        """The newest of the `stored` (day, digest) pairs that still holds; None to start afresh."""
        evidence = self._tracker.evidence
        latest = evidence.last - timedelta(max(self._lag, 1))
        usable = (
            day
            for day, digest in sorted(stored, reverse=True)
            if evidence.first <= day <= latest and digest == self.of(day)
        )
        return next(usable, None)


class Resumption:
    """Where each of a run's locations starts. Those that are joined by `links` all start from one day."""

    def __init__(self, trackers: Mapping[str, Tracker], links: Mapping[str, Links], smoothing: bool = True) -> None:
        alone = self._digests = {location: Digests(tracker, smoothing) for location, tracker in trackers.items()}
        self._joined = bool(links)

        @cache
        def company(day: date) -> str | None:
            tracker = next(iter(trackers.values()))
            through = min(day + timedelta(tracker.lag * smoothing), tracker.evidence.last)
            begun = [name for name, each in trackers.items() if each.evidence.first <= through]
            return (
                _short_hash(repr([(x, alone[x].of(day), links[x].digest(through)) for x in begun])) if links else None
            )

        self._company = company
        if links:
            self._digests = {location: Digests(tracker, smoothing, company) for location, tracker in trackers.items()}

    def settings(self, location: str) -> str:
        return self._digests[location].settings

    def current(self, stored: Mapping[str, Stored]) -> set[str]:
        """The locations whose stored analysis is up to date."""
        return {location for location, each in self._digests.items() if each.is_current(stored.get(location, ()))}

    def starts(self, stored: Mapping[str, Stored]) -> dict[str, date | None]:
        if self._joined:
            days = set.intersection(*({day for day, _ in stored.get(location, ())} for location in self._digests))
            stored = {location: [each for each in own if each[0] in days] for location, own in stored.items()}
        starts = {location: each.resume_from(stored.get(location, ())) for location, each in self._digests.items()}
        return dict.fromkeys(starts) if self._joined and len(set(starts.values())) > 1 else starts

    def company(self, days: Collection[date]) -> dict[date, str]:
        """For an `AnalysisJob` that is to leave checkpoints on these days."""
        return {day: digest for day in days if self._joined and (digest := self._company(day))}


def days_to_keep(tracker: Tracker) -> set[date]:
    resume = tracker.evidence.last - timedelta(max(tracker.lag, 1))
    return {resume, *(resume - timedelta(days) for days in _OLDER)}


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
