"""The end of each series, where reports may be incomplete: its nowcast, and what the user is told of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from epidrift.assimilation.evidence import Evidence
from epidrift.assimilation.forecast.nowcast.nowcast import HISTORY, Nowcast
from epidrift.assimilation.forecast.nowcast.revisions import PERIODS
from epidrift.assimilation.sudden_falls import BELIEVED_AFTER
from epidrift.assimilation.tracking import Tracker
from epidrift.feeds import Surveillance
from epidrift.feeds.dates import number_of
from epidrift.feeds.surveillance import SINGLE_LOCATION
from epidrift.feeds.wording import count, listing
from epidrift.models.flags import ReportFlag
from epidrift.models.naming import split_stratum
from epidrift.models.observation.units import UNITS
from epidrift.models.streams import Stream
from epidrift.project.schema import ProjectSettings

_NEGLIGIBLE = 0.01  # on the log scale: a smaller correction is not worth repeating a day of the filter for
_SETTLED = 0.95
_RECENT_DAYS = 14


def nowcasts_of(settings: ProjectSettings, surveillance: Surveillance) -> dict[str, Nowcast]:
    """For each signal whose vintages show revisions, or that has a `reporting_delay`."""
    found = {}
    for name in surveillance.series if settings.forecast.nowcast is not False else ():
        if (signal := settings.signals.get(split_stratum(name)[0])) is None:
            continue
        period, stated = PERIODS[signal.every], signal.arrived(f"signals.{name}")
        if stated is None and next(iter(surveillance.vintages(name)), None) is None:
            continue
        if today := surveillance.vintage(name, HISTORY[period]):
            stream = Stream(settings.seed).child("nowcast", name, today.newest)
            found[name] = Nowcast.of(today, surveillance.vintages(name), stated, period, UNITS[signal.unit], stream)
    return {name: nowcast for name, nowcast in found.items() if nowcast}


def completed(evidence: Evidence, signals: Sequence[str], location: str, nowcasts: Mapping[str, Nowcast]) -> Evidence:
    """`evidence`, with how complete its reports are."""
    if not nowcasts:
        return evidence
    shares, doubts = np.ones(evidence.reports.shape), np.zeros(evidence.reports.shape)
    for column, name in enumerate(signals):
        if nowcast := nowcasts.get(name):
            share, doubt = (each[nowcast.today.locations.get_loc(location)] for each in nowcast.completeness)
            days = nowcast.today.newest - number_of(evidence.first) - np.arange(len(share))
            matters = (np.abs(np.log(share)) > _NEGLIGIBLE) | (doubt > (2 * _NEGLIGIBLE) ** 2)
            used = matters & (days >= 0) & (days < len(evidence))
            shares[days[used], column], doubts[days[used], column] = share[used], doubt[used]
    known = np.isfinite(evidence.reports)
    return replace(evidence, completeness=np.where(known, shares, 1.0), doubts=doubts * known)


def settled(evidence: Evidence) -> Evidence:
    """Without the reports that are still filling up: for fits, which take each report at its word."""
    if evidence.completeness is None:
        return evidence
    reports = np.where(np.abs(np.log(evidence.completeness)) < -np.log(_SETTLED), evidence.reports, np.nan)
    return replace(evidence, reports=reports, completeness=None, doubts=None)


def with_held_flags(table: pd.DataFrame, trackers: Mapping[str, Tracker]) -> pd.DataFrame:
    held = pd.DataFrame(_held(trackers), columns=["location", "signal", "end"])
    if held.empty:
        return table
    marked = pd.MultiIndex.from_frame(table[[*held]]).isin(pd.MultiIndex.from_frame(held))
    return table.assign(flags=table["flags"] | marked * np.uint16(ReportFlag.HELD | ReportFlag.SKIPPED))


def held_at_the_end(trackers: Mapping[str, Tracker]) -> dict[tuple[str, str], date]:
    """By location and signal: the day since which all reports are held back, if the newest is."""
    found = {}
    for location, tracker in trackers.items():
        if (held := tracker.evidence.held) is not None:
            for column, signal in enumerate(tracker.system.signals):
                last_used = int(np.flatnonzero(np.isfinite(tracker.evidence.reports[:, column])).max(initial=-1))
                if np.isfinite(held[last_used + 1 :, column]).any():
                    found[location, signal.key] = tracker.evidence.first + timedelta(last_used + 1)
    return found


def days_mostly_missing(trackers: Mapping[str, Tracker]) -> int:
    """The newest days of which, at the median location, no signal has half of its reports in."""

    def days(evidence: Evidence) -> int:
        lacking = np.zeros(evidence.reports.shape, bool) if evidence.held is None else np.isfinite(evidence.held)
        lacking |= False if evidence.completeness is None else evidence.completeness < 0.5
        last = np.flatnonzero((np.isfinite(evidence.reports) & ~lacking).any(axis=1)).max(initial=0)
        return len(evidence) - 1 - int(last) if lacking[last + 1 :].any() else 0

    return int(np.median([days(tracker.evidence) for tracker in trackers.values()]))


def end_notes(trackers: Mapping[str, Tracker], nowcasts: Mapping[str, Nowcast]) -> Iterator[str]:
    for name, nowcast in nowcasts.items():
        last, share = np.nan_to_num(nowcast.today.values[:, 0]) / nowcast.sizes, nowcast.completeness[0][:, 0]
        if abs((whole := (last + 1).sum() / ((last + 1) / share).sum()) - 1) > _NEGLIGIBLE:
            yield (
                f"signals.{name}: the newest reports are {'incomplete' if whole < 1 else 'often revised down'}. "
                f"By {nowcast.completion.source}, the last is {whole:.0%} of what it will come to. "
                "Estimates allow for that."
            )
    held = pd.DataFrame(_held(trackers), columns=["location", "signal", "end"])
    ends = held_at_the_end(trackers)
    newest = np.array([end.date() >= ends.get((place, name), date.max) for place, name, end in held.to_numpy()], bool)
    for name, rows in held[newest].groupby("signal"):
        yield (
            f"signals.{name}: {_which(rows)} fell faster than an epidemic can, and may be incomplete. Estimates rest "
            f"on earlier ones, until the fall has lasted {BELIEVED_AFTER} days (see falls, reporting_delay)."
        )
    recent = pd.Timestamp(next(iter(trackers.values())).evidence.last - timedelta(_RECENT_DAYS))
    for name, rows in held[~newest & (held["end"] > recent)].groupby("signal"):
        yield f"signals.{name}: {_which(rows)} dipped too suddenly, or made up for a dip: left out (see falls)."


def _which(rows: pd.DataFrame) -> str:
    places = rows["location"].unique()
    where = "" if list(places) == [SINGLE_LOCATION] else f" in {listing(places)}"
    return f"{count(len(rows), 'report')}{where} since {rows['end'].min():%Y-%m-%d}"


def _held(trackers: Mapping[str, Tracker]) -> Iterator[tuple[str, str, pd.Timestamp]]:
    for location, tracker in trackers.items():
        if (held := tracker.evidence.held) is not None:
            for day, column in np.argwhere(np.isfinite(held)).tolist():
                yield (
                    location,
                    tracker.system.signals[column].key,
                    pd.Timestamp(tracker.evidence.first + timedelta(day)),
                )
