"""One published number for each location and date: columns and rows summed, and repeats resolved."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epidrift.errors import InputError
from epidrift.feeds.dates import number_of
from epidrift.feeds.files.sheet import Ints, Mask, Sheet
from epidrift.feeds.layouts import Entries
from epidrift.feeds.limits import MAX_YEARS
from epidrift.feeds.numbers import Floats, is_missing, is_number, parse_numbers
from epidrift.feeds.selection import refuse_totals
from epidrift.feeds.settings import SeriesSettings
from epidrift.feeds.wording import count, iso, listing, quote
from epidrift.models.flags import ReportFlag


@dataclass(frozen=True)
class Reports:
    """A series as published. Every array is (reports,), sorted by location and day."""

    location: Ints
    day: Ints  # the last day that the report covers, from 1970-01-01
    raw: Floats  # NaN if every cell was blank
    flags: Ints
    parts: Ints  # how many filled cells were summed
    row: Ints  # the first of its rows in the sheet
    place: Callable[[int], str]  # of such a row

    def __len__(self) -> int:
        return len(self.day)

    def take(self, keep: Mask | Ints) -> "Reports":
        arrays = ("location", "day", "raw", "flags", "parts", "row")
        return replace(self, **{name: getattr(self, name)[keep] for name in arrays})


def gather(entries: Entries, series: SeriesSettings, key: str, measured: Collection[int]) -> tuple[Reports, list[str]]:
    """The reports of one series, and notes. `key` is its section; `measured` are the columns that any reads."""
    value, flags, parts = _read_cells(entries, series, key)
    day = entries.days.day
    starts_week = series.every == "week" and entries.feed.week_label == "start" and not series.week_ends
    if starts_week and not entries.days.numbered_weeks:
        day = day + 6
    location = entries.places.index[entries.row]
    reports = Reports(location, day, value, flags, parts, entries.row, entries.sheet.place)
    if entries.feed.end:
        reports = reports.take(day <= number_of(entries.feed.end))
    reports = reports.take(np.argsort(_slot(reports), kind="stable"))
    if not np.isfinite(reports.raw).any():
        cause = f"{entries.sheet.name} holds no number for it{' by the end date' if entries.feed.end else ''}."
        raise InputError(key, cause, f"Check {key}.column, and the rows that {entries.key} keeps.")

    notes: list[str] = []
    if not _opens_slot(reports).all() and entries.feed.layout != "linelist":
        reports = _resolve_repeats(reports, entries, series, key, measured, notes)
    return _sum_slots(reports), notes


def check_dates(reports: Reports, entries: Entries, series: SeriesSettings | None) -> list[str]:
    """Refuse a century of dates and, for a signal, a date that is yet to come. Returns notes on stray dates."""
    dated = reports.take(np.isfinite(reports.raw))
    first, last = int(dated.day.argmin()), int(dated.day.argmax())
    # Tomorrow has begun somewhere, and a week may be reported while it is under way.
    latest = number_of(dt.date.today()) + (6 if series and series.every == "week" else 1)
    if series and dated.day[last] > latest and not entries.feed.accept_future:
        at = int(np.where(dated.day > latest, dated.day, dated.day.max() + 1).argmin())
        fix = f"Correct it, or check {entries.key}.date_format. For simulated data, set accept_future = true there."
        raise InputError(dated.place(int(dated.row[at])), f"{iso(dated.day[at])} is in the future.", fix)
    if dated.day[last] - dated.day[first] > MAX_YEARS * 365.25:
        span = f"{iso(dated.day[first])} to {iso(dated.day[last])}"
        cause = f"the dates run from {span}, past the limit of {MAX_YEARS} years."
        fix = f"Correct the date if it is mistyped, or keep a part with {entries.key}.start and {entries.key}.end."
        middle = np.median(dated.day)
        odd = first if middle - dated.day[first] >= dated.day[last] - middle else last
        raise InputError(dated.place(int(dated.row[odd])), cause, fix)
    days = np.unique(dated.day)
    ends = ((first, days[1] - days[0]), (last, days[-1] - days[-2])) if len(days) > 2 else ()
    return [
        f"{dated.place(int(dated.row[at]))}: {iso(dated.day[at])} is {gap:,} days from any other date. Is it mistyped?"
        for at, gap in ends
        if gap > 180
    ]


def _read_cells(entries: Entries, series: SeriesSettings, key: str) -> tuple[Floats, Ints, Ints]:
    """(entries,) the sum over the series' columns, its flags, and the number of filled cells."""
    size, layout = len(entries.row), entries.feed.layout
    flags = np.zeros(size, np.uint16)
    if layout == "linelist" and not series.column:
        return np.ones(size), flags, np.ones(size, np.int32)
    if layout == "long" and not series.column:
        fix = f"Set {key}.column to one of {listing(filter(None, entries.sheet.header), 12)}."
        raise InputError(key, "no column is named.", fix)
    total, parts = np.zeros(size), np.zeros(size, np.int32)
    for at, name in enumerate(series.columns if layout != "wide" else ("counts",)):
        column = entries.column(name, f"{key}.column")
        numbers = parse_numbers(column, entries.feed, entries.key, entries.sheet.delimiter)
        value, hidden = numbers.value, numbers.suppressed
        if series.suppressed == "refuse" and hidden.any():
            row = int(hidden.argmax())
            fix = f'Set {key}.suppressed = "middle", "zero" or "missing".'
            raise InputError(column.place(row), f"{quote(column.text(row))} is a suppressed count.", fix)
        if series.blanks == "zero" and series.kind != "cumulative":
            value[np.isnan(value) & ~hidden] = 0.0
        if series.suppressed != "middle":
            value[hidden] = 0.0 if series.suppressed == "zero" else np.nan
        filled = np.isfinite(value)
        flags[hidden] |= ReportFlag.SUPPRESSED.value
        flags[~filled & (hidden | (series.blanks == "gap"))] |= ReportFlag.PARTIAL.value
        total += np.where(filled, value, 0.0) * (1 if at < max(len(series.column), 1) else -1)
        parts += filled
    total[parts == 0] = np.nan
    return total, flags, parts


