"""Reading a project's feeds once, and cutting them at any day."""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.errors import InputError, choose_from
from epidrift.feeds.dates import date_of, number_of
from epidrift.feeds.declaration import check_declaration
from epidrift.feeds.files.loading import load
from epidrift.feeds.files.sheet import Ints, Sheet
from epidrift.feeds.files.sources import Access
from epidrift.feeds.layouts import Entries, arrange
from epidrift.feeds.limits import MAX_LOCATIONS
from epidrift.feeds.notes import describe
from epidrift.feeds.numbers import is_missing, is_number
from epidrift.feeds.plausibility import published, refuse_above_population
from epidrift.feeds.population import read_population, read_strata, refuse_counts_without_population
from epidrift.feeds.published import Published, publish
from epidrift.feeds.selection import respelled, select_rows
from epidrift.feeds.series import Series
from epidrift.feeds.settings import FeedSettings, InputSettings, PopulationSettings, SeriesSettings
from epidrift.feeds.structure.settings import StrataSource, TravelSource
from epidrift.feeds.structure.strata import Stratification, by_stratum, stratify, wholes
from epidrift.feeds.structure.travel import Travel, read_travel
from epidrift.feeds.sums import with_rows
from epidrift.feeds.surveillance import SINGLE_LOCATION, Surveillance
from epidrift.feeds.vintages.release_dates import with_release_dates
from epidrift.feeds.wording import listing, quote
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.models.observation.vintage import Vintage


@dataclass(frozen=True, eq=False)
class Readings:
    """Everything that the feeds hold, parsed and checked. Ask it for what was known `as_of` a day."""

    _signals: Mapping[str, Published]
    _inputs: Mapping[str, Published]
    _locations: pd.DataFrame
    _checksums: Mapping[str, str]
    _notes: tuple[str, ...]
    _strata: Stratification | None = None
    _travel: Travel | None = None

    def as_of(self, day: dt.date | None = None) -> Surveillance:
        """What was known on `day`: from its release if a feed has vintages, and else as if the feed had ended then."""
        return self._whole if day is None else self._cut(day)

    def rounds(self, signal: str) -> dict[dt.date, dt.date]:
        """For each day that was once the signal's newest, the first release that held it. Empty with no vintages."""
        first = min(key for key in self._signals if split_stratum(key)[0] == signal)
        vintages = self._signals[first].vintages(None)
        return dict(sorted({date_of(each.newest): date_of(each.released) for each in vintages}.items()))

    @cached_property
    def _whole(self) -> Surveillance:
        return self._cut(None)

    def _cut(self, date: dt.date | None) -> Surveillance:
        names, day = tuple(self._locations.index), None if date is None else number_of(date)

        def vintages(signal: str) -> Iterator[Vintage]:
            return self._signals[signal].vintages(day) if signal in self._signals else iter(())

        signals = {name: signal.tidy(day) for name, signal in self._signals.items()}
        reported = np.unique(np.concatenate([np.unique(series.location) for series in signals.values()]))
        notes = list(self._notes)
        for name, signal in self._signals.items():
            notes += _of_stratum(describe(signals[name], signal.settings, names, signal.key), signal.key, name)
        for name in dict.fromkeys(split_stratum(key)[0] for key in signals):
            heard = np.concatenate([each.location for key, each in signals.items() if split_stratum(key)[0] == name])
            if len(silent := np.setdiff1d(reported, heard)):
                notes.append(f"signals.{name}: no reports for {listing(names[at] for at in silent)}.")
        table = _tabulate(signals, names)
        if self._strata:
            settings = {split_stratum(key)[0]: each.settings for key, each in self._signals.items()}
            table = with_rows(table, list(wholes(table, self._strata, settings)))
        inputs = {name: _spread_input(source, day, names, reported) for name, source in self._inputs.items()}
        columns = {"signal": "name", "end": "date"}
        return Surveillance(
            table=table,
            locations=self._locations.iloc[reported],
            inputs=_tabulate(inputs, names).rename(columns=columns)[["location", "name", "date", "value"]],
            checksums=self._checksums,
            notes=tuple(dict.fromkeys(notes)),
            as_of=date,
            published={name: _published_on(signal, day) for name, signal in self._signals.items()},
            vintages=vintages,
            strata=self._strata,
            all_locations=names,
            travel=self._travel and self._travel.until(date),
            accepts_loss=any(signal.feed.accept_loss for signal in self._signals.values()),
        )


