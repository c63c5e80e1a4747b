"""Who lives in one location and spends their days in another: from a table, or from a gravity model."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epidrift.errors import InputError, choose_from
from epidrift.feeds.dates import NO_DAY, date_of, parse_dates
from epidrift.feeds.files.loading import load
from epidrift.feeds.files.sheet import Ints, Sheet, matching
from epidrift.feeds.files.sources import Access
from epidrift.feeds.numbers import Floats, parse_numbers
from epidrift.feeds.selection import refuse_overflow, select_rows
from epidrift.feeds.settings import FeedSettings
from epidrift.feeds.structure.settings import TravelSource
from epidrift.feeds.wording import listing, quote

_KEY = "travel"
_NEAREST = 20  # the places to which a gravity model sends people
_EARTH = 6371.0  # km
_LEAST_DISTANCE = 1.0


@dataclass(frozen=True, eq=False)
class Travel:
    """Each of `people` is (home, away), by `locations`. It holds from its date in `since`."""

    locations: tuple[str, ...]
    since: tuple[dt.date, ...]
    people: tuple[sparse.csr_array, ...]

    def until(self, day: dt.date | None) -> "Travel":
        """Without flows that are dated later."""
        count = max(bisect_right(self.since, day or dt.date.max), 1)
        return Travel(self.locations, self.since[:count], self.people[:count])


def read_travel(
    settings: TravelSource, sizes: pd.Series, apart: Collection[str], access: Access, notes: list[str]
) -> Travel:
    """`sizes` are the populations, by location. Those `apart`, such as a nation beside its regions, take no part."""
    sizes = sizes.drop(list(apart), errors="ignore")
    if len(sizes) < 2 or sizes.isna().any():
        cause = "there is only one location." if len(sizes) < 2 else "the locations' populations are not known."
        raise InputError(_KEY, cause, "Give several locations and [population], or remove [travel].")
    columns = [settings.location, settings.latitude, settings.longitude]
    wanted = list(filter(None, columns)) or [settings.origin, settings.destination, settings.people]
    loaded = load(settings.source, settings, wanted, _KEY, access)
    notes += loaded.notes
    refuse_overflow(sheet := select_rows(loaded.sheet, settings, _KEY))
    if settings.latitude:
        return Travel(tuple(sizes.index), (dt.date.min,), (_gravity(sheet, settings, sizes),))
    travel = _flows(sheet, settings, sizes)
    linked = sum(each.sum(axis=0) + each.sum(axis=1) for each in travel.people)
    if len(alone := sizes.index[linked == 0]):
        notes.append(f"{_KEY}: no one travels to or from {listing(alone)}.")
    return travel


def _flows(sheet: Sheet, settings: TravelSource, sizes: pd.Series) -> Travel:
    home, away = (_places(sheet, settings, key, name, list(sizes.index)) for key, name in _ends(settings))
    people, days = _numbers(sheet, settings, "people", settings.people), _days(sheet, settings)
    for row in np.flatnonzero(~(people >= 0))[:1]:
        cause = f"the number of people is {'negative' if people[row] < 0 else 'missing'}."
        raise InputError(sheet.place(row), cause, "Give 0 or more, or remove the row.")
    rows = pd.DataFrame({"day": days, "home": home, "away": away, "people": people})[home != away]
    if not rows["people"].any():
        raise InputError(sheet.name, "it has no one who travels.", f"Check {_KEY}.source, or remove [{_KEY}].")
    for row in rows.index[rows.duplicated(["day", "home", "away"])][:1]:
        cause = f"the flow from {quote(sizes.index[home[row]])} to {quote(sizes.index[away[row]])} is given twice."
        raise InputError(sheet.place(row), cause, f"Add the two up. If flows change with time, set {_KEY}.date.")
    leaving = rows.groupby(["day", "home"])["people"].cumsum()
    for row in rows.index[leaving > sizes.to_numpy()[rows["home"]]][:1]:
        name = sizes.index[home[row]]
        cause = f"with this row, {leaving[row]:,.0f} people leave {quote(name)}, which has {sizes[name]:,.0f}."
        fix = (
            "Give those who live in one place and spend an ordinary day in the other, not a month's or a year's trips."
        )
        raise InputError(sheet.place(row), cause, fix)
    by_day = dict(iter(rows.groupby("day")))
    matrices = (
        sparse.csr_array((each["people"], (each["home"], each["away"])), shape=(len(sizes),) * 2)
        for each in by_day.values()
    )
    return Travel(tuple(sizes.index), (dt.date.min, *map(date_of, list(by_day)[1:])), tuple(matrices))


def _ends(settings: TravelSource) -> tuple[tuple[str, str], ...]:
    return ("from", settings.origin), ("to", settings.destination)


def _gravity(sheet: Sheet, settings: TravelSource, sizes: pd.Series) -> sparse.csr_array:
    """Those who leave a place are shared among the nearest others by their sizes, over a power of their distances."""
    from scipy.spatial import KDTree

    places = _places(sheet, settings, "location", settings.location or "", list(sizes.index), strict=False)
    degrees = np.array([_numbers(sheet, settings, key, getattr(settings, key)) for key in ("latitude", "longitude")])
    usable = np.flatnonzero((places >= 0) & np.isfinite(degrees).all(axis=0))
    found, firsts = np.unique(places[usable], return_index=True)
    if len(found) < len(sizes):
        cause = f"there are no coordinates for {listing(sizes.index.delete(found))}."
        raise InputError(sheet.name, cause, f"Add them, or correct {_KEY}.location.")
    rows = usable[firsts]
    for row in rows[(np.abs(degrees[0, rows]) > 90) | (np.abs(degrees[1, rows]) > 360)][:1]:
        cause = f"{degrees[0, row]:g}, {degrees[1, row]:g} is no place on Earth."
        raise InputError(sheet.place(row), cause, "Give the latitude and the longitude in degrees.")
    north, east = np.radians(degrees[:, rows])
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    chords, nearest = KDTree(points).query(points, min(_NEAREST + 1, len(points)))
    homes = np.broadcast_to(np.arange(len(points))[:, None], nearest.shape)
    distances = np.maximum(2 * _EARTH * np.arcsin(np.minimum(chords / 2, 1.0)), _LEAST_DISTANCE)
    pulls = sizes.to_numpy()[nearest] / distances**settings.power * (nearest != homes)
    people = settings.leaving * sizes.to_numpy()[:, None] * pulls / pulls.sum(axis=1, keepdims=True)
    return sparse.csr_array((people.ravel(), (homes.ravel(), nearest.ravel())), shape=(len(points),) * 2)


def _places(
    sheet: Sheet, settings: TravelSource, key: str, name: str, known: Sequence[str], strict: bool = True
) -> Ints:
    """Each row's position among the `known`; unless `strict`, -1 for any other."""
    column = sheet.column(sheet.find(name, f"{_KEY}.{key}"))
    texts = [settings.rename.get(text, text) for text in column.texts.to_pylist()]
    # Spreadsheets strip zeros, so "1" is "01" if nothing else could be.
    bare = pd.Series({code: code.lstrip("0") for code in known if code.isdecimal()}, dtype=str).drop_duplicates(
        keep=False
    )
    spelled = dict(zip(bare, bare.index, strict=True)) | {code: code for code in known}
    positions = pd.Index(known).get_indexer(pd.Index([spelled.get(x) or spelled.get(x.lstrip("0"), "") for x in texts]))
    if strict and (positions < 0).any():
        place, text = column.first(positions < 0)
        fix = (
            f"{choose_from(text, known)} Or give it the feed's name with {_KEY}.rename, or drop it with {_KEY}.exclude."
        )
        raise InputError(place, f"{quote(text)} is not a location of the feeds.", fix)
    return positions[column.codes]


def _numbers(sheet: Sheet, settings: TravelSource, key: str, name: str) -> Floats:
    column = sheet.column(sheet.find(name, f"{_KEY}.{key}"))
    return parse_numbers(column, settings, _KEY, sheet.delimiter, "groups" if key == "people" else "decimal").value


def _days(sheet: Sheet, settings: TravelSource) -> Ints:
    if settings.date is None and not matching("date", sheet.header):
        return np.zeros(len(sheet), int)
    column = sheet.column(sheet.find(settings.date or "date", f"{_KEY}.date"))
    days = parse_dates(column, FeedSettings(source=settings.source, date_format=settings.date_format), _KEY).day
    for row in np.flatnonzero(days == NO_DAY)[:1]:
        fix = f"Give the day from which the flow holds, or set {_KEY}.date_format."
        raise InputError(sheet.place(row), f"{quote(column.text(row))} is not a date.", fix)
    return days
