"""What the feeds say, in the one form that the rest of epidrift reads."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

SINGLE_LOCATION = "all"


@dataclass(frozen=True, eq=False)
class Surveillance:
    """The reports known on one day.

    `table` has a row for each report, sorted by `location`, `signal` and `end`. `start` and `end` are naive
    days, both included. `value` is the count over that interval (for a prevalence, on that day), `raw` the
    number as published, and `flags` a `ReportFlag`. A missing report has no row, and the intervals of a
    series never overlap.

    `locations` is indexed by location, sorted, with `label` and `population`. `inputs` has `location`,
    `name`, `date` and `value`. `checksums` gives each feed's SHA-256. `notes` are sentences for the user.
    """

    table: pd.DataFrame
    locations: pd.DataFrame
    inputs: pd.DataFrame
    checksums: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    as_of: dt.date | None = None  # the day at which the feeds were cut, if they were
    accepts_loss: bool = False