def read_feeds(
    feeds: Mapping[str, FeedSettings],
    signals: Mapping[str, SeriesSettings],
    population: PopulationSettings | None,
    inputs: Mapping[str, InputSettings] | None = None,
    *,
    base: Path,
    mirror: Path | None = None,
    cache: Path | None = None,
    secret: Callable[[str], str] | None = None,
    strata: StrataSource | Stratification | None = None,
    travel: TravelSource | Travel | None = None,
    apart: Collection[str] = (),
) -> Readings:
    """Fetch, parse and check every feed that a signal or an input uses.

    Relative paths start at `base`. A `mirror` folder supplies each source by its file name. `cache` keeps
    downloads for their ETags; without it nothing is written. `secret` looks up a token by name.
    `strata` and `travel` may be given as already read. Locations that are `apart` take no part in travel.
    Raises `InputError` for a feed that cannot be trusted, and `RunError` for a server that is down.
    """
    if not signals:
        raise InputError("signals", "the project has no signal.", "Add a section such as [signals.cases].")
    if population is None:
        refuse_counts_without_population(signals)
    access = Access(base, mirror, cache, secret)
    wanted = {f"signals.{name}": settings for name, settings in signals.items()}
    wanted |= {f"inputs.{name}": SeriesSettings(feed=i.feed, column=i.column) for name, i in (inputs or {}).items()}
    used = {key: _feed_of(settings, key, feeds) for key, settings in wanted.items()}
    for key, settings in wanted.items():
        check_declaration(settings, feeds[used[key]], key)

    read: dict[tuple[str, str | None], Published] = {}  # by section, and by the feed's label of any stratum
    checksums: dict[str, str] = {}
    notes: list[str] = []
    labels: dict[str, str] = {}
    for name in (name for name in feeds if name in used.values()):
        ours = {key: settings for key, settings in wanted.items() if used[key] == name}
        parts, checksums[name] = _open_feed(feeds[name], ours, f"feeds.{name}", access, notes)
        for stratum, entries in parts.items():
            labels = entries.labels() | labels
            notes += entries.notes
            for key in (key for key in ours if stratum is None or _holds(entries, ours[key], key, parts.values())):
                said: list[str] = []
                read[key, stratum] = publish(entries, key, ours, said)
                notes += _of_stratum(said, key, in_stratum(key.partition(".")[2], stratum or ""))

    observed = {each: published for each, published in read.items() if each[0].startswith("signals.")}
    names = _locations_of(observed.values(), notes)
    sizes = pd.Series(np.nan, pd.Index(names))
    if isinstance(strata, Stratification):
        sizes = strata.counted.sum(axis=1).reindex(sizes.index).dropna()
    elif population is not None and population.stratum:
        counted = read_strata(population, names, access, notes)
        sizes, strata = counted.sum(axis=1), stratify(counted, strata or StrataSource(), access, notes)
    elif population is not None:
        sizes.iloc[:], population_notes = read_population(population, names, access)
        sizes, notes = sizes.dropna(), notes + population_notes
    names, stratified = tuple(sizes.index), strata if isinstance(strata, Stratification) else None
    by_key: dict[str, Published] = {}
    for (key, text), signal in observed.items():
        label, place = "", f"feeds.{used[key]}"
        if stratified and text is not None:
            stratified, label = stratified.labelled(text, signal.reports.place(int(signal.reports.row[0])), place)
        if (name := in_stratum(key.partition(".")[2], label)) in by_key:
            fix = f"Leave one out with {place}.exclude."
            raise InputError(f"{place}.stratum", f"{quote(text)} and another label are the same people.", fix)
        by_key[name] = signal.among(names)
        if signal.settings.verify and signal.settings.is_count:
            refuse_above_population(by_key[name].reports.newest(), sizes.to_numpy(), names, signal.key)
    if isinstance(travel, TravelSource):
        travel = read_travel(travel, sizes, apart, access, notes)
    locations = pd.DataFrame(
        {"label": [labels.get(name, name) for name in names], "population": sizes.to_numpy()},
        index=pd.Index(names, name="location"),
    )
    driving = {name: read[f"inputs.{name}", None] for name in inputs or {}}
    return Readings(by_key, driving, locations, checksums, tuple(notes), stratified, travel)


def _open_feed(
    feed: FeedSettings, series: Mapping[str, SeriesSettings], key: str, access: Access, notes: list[str]
) -> tuple[dict[str | None, Entries], str]:
    """A feed's entries, by stratum if it has any, and its checksum. `series` are those that read it, by section."""
    values = [name for settings in series.values() for name in settings.columns]
    values = [] if feed.layout in ("wide", "triangle") else values
    named = [feed.location, feed.stratum, feed.label, feed.as_of]
    named += [] if feed.layout == "wide" else [feed.date, feed.year]
    sides = {f"{at}.{setting}": name for at, each in series.items() for setting, name in each.side_columns.items()}
    wanted = [*filter(None, named), *values, *sides.values(), *feed.where, *feed.exclude]
    loaded = load(feed.source, feed, wanted or ["date"], key, access)
    notes += loaded.notes
    for section, settings in series.items():
        for name in settings.columns if values and feed.layout != "columns" else ():
            loaded.sheet.find(name, f"{section}.column")
    for setting, name in sides.items():
        loaded.sheet.find(name, setting)
    sheets: dict[str | None, Sheet] = {None: loaded.sheet}
    if feed.stratum and len(loaded.sheet):
        sheets = dict(by_stratum(select_rows(loaded.sheet, feed, key), feed, key))
        sheets = {label: rows for label, rows in sheets.items() if label or _has_numbers(rows)}  # and not footnotes
        feed = feed.model_copy(update={"where": {}})
    counts = all(settings.is_count for settings in series.values())
    parts = {label: with_release_dates(arrange(rows, feed, values, key, counts)) for label, rows in sheets.items()}
    return parts, loaded.checksum


