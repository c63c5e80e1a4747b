"""`[totals]`: further locations, each a sum of others."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
from pydantic import model_validator

from epidrift.errors import InputError, choose_from
from epidrift.feeds import SeriesSettings, Surveillance
from epidrift.feeds.settings import Texts
from epidrift.feeds.sums import summed, with_rows
from epidrift.feeds.wording import amount, quote
from epidrift.models.naming import split_stratum
from epidrift.project.section import Section

_ALL = ("all",)
_COMPARED_DAYS, _MOST_APART = 56, 0.1  # a feed's own row and the sum of its parts
_FEW = 20  # people, by whom they may differ in any case


class TotalSettings(Section):
    """ "all" or a list is short for `parts`. `reported` says that the feed has a row of the total's name."""

    parts: Texts = _ALL
    reported: bool = False

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"parts": given}


class Total(NamedTuple):
    parts: tuple[str, ...]
    reported: bool


@dataclass(frozen=True)
class Totals:
    """Attributes:
    by_name: The smallest first.
    shown: The feeds with the totals as further locations: what is stored, and what forecasts are scored against.
    """

    shown: Surveillance
    by_name: Mapping[str, Total] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @cached_property
    def own_rows(self) -> set[str]:
        return {name for name, total in self.by_name.items() if total.reported}

    def holding(self, location: str) -> tuple[str, ...]:
        return tuple(name for name, parts in self._parts.items() if location in parts)

    def sizes(self, name: str, series: str) -> pd.Series:
        """The population of each part of a total, in the stratum of that `series`."""
        return _sizes(self.shown, self.by_name[name].parts, series)

    @cached_property
    def _parts(self) -> dict[str, set[str]]:
        return {name: set(total.parts) for name, total in self.by_name.items()}


def totals_of(
    given: Mapping[str, TotalSettings], signals: Mapping[str, SeriesSettings], surveillance: Surveillance
) -> Totals:
    """A total is left out while one of its parts has no reports yet."""
    if not given:
        return Totals(surveillance)
    known, found, warnings, rows = surveillance.locations, dict[str, Total](), [], list[pd.DataFrame]()
    for name, total in sorted(_resolved(given, surveillance), key=lambda item: len(item[1].parts)):
        if late := [part for part in (*total.parts, *[name] * total.reported) if part not in known.index]:
            warnings.append(f"totals.{name} is left out, since {quote(late[0])} has no reports.")
            continue
        table = surveillance.table[surveillance.table["location"].isin(total.parts)]
        sums = {
            key: summed(own, "location", _sizes(surveillance, total.parts, key), signals[split_stratum(key)[0]])
            for key, own in table.groupby("signal")
        }
        own = dict(iter(surveillance.table[surveillance.table["location"] == name].groupby("signal")))
        if gap := next(_gaps(own, sums, signals), None):
            warnings.append(f"totals.{name}: {gap}. It is treated as a location of its own until they agree.")
            continue
        found[name] = total
        rows += [each.assign(location=name, signal=key) for key, each in sums.items() if key not in own]
    added = [(name, name, known.loc[list(each.parts), "population"].sum()) for name, each in found.items()]
    more = pd.DataFrame(added, columns=["location", "label", "population"]).set_index("location")
    locations = pd.concat([known, more[~more.index.isin(known.index)]]) if added else known
    return Totals(
        replace(surveillance, table=with_rows(surveillance.table, rows), locations=locations), found, tuple(warnings)
    )


def _resolved(given: Mapping[str, TotalSettings], surveillance: Surveillance) -> Iterator[tuple[str, Total]]:
    """A part may be a total that comes earlier."""
    known = surveillance.all_locations or tuple(surveillance.locations.index)
    places, earlier = [name for name in known if name not in given], dict[str, tuple[str, ...]]()
    labels = {label: code for code, label in surveillance.locations["label"].items()}
    for name, total in given.items():
        place = f"totals.{name}"
        if not total.reported and (name in known or name in labels):
            own = f"{quote(labels.get(name, name))} = {{ parts = ..., reported = true }}"
            fix = f"Give the total another name. If the feed's row is this total, write {own}."
            raise InputError(place, "the feeds have a location of this name.", fix)
        if total.reported and name not in known:
            fix = f"Name the total as the feed names its row, or remove reported. {choose_from(name, known)}"
            raise InputError(f"{place}.reported", "the feeds have no location of this name.", fix)
        for part in (part for part in total.parts if total.parts != _ALL and part not in (*places, *earlier)):
            fix = (
                f"Use its code, {quote(labels[part])}." if labels.get(part, part) != part else choose_from(part, places)
            )
            raise InputError(place, f"{quote(part)} is not a location of the feeds, nor an earlier total.", fix)
        parts = places if total.parts == _ALL else [x for part in total.parts for x in earlier.get(part, (part,))]
        for part in (part for part, times in Counter(parts).items() if times > 1):
            raise InputError(place, f"{quote(part)} would be counted twice.", "List each location once.")
        if len(parts) < 2:
            raise InputError(place, "it has fewer than two parts.", "List the locations to add up, or remove it.")
        earlier[name] = tuple(sorted(parts))
        yield name, Total(earlier[name], total.reported)


def _sizes(surveillance: Surveillance, parts: tuple[str, ...], series: str) -> pd.Series:
    strata, label = surveillance.strata, split_stratum(series)[1]
    if strata is None or not (label in strata.names or label in strata.bands):
        return surveillance.locations.loc[list(parts), "population"]
    return pd.Series({part: strata.sizes(part)[list(strata.covering(label))].sum() for part in parts})


def _gaps(
    own: Mapping[Any, pd.DataFrame], sums: Mapping[Any, pd.DataFrame], signals: Mapping[str, SeriesSettings]
) -> Iterator[str]:
    """Forcing the two together would then make both wrong."""
    for key in sorted(own.keys() & sums.keys() & signals.keys()):
        both = own[key].merge(sums[key], on=["start", "end"])
        both = both[both["end"] > both["end"].max() - pd.Timedelta(_COMPARED_DAYS, "D")]
        theirs, ours = both["value_x"].sum(), both["value_y"].sum()
        if abs(theirs - ours) > _MOST_APART * max(theirs, ours) + _FEW * signals[key].is_count:
            yield f"over eight weeks, its own row of {key} comes to {amount(theirs)}, and its parts to {amount(ours)}"
