"""The population of each location."""

import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epidrift.errors import InputError
from epidrift.feeds.files.loading import load
from epidrift.feeds.files.sheet import Ints, Sheet, fold
from epidrift.feeds.files.sources import Access
from epidrift.feeds.numbers import Floats, is_missing, is_number, parse_numbers
from epidrift.feeds.selection import Places, locate, refuse_overflow, refuse_totals, select_rows
from epidrift.feeds.settings import PopulationSettings, SeriesSettings
from epidrift.feeds.structure.strata import by_stratum, only_parts
from epidrift.feeds.surveillance import SINGLE_LOCATION
from epidrift.feeds.wording import count, listing, quote

_KEY = "population"
_DATED = re.compile(r"date|year|week|\b(day|time|data|datum|fecha|año|anno|année|jahr)\b", re.I)
_A_DATE = r"^((19|20)\d\d[-./](\d\d?[-./]\d\d?|W\d\d)|\d\d?[-./]\d\d?[-./](19|20)\d\d)(\D|$)"
_MOST_EQUAL_PARTS = 4  # more rows than this, with one size among them, are that size repeated


def read_population(settings: PopulationSettings, names: Sequence[str], access: Access) -> tuple[Floats, list[str]]:
    """(names,) sizes, NaN for a location that is dropped for lack of one; and notes."""
    if isinstance(settings.size, float):
        shared = [f"{_KEY}: all {len(names):,} locations have the one size, {settings.size:,.0f}."]
        return np.full(len(names), settings.size), shared if len(names) > 1 else []
    notes: list[str] = []
    known: dict[str, float] = {}
    place = f"{_KEY}.size"
    if settings.source:
        sheet = _rows(settings, access, notes)
        known, place = _read_sizes(sheet, settings, names, notes), sheet.name
    return _sizes_of(names, known | (settings.size or {}), settings, place, notes), notes


def read_strata(settings: PopulationSettings, names: Sequence[str], access: Access, notes: list[str]) -> pd.DataFrame:
    """(names, the file's strata), without any location that is dropped.

    A location of which only the whole is given is divided as the others are together.
    """
    sheet = _rows(settings, access, notes)
    table = pd.DataFrame(
        {label: _read_sizes(rows, settings, names, notes) for label, rows in by_stratum(sheet, settings, _KEY)}
    )
    parts = table[only_parts(list(table))]
    given = parts.sum(axis=1, min_count=1).fillna(table.drop(columns=list(parts)).max(axis=1))
    sizes = pd.Series(_sizes_of(names, given.to_dict(), settings, sheet.name, notes), pd.Index(names)).dropna()
    parts = parts.dropna(how="all")
    own = parts.reindex(match_codes(list(sizes.index), given.to_dict(), [])).set_axis(sizes.index)
    whole = own.isna().all(axis=1)
    for name, row in own[~whole & ~(own >= 0).all(axis=1)].head(1).iterrows():
        cause = f"{quote(name)} has no size for {listing(row.index[~(row >= 0)])}."
        raise InputError(sheet.name, cause, f"Give every stratum's, if only 0, or leave some out with {_KEY}.exclude.")
    if whole.any() and len(parts):
        notes.append(f"{_KEY}: {listing(own.index[whole])} have no strata, and are divided as the others are.")
        own.loc[whole] = np.outer(sizes[whole], parts.sum() / parts.sum().sum())
    return own


def _rows(settings: PopulationSettings, access: Access, notes: list[str]) -> Sheet:
    wanted = [*settings.column, *filter(None, [settings.location, settings.stratum]), *settings.where]
    loaded = load(settings.source or "", settings, wanted, _KEY, access)
    notes += loaded.notes
    return select_rows(loaded.sheet, settings, _KEY)


def _sizes_of(
    names: Sequence[str], known: Mapping[str, float], settings: PopulationSettings, place: str, notes: list[str]
) -> Floats:
    sizes = np.array([known.get(name, np.nan) for name in match_codes(names, known, notes)])
    lacking = [name for name, size in zip(names, sizes, strict=True) if not size > 0]
    if lacking and (settings.unknown == "refuse" or len(lacking) == len(names)):
        raise _no_population(lacking, [name for name, size in known.items() if size > 0], names, place)
    if lacking:
        notes.append(f"{_KEY}: left out {count(len(lacking), 'location')} with no population: {listing(lacking)}.")
    return np.where(sizes > 0, sizes, np.nan)


def refuse_counts_without_population(signals: Mapping[str, SeriesSettings]) -> None:
    for name in (name for name, signal in signals.items() if signal.is_count):
        fix = (
            f"Add [population] with size = NUMBER. If the values are rates or shares, set signals.{name}.unit instead."
        )
        raise InputError(_KEY, f"it is missing, and signals.{name} is a count of people, which needs it.", fix)


def match_codes(names: Sequence[str], known: Mapping[str, float], notes: list[str]) -> list[str]:
    """Each name as `known` spells it. Spreadsheets strip zeros, so "01" is "1" if nothing else could be."""
    by_number: dict[str, list[str]] = {}
    for name in dict.fromkeys([*names, *known]):
        if name.isdecimal():
            by_number.setdefault(name.lstrip("0"), []).append(name)
    ours = set(names)
    pairs = [pair for pair in by_number.values() if len(pair) == 2]
    twins = {a: b for a, b in pairs if a not in known and b not in ours}
    if twins:
        ours_first, theirs = next(iter(twins.items()))
        notes.append(f"{_KEY}: codes are matched without leading zeros, as {quote(ours_first)} to {quote(theirs)}.")
    return [twins.get(name, name) for name in names]


