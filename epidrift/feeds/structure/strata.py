"""The strata of every location: their sizes, their contacts, and the bands in which feeds report them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epidrift.errors import InputError, choose_from
from epidrift.feeds.files.sheet import Sheet, fold
from epidrift.feeds.files.sources import Access
from epidrift.feeds.rows.totals import named_totals
from epidrift.feeds.settings import SeriesSettings, TableSettings
from epidrift.feeds.structure.ages import open_ended, shares_within, spans_of, tile
from epidrift.feeds.structure.contacts import ContactMatrix, read_contacts
from epidrift.feeds.structure.settings import StrataSource
from epidrift.feeds.sums import summed
from epidrift.feeds.wording import listing, quote
from epidrift.models.arrays import Array
from epidrift.models.language.strata import narrowest
from epidrift.models.naming import split_stratum

MAX_STRATA = 40
_MAX_LABELS = 300


@dataclass(frozen=True, eq=False)
class Stratification:
    """Attributes:
    counted: By location, the people in each of the population's own groups.
    regrouping: (those groups, strata).
    bands: The strata, by position, of each of the feeds' labels that holds several.
    """

    names: tuple[str, ...]
    counted: pd.DataFrame
    regrouping: Array
    layers: Mapping[str, ContactMatrix]
    settings: StrataSource
    bands: Mapping[str, tuple[int, ...]] = field(default_factory=dict)

    def sizes(self, location: str) -> Array:
        return self.counted.loc[location].to_numpy() @ self.regrouping

    def contacts(self, location: str) -> dict[str, Array]:
        """By layer, (strata, strata): a day's contacts of one person in the row."""
        sizes, found = self.sizes(location), {}
        for name, layer in self.layers.items():
            events = layer.events(self.counted.loc[location].to_numpy())
            events = (events + events.T) / 2 if self.settings.reciprocity == "average" else events
            found[name] = events / sizes[:, None].clip(1e-300)
        return found

    def covering(self, label: str) -> tuple[int, ...]:
        """The strata of a label that `labelled` gave."""
        return self.bands.get(label) or ((self.names.index(label),) if label else tuple(range(len(self.names))))

    def labelled(self, text: str, place: str, key: str) -> tuple["Stratification", str]:
        """What a feed's `text` is called in results: a stratum's name, "" for everyone, or else itself, as a band."""
        own = self._held_by(text, place, key)
        if len(own) in (1, len(self.names)):
            return self, self.names[own[0]] if len(own) < len(self.names) else ""
        label = next((name for name, strata in self.bands.items() if strata == own), check_label(text, place))
        return replace(self, bands={**self.bands, label: own}), label

    def holding(self, text: str, place: str) -> tuple[int, ...]:
        """The strata of a name or a band in the project file."""
        try:
            return self._held_by(text, place, "")
        except InputError:
            raise InputError(place, f"there is no stratum {quote(text)}.", choose_from(text, self.names)) from None

    def _held_by(self, text: str, place: str, key: str) -> tuple[int, ...]:
        positions = {spell(name): at for spell in (fold, str) for at, name in enumerate(self.names)}
        spans, span = spans_of(self.names), spans_of([text], self.names)
        spellings = (text,) if span else (text, fold(text))  # Without its hyphen, 1-4 would be 14.
        listed = self.settings.bands.get(text) or [each for each in spellings if each in positions][:1]
        for name in (name for name in listed if name not in positions):
            raise InputError(
                f"strata.bands.{text}", f"there is no stratum {quote(name)}.", choose_from(name, self.names)
            )
        if listed:
            return tuple(sorted({positions[name] for name in listed}))
        if named_totals([text])[0]:
            return tuple(range(len(self.names)))
        if spans and span:
            low, high = span[0][0], np.inf if span[0][1] >= max(spans)[1] else span[0][1]
            inside = tuple(at for at, each in enumerate(spans) if low <= each[0] and each[1] <= high)
            if inside and low in dict(spans) and high in (np.inf, *dict(spans)):
                return inside
        fix = (
            f"Leave it out with {key}.exclude, give it a stratum's name with {key}.rename, or list its strata in "
            "strata.bands. For other age bands, choose the model's with strata.names."
        )
        raise InputError(
            place, f"{quote(text)} is none of the strata, {listing(self.names)}, nor made up of them.", fix
        )