def _has_numbers(sheet: Sheet) -> bool:
    return any(is_number(sheet.column(index)).any() for index in range(1, len(sheet.header)))


def _holds(entries: Entries, series: SeriesSettings, key: str, others: Collection[Entries]) -> bool:
    """Whether to read the series for this stratum: it may be given for some alone. If for none, reading says so."""

    def filled(each: Entries) -> bool:
        columns = (each.column(name, f"{key}.column") for name in series.column)
        return not series.column or not all(is_missing(column, each.feed).all() for column in columns)

    return filled(entries) or not any(map(filled, others))


def _of_stratum(notes: list[str], section: str, name: str) -> list[str]:
    return [note.replace(f"{section}:", f"{in_stratum(section, split_stratum(name)[1])}:", 1) for note in notes]


def _feed_of(settings: SeriesSettings, key: str, feeds: Mapping[str, FeedSettings]) -> str:
    if settings.feed is None and len(feeds) == 1:
        return next(iter(feeds))
    if settings.feed is None or settings.feed not in feeds:
        cause = f"there is no feed {quote(settings.feed)}." if settings.feed else "no feed is named."
        raise InputError(f"{key}.feed", cause, choose_from(settings.feed or "", feeds))
    return settings.feed


def _locations_of(signals: Collection[Published], notes: list[str]) -> tuple[str, ...]:
    names = tuple(sorted({s.places[at] for s in signals for at in np.unique(s.reports.location)}))
    if len(names) > MAX_LOCATIONS:
        cause = f"together they have {len(names):,} locations, above the limit of {MAX_LOCATIONS:,}."
        raise InputError("feeds", cause, "Pick some with where.")
    for signal in signals:
        if signal.feed.location is None and signal.places == (SINGLE_LOCATION,) and len(names) > 1:
            other = next(name for name in names if name != SINGLE_LOCATION)
            fix = f"Set that feed's location or, to name its one series, rename = {{ all = {quote(other)} }}."
            raise InputError(signal.key, "its feed has no locations, but another signal's has.", fix)
    for one, other in respelled(names)[:5]:
        rename = f"give the feed rename = {{ {quote(other)} = {quote(one)} }}"
        if not any(len(np.intersect1d(signal.days_of(one), signal.days_of(other))) for signal in signals):
            cause = f"the locations {quote(one)} and {quote(other)} never share a date: they look like one place."
            raise InputError("feeds", cause, f"If they are, {rename}. If not, rename one to something distinct.")
        notes.append(f"The locations {quote(one)} and {quote(other)} are kept apart. If they are one, {rename}.")
    return names


def _published_on(signal: Published, day: int | None) -> dt.date:
    """A feed without vintages is as old as its last row, however it is cut."""
    releases = signal.releases(day)
    return date_of(releases[-1] if len(releases) else signal.reports.day.max(initial=0))


def _spread_input(source: Published, day: int | None, names: tuple[str, ...], reported: Ints) -> Series:
    """An input from a feed without locations drives every location."""
    if source.feed.location is not None:
        series = source.in_window(published(source.among(names).until(day)))
        return series.take(np.isin(series.location, reported))
    series = source.in_window(published(source.until(day)))
    copies = series.take(np.tile(np.arange(len(series)), len(reported)))
    return replace(copies, location=np.repeat(reported, len(series)))


def _tabulate(series: Mapping[str, Series], names: tuple[str, ...]) -> pd.DataFrame:
    signals = sorted(series)

    def joined(field: str, dtype: type | str) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *(getattr(series[name], field).astype(dtype) for name in signals)])

    order = np.argsort(joined("location", np.int32), kind="stable")
    signal = np.repeat(np.arange(len(signals)), [len(series[name]) for name in signals]).astype(np.int32)
    table = pd.DataFrame(
        {
            "location": pd.Index(names, dtype=str).take(joined("location", np.int32)[order]),
            "signal": pd.Index(signals, dtype=str).take(signal[order]),
            "start": joined("start", "datetime64[D]")[order].astype("datetime64[us]"),
            "end": joined("end", "datetime64[D]")[order].astype("datetime64[us]"),
            "value": joined("value", float)[order],
            "raw": joined("raw", float)[order],
            "flags": joined("flags", np.uint16)[order],
        }
    )
    for field in ("denominator", "limit"):
        arrays = [(getattr(series[name], field), len(series[name])) for name in signals]
        if any(array is not None and np.isfinite(array).any() for array, _ in arrays):
            table[field] = np.concatenate([np.full(n, np.nan) if array is None else array for array, n in arrays])[
                order
            ]
    return table