def _read_sizes(sheet: Sheet, settings: PopulationSettings, names: Sequence[str], notes: list[str]) -> dict[str, float]:
    measured = [sheet.find(name, f"{_KEY}.column") for name in settings.column]
    first = sheet.column(measured[0])
    if not (numeric := is_number(first)[first.codes]).any():
        raise InputError(sheet.name, f"the column {quote(first.name)} holds no numbers.", f"Correct {_KEY}.column.")
    footnotes = len(sheet) - int(numeric[::-1].argmax())
    keep = (np.arange(len(sheet)) < footnotes) & ~is_missing(first, settings)[first.codes]
    if settings.location:
        column = sheet.column(sheet.find(settings.location, f"{_KEY}.location"))
        keep &= ~column.matches("^$")[column.codes]
    elif len(names) > 1:
        cause = f"the feeds have {len(names):,} locations, but no column says whose population each row is."
        raise InputError(sheet.name, cause, f"Set {_KEY}.location.")
    sheet = sheet.take(keep)
    refuse_overflow(sheet)
    columns = (sheet.column(index) for index in measured)
    size = np.nansum([parse_numbers(c, settings, _KEY, sheet.delimiter, "groups").value for c in columns], axis=0)
    places = locate(sheet, settings, _KEY)
    if settings.location is None or (list(names) == [SINGLE_LOCATION] and len(places.names) == 1):
        places = Places((names[0],), places.index)

    # A row that is given twice counts once, and so does a size that a feed repeats for every date.
    others = [index for index, text in enumerate(sheet.header) if text and index not in measured]
    ours = set(match_codes(names, dict.fromkeys(places.names, 0.0), []))
    used = np.array([name in ours for name in places.names], bool)[places.index]
    rows = pd.DataFrame({"place": places.index, "size": size})
    by_place = rows.groupby("place")["size"]
    repeated = (by_place.nunique().max() == 1 and by_place.size().max() > _MOST_EQUAL_PARTS) or any(
        _holds_dates(sheet, at) and _varies(sheet.cells[:, at], places.index) for at in others
    )
    once = ~rows.join(pd.DataFrame(sheet.cells[:, [] if repeated else others])).duplicated().to_numpy()
    parts = np.bincount(places.index[once], minlength=len(places.names))
    if (summed := once & used & (parts[places.index] > 1)).any():
        _check_parts(
            sheet.take(summed), Places(places.names, places.index[summed]), size[summed], [] if repeated else others
        )
        notes.append(f"{_KEY}: rows of {sheet.name} are summed by location (up to {parts.max()} each).")
    totals = np.bincount(places.index[once], size[once], len(places.names))
    return dict(zip(places.names, totals.tolist(), strict=True))


def _holds_dates(sheet: Sheet, at: int) -> bool:
    column = sheet.column(at)
    return bool(_DATED.search(sheet.header[at]) or column.matches(_A_DATE)[column.codes].all())


def _varies(cells: Ints, location: Ints) -> bool:
    return bool(pd.Series(cells).groupby(location).nunique().max() > 1)


def _check_parts(sheet: Sheet, places: Places, size: Floats, others: list[int]) -> None:
    """Refuse to sum rows that are not parts: a total with its provinces, or one year with the next."""
    refuse_totals(sheet, others, places.index, _KEY)
    rest = np.bincount(places.index, size)[places.index] - size
    whole = (np.abs(size - rest) < 0.02 * size) & (np.bincount(places.index)[places.index] > 3)
    fix = f'Pick the rows to use with {_KEY}.where, such as {{ "COLUMN" = "VALUE" }} ("" is a blank cell).'
    # Among many locations, one in which a single part happens to be half is no sign.
    if 4 * len(np.unique(places.index[whole])) >= len(np.unique(places.index)):
        row = int(whole.argmax())
        cause = f"this row looks like the total of the other rows for {quote(places.names[places.index[row]])}."
        raise InputError(sheet.place(row), cause, fix)
    if (again := pd.DataFrame(sheet.cells[:, others]).assign(place=places.index).duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise InputError(sheet.place(row), f"{quote(places.names[places.index[row]])} has a second population.", fix)


def near_miss(name: str, candidates: Sequence[str]) -> str | None:
    """The candidate that is most likely another spelling of `name`."""
    folded = {fold(candidate): candidate for candidate in sorted(candidates)}
    if fold(name) in folded or name.isdecimal():
        return folded.get(fold(name))
    words = sorted(map(fold, name.split()))
    for text, candidate in folded.items():
        within = min(len(text), len(fold(name))) > 4 and (text in fold(name) or fold(name) in text)
        if within or sorted(map(fold, candidate.split())) == words:
            return candidate
    return next((folded[text] for text in difflib.get_close_matches(fold(name), folded, 1, 0.7)), None)


def _no_population(lacking: list[str], known: list[str], names: Sequence[str], place: str) -> InputError:
    cause = f"there is no population for {listing(lacking, 10)}."
    fix = f'Add it to {_KEY}.size, leave it out with the feed\'s where, or set {_KEY}.unknown = "drop".'
    spare = sorted(set(known) - set(names))
    near = {name: near_miss(name, spare) or near_miss(name, known) for name in lacking[:10]}
    if renames := ", ".join(f"{quote(name)} = {quote(other)}" for name, other in near.items() if other):
        meant = listing(filter(None, near.values()))
        fix = f"Did you mean {meant}? Then give the feed rename = {{ {renames} }}.\nOr else: {fix}"
    elif len(lacking) == len(names) and spare:
        fix += f" Populations are given for {listing(spare, 3)}: is {_KEY}.location the right column?"
    return InputError(place, cause, fix)
