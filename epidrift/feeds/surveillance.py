"""What the feeds say, in the one form that the rest of epidrift reads."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from epidrift.feeds.dates import number_of
from epidrift.models.observation.vintage import AGES, Vintage

if TYPE_CHECKING:
    from epidrift.feeds.structure.strata import Stratification
    from epidrift.feeds.structure.travel import Travel

SINGLE_LOCATION = "all"


def _none(signal: str) -> Iterable[Vintage]:
    return ()


@dataclass(frozen=True, eq=False)
class Surveillance:
    """The reports known on one day.

    `table` has a row for each report, sorted by `location`, `signal` and `end`. `start` and `end` are naive
    days, both included. `value` is in the signal's unit: the sum over that interval of a count or a rate, the
    mean of a share or an index, or a prevalence on that day. `raw` is the number as published, and `flags` a
    `ReportFlag`. A missing report has no row, and the intervals of a series never overlap.

    Two more columns are there only if some report needs them, and are NaN for the others. `denominator` is a
    share's number of trials, above 0. `limit` is the detection limit of a report that is below it; `value` is
    then half of it, and the report is flagged `SUPPRESSED`.

    `locations` is indexed by location, sorted, with `label` and `population` (NaN if the project gives none).
    `inputs` has `location`, `name`, `date` and `value`. `checksums` gives each feed's SHA-256. `notes` are
    sentences for the user.

    `published` gives the day on which each signal's numbers were as they are here, as far as its feed tells.
    `vintages` gives a signal's releases up to then, the newest first, if its feed holds them.

    With `strata`, the `signal` of a stratum's or a band's reports is such as "cases[0-4]". Where a feed has no row
    for everyone, "cases" is their sum.
    """

    table: pd.DataFrame
    locations: pd.DataFrame
    inputs: pd.DataFrame
    checksums: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    as_of: dt.date | None = None  # the day at which the feeds were cut, if they were
    accepts_loss: bool = False
    published: Mapping[str, dt.date] = field(default_factory=dict)
    vintages: Callable[[str], Iterable[Vintage]] = _none
    strata: "Stratification | None" = None
    travel: "Travel | None" = None
    all_locations: tuple[str, ...] = ()  # with those whose reports begin after `as_of`

    @cached_property
    def series(self) -> list[str]:
        """The names in the column `signal`."""
        return sorted(self.table["signal"].unique())

    def vintage(self, signal: str, ages: int = AGES) -> Vintage | None:
        """The signal's newest reports, as they are here."""
        table = self.table[self.table["signal"] == signal]
        if table.empty:
            return None
        table = table[table["end"] > table["end"].max() - pd.Timedelta(days=ages)]
        ends, locations = table["end"].to_numpy("datetime64[D]").astype(int), self.locations.index
        released = max(number_of(self.published.get(signal, dt.date.min)), int(ends.max()))
        return Vintage.of(locations, locations.get_indexer(table["location"]), ends, table["value"], released, ages)