def by_stratum(sheet: Sheet, settings: TableSettings, key: str) -> Iterator[tuple[str, Sheet]]:
    """Each label in the column `stratum`, in the order of the file, with its rows."""
    column = sheet.column(sheet.find(settings.stratum or "", f"{key}.stratum"))
    if len(column.texts) > _MAX_LABELS:
        cause = f"{quote(column.name)} has {len(column.texts):,} different values."
        raise InputError(sheet.name, cause, f"Set {key}.stratum to a column with at most {_MAX_LABELS}.")
    labels = np.array([settings.rename.get(text, text) for text in column.texts.to_pylist()], object)[column.codes]
    for label in pd.unique(labels):
        yield label, sheet.take(labels == label)


def stratify(counted: pd.DataFrame, settings: StrataSource, access: Access, notes: list[str]) -> Stratification:
    """`counted` is (locations, the population's own groups)."""
    spans = spans_of(list(counted))
    if spans:
        counted, spans = counted.iloc[:, np.argsort([span[0] for span in spans])], sorted(spans)
        if not tile(spans):
            cause = f"its age bands, {listing(list(counted), 20)}, overlap or leave a gap."
            raise InputError("population.stratum", cause, "Pick one set of bands with population.where or exclude.")
    names, regrouping = tuple(settings.names or counted), np.eye(counted.shape[1])
    if not 2 <= len(names) <= MAX_STRATA:
        fix = f'A model may have 2 to {MAX_STRATA}. To regroup ages, set strata.names = ["0-17", "18-64", "65+"], say.'
        raise InputError("population.stratum", f"it gives {len(names)} strata.", fix)
    if names != tuple(counted):
        wanted = spans_of(names)
        if not (spans and wanted and tile(wanted) and min(wanted)[0] <= spans[0][0]):
            cause = f"the population's groups, {listing(list(counted))}, cannot be regrouped into them."
            raise InputError("strata.names", cause, "Both must be age bands, from the youngest on and with no gap.")
        regrouping = shares_within(spans, open_ended(wanted))
    for name in names:
        check_label(name, "population.stratum")
    layers = {
        layer: read_contacts(source, settings.contact_bands, list(counted), names, access)
        for layer, source in settings.contacts.items()
    }
    if layers and not any(each.daily.any() for each in layers.values()):
        raise InputError(
            "strata.contacts", "no one has any contacts.", "Give a day's contacts of one person in each row."
        )
    everyone, averaged = counted.sum().to_numpy(), settings.reciprocity == "average"
    notes += filter(None, (each.reciprocity_note(everyone, averaged) for each in layers.values()))
    if not layers:
        notes.append("strata: there is no contact matrix, so all are taken to mix at random (see strata.contacts).")
    return Stratification(names, counted, regrouping, layers, settings)


def wholes(
    table: pd.DataFrame, strata: Stratification, signals: Mapping[str, SeriesSettings]
) -> Iterator[pd.DataFrame]:
    """Tidy rows for everyone, wherever a signal is reported for all strata, but not for them together."""
    names = table["signal"].map({key: split_stratum(key)[0] for key in table["signal"].unique()})
    for (location, name), rows in table.groupby(["location", names]):
        keys = list(rows["signal"].unique())
        covers = [strata.covering(split_stratum(key)[1]) for key in keys]
        sizes = pd.Series({keys[at]: strata.sizes(location)[list(covers[at])].sum() for at in narrowest(covers)})
        if name not in keys and sum(len(covers[at]) for at in narrowest(covers)) == len(strata.names):
            own = summed(rows[rows["signal"].isin(sizes.index)], "signal", sizes, signals[name])
            yield own.assign(location=location, signal=name)


def check_label(label: str, place: str) -> str:
    if len(label) > 40 or not label.isprintable() or set(label) & set("/\\[]") or not label:
        fix = "Use 1 to 40 characters, without / \\ [ or ]. The table's rename can give it another name."
        raise InputError(place, f"{quote(label)} cannot name a stratum in the store.", fix)
    return label


def only_parts(labels: Sequence[str]) -> list[str]:
    """Without any that stands for everyone."""
    return [label for label, total in zip(labels, named_totals(list(labels)), strict=True) if not total]
