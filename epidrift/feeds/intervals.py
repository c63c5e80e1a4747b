"""The interval that each report covers. Missing, zero and "added to the next report" part ways here.

Every default looks only backwards, so a new day never changes the reports before it.
"""

import datetime as dt
from dataclasses import replace
from typing import get_args

import numpy as np

from epidrift.errors import InputError
from epidrift.feeds.dates import number_of
from epidrift.feeds.days_off import carry_days_off
from epidrift.feeds.files.sheet import Ints, Mask
from epidrift.feeds.limits import MAX_REPORTS
from epidrift.feeds.reports import Reports
from epidrift.feeds.series import Series
from epidrift.feeds.settings import SeriesSettings, Weekday
from epidrift.models.flags import ReportFlag

_FRESH_START = 10  # a cumulative series that opens this low has no history to speak of
_WEEK_OR_DAY = 7**0.5  # halfway between one day's count and seven days', on a log scale


def to_intervals(reports: Reports, settings: SeriesSettings, key: str) -> Series:
    step = 7 if settings.every == "week" and not settings.week_ends else 1
    series = Series(reports.location, reports.day, reports.day, reports.raw, reports.raw, reports.flags, reports.row)
    known = np.isfinite(reports.raw)
    holds = settings.kind == "cumulative" and settings.blanks == "zero"
    series = _hold_totals(series) if holds else series.take(known)
    if not len(series):
        return series
    if settings.gaps == "zero":
        series = _fill_gaps(series, settings, step, key)
    elif settings.blanks != "zero":
        series = _skip_incomplete(series, reports.parts[known], settings)

    if settings.kind == "cumulative":
        series = _difference(series, step)
    elif settings.kind == "incidence":
        series = _span_incidence(series, settings, step)
    if settings.zeros == "missing":
        series = series.take(series.value != 0)
    elif settings.zeros != "data" and settings.kind != "prevalence" and settings.gaps != "zero":
        series = carry_days_off(series, settings)
    if settings.week_ends and len(series):
        series = _sum_weeks(series, settings, get_args(Weekday).index(settings.week_ends))
    return series


def _hold_totals(series: Series) -> Series:
    """A blank total stands at the one before it, or at zero."""
    index = np.arange(len(series))
    held = np.maximum.accumulate(np.where(np.isfinite(series.raw) | (series.position == 0), index, 0))
    raw = np.nan_to_num(series.raw[held])
    return replace(series, value=raw, raw=raw)


def _skip_incomplete(series: Series, parts: Ints, settings: SeriesSettings) -> Series:
    """A sum that lacks some of its usual parts is too low; a total that regains them seems to leap."""
    if parts.min() == parts.max():
        return series
    usual = np.max([series.before(parts, 0, lag) for lag in range(1, 8)], axis=0)
    if settings.kind == "cumulative":
        previous = series.before(parts, 0)
        broken = (parts < previous) | ((parts > previous) & (previous < usual))
    else:
        # Files of counts often leave out the rows that are zero, so only a blank cell is taken as a lack.
        broken = (parts < usual) & series.has(ReportFlag.PARTIAL)
    return series.flagged(broken, ReportFlag.PARTIAL | ReportFlag.SKIPPED)


def _fill_gaps(series: Series, settings: SeriesSettings, step: int, key: str) -> Series:
    """A row for every location and day (or week) of the feed, on which nothing happened."""
    places, days = np.unique(series.location), np.arange(series.end.min(), series.end.max() + 1, step)
    if len(places) * len(days) > MAX_REPORTS:
        cause = f"{len(places):,} locations by {len(days):,} days is above the limit of {MAX_REPORTS:,} reports."
        raise InputError(key, cause, "Keep fewer with the feed's where, start or end.")
    clock = np.union1d(((places.astype(np.int64) << 32)[:, None] + days).ravel(), series.clock)
    location = ((clock + 2**31) >> 32).astype(np.int32)
    end = (clock - (location.astype(np.int64) << 32)).astype(np.int32)
    at = np.searchsorted(series.clock, clock, "right") - 1
    exact = series.clock[at] == clock
    stands = exact | ((settings.kind == "cumulative") & (at >= 0) & (series.location[at] == location))
    raw = np.where(stands, series.raw[at], 0.0)
    return Series(location, end, end, raw, raw, series.flags[at] * exact, series.row[at])


def _difference(series: Series, step: int) -> Series:
    first = series.position == 0
    start = np.where(first, series.end - step, series.before(series.end, 0)) + 1
    series = replace(series, start=start, value=series.raw - series.before(series.raw, 0.0))
    # The first total gathers a past of unknown length.
    series = series.flagged(first & (series.raw > _FRESH_START), ReportFlag.CARRIED | ReportFlag.SKIPPED)
    return series.flagged(series.days > step, ReportFlag.CARRIED)


def _span_incidence(series: Series, settings: SeriesSettings, step: int) -> Series:
    gap = np.where(series.position > 0, series.end - series.before(series.end, 0), step)
    if settings.gaps == "carried":
        days = gap
    elif step == 7:
        days = np.minimum(gap, 7)
    else:
        days = np.where(_has_turned_weekly(series, gap, settings), np.minimum(gap, 7), 1)
    series = replace(series, start=series.end - days + 1)
    return series.flagged(days > step, ReportFlag.CARRIED).flagged(days < step, ReportFlag.PARTIAL)


def _has_turned_weekly(series: Series, gap: Ints, settings: SeriesSettings) -> Mask:
    """Reports a week apart are weekly totals: the second in a row for certain, the first if it is as large."""
    if isinstance(settings.turns_weekly, dt.date):
        return series.end >= number_of(settings.turns_weekly)
    if settings.turns_weekly == "never":
        return np.zeros(len(series), bool)
    previous = series.before(gap, 1)
    weekly = (gap % 7 == 0) & (previous % 7 == 0) & (np.minimum(gap, previous) == 7)
    at = np.flatnonzero((gap == 7) & ~weekly)
    weekly[at] = series.value[at] > _WEEK_OR_DAY * np.nanmean(series.recent(series.value, at, 7), axis=1).clip(1)
    return weekly


def _sum_weeks(series: Series, settings: SeriesSettings, weekday: int) -> Series:
    """Weekly totals from daily reports. A week that lacks days keeps only the span that it has."""
    week = (series.end + 2 - weekday) // 7  # 1970-01-01 was a Thursday
    opens = (series.position == 0) | (week != series.before(week, 0))
    opens |= series.before(series.covers_unknown_past, False)
    firsts = np.flatnonzero(opens)
    lasts = np.append(firsts[1:], len(series)) - 1
    if settings.kind == "prevalence":
        return series.take(lasts)
    value = np.add.reduceat(series.value, firsts)
    raw = series.raw[lasts] if settings.kind == "cumulative" else value
    flags = np.bitwise_or.reduceat(series.flags, firsts)
    weeks = replace(series.take(lasts), start=series.start[firsts], value=value, raw=raw, flags=flags)
    covered = np.add.reduceat(series.days, firsts)
    return weeks.flagged(covered < 7, ReportFlag.PARTIAL).flagged(covered < weeks.days, ReportFlag.SKIPPED)