def _slot(reports: Reports) -> Ints:
    return (reports.location.astype(np.int64) << 32) + reports.day


def _opens_slot(reports: Reports) -> Mask:
    """Whether each entry is the first for its location and day."""
    slot = _slot(reports)
    return np.concatenate([[True], slot[1:] != slot[:-1]])


def _sum_slots(reports: Reports) -> Reports:
    firsts = np.flatnonzero(_opens_slot(reports))
    parts = np.add.reduceat(reports.parts, firsts)
    raw = np.where(parts > 0, np.add.reduceat(np.nan_to_num(reports.raw), firsts), np.nan)
    flags = np.bitwise_or.reduceat(reports.flags, firsts) * (parts > 0)
    return replace(reports.take(firsts), raw=raw, flags=flags, parts=parts)


def _resolve_repeats(
    reports: Reports, entries: Entries, series: SeriesSettings, key: str, measured: Collection[int], notes: list[str]
) -> Reports:
    """Rows for one location and day are either parts of it (ages, provinces) or the same row again."""
    sheet, slot = entries.sheet, np.cumsum(_opens_slot(reports)) - 1
    strata, identity = _find_strata(entries, reports, slot, measured)
    if strata:
        group = np.full(len(sheet), -1)
        group[reports.row] = reports.location if entries.feed.layout == "wide" else slot
        refuse_totals(sheet.take(group >= 0), strata, group[group >= 0], entries.key)
        names = listing(sheet.header[index] for index in strata)
        notes.append(f"{key}: rows that differ in {names} are summed by location and date.")
    repeated = pd.Index(identity).duplicated(keep=False)
    if not repeated.any():
        return reports

    again = pd.Index(identity).duplicated()
    pairs = pd.DataFrame({"identity": identity[repeated], "raw": reports.raw[repeated]})
    refused = again.copy()
    if series.repeats == "once":
        refused[repeated] &= ~pairs.duplicated().to_numpy()
    if series.repeats in ("once", "refuse") and refused.any():
        at = int(refused.argmax())
        first = int((identity == identity[at]).argmax())
        name = entries.places.names[reports.location[at]]
        cause = (
            f"{iso(reports.day[at])} is given twice for {quote(name)}: {reports.raw[at]:.10g} here, "
            f"and {reports.raw[first]:.10g} at {sheet.place(int(reports.row[first]))}."
        )
        fix = f'Set {key}.repeats = "last" if the later row is a revision, "sum" if it adds to the earlier, or "first".'
        raise InputError(sheet.place(int(reports.row[at])), cause, fix)
    done = {"sum": "summed", "last": "counted once, by the last"}.get(series.repeats, "counted once")
    notes.append(f"{key}: {count(again.sum(), 'repeated row')} {done} ({key}.repeats).")
    reports = replace(reports, flags=reports.flags | (repeated * np.uint16(ReportFlag.REPEATED)))
    if series.repeats == "sum":
        return reports
    return reports.take(~pd.Index(identity).duplicated(keep="last" if series.repeats == "last" else "first"))


def _find_strata(entries: Entries, reports: Reports, slot: Ints, measured: Collection[int]) -> tuple[list[int], Ints]:
    """The columns that split a location's count into parts, and (entries,) a number for each part of each slot.

    Any column of words can be one. A column of numbers is one only if most slots need it, as with age codes:
    otherwise a revised row would pass for another part because its deaths, or its row number, differ too.
    """
    sheet, identity = entries.sheet, slot
    others = [i for i in range(len(sheet.header)) if i not in measured and i not in entries.date_columns]
    if entries.feed.label:  # a label that was respelled does not make another row
        label = sheet.find(entries.feed.label, f"{entries.key}.label")
        others = [index for index in others if index != label]
    kinds = {index: _describe(sheet, index, entries) for index in others}
    several_days = entries.feed.layout == "long" and reports.day.min() < reports.day.max()
    strata = []
    for index in sorted(others, key=kinds.__getitem__):
        numeric, distinct = kinds[index]
        known = int(identity.max()) + 1
        row_numbers = not sheet.header[index] or (distinct == len(sheet) and several_days)
        if known == len(identity) or (numeric and (row_numbers or (np.bincount(identity) > 1).mean() < 0.5)):
            continue
        finer = pd.factorize(identity.astype(np.int64) * len(sheet.texts) + sheet.cells[reports.row, index])[0]
        if finer.max() + 1 > known:
            strata.append(index)
            identity = finer
    return strata, identity


def _describe(sheet: Sheet, index: int, entries: Entries) -> tuple[bool, int]:
    """Whether a column holds only numbers, and how many distinct texts it has."""
    column = sheet.column(index)
    return bool((is_number(column) | is_missing(column, entries.feed)).all()), len(column.texts)
