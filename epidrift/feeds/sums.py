"""Reports that are sums of others: of a location's strata, or of several locations."""

import numpy as np
import pandas as pd

from epidrift.feeds.settings import SeriesSettings
from epidrift.models.flags import ReportFlag


def summed(rows: pd.DataFrame, by: str, sizes: pd.Series, series: SeriesSettings) -> pd.DataFrame:
    """The `start`, `end`, `value`, `raw` and `flags` of the sum of some tidy rows, whose column `by` names the parts.

    `sizes` has every part's population, by which rates, shares and indices are weighted. There is a sum only for
    intervals that all the parts cover in full, so a part that reports late or on Mondays sets the pace.
    """
    # The first value of a cumulative series reaches back an unknown way.
    opening = (rows["start"] == rows.groupby(by)["start"].transform("min")) & (
        rows["flags"] == ReportFlag.SKIPPED.value
    )
    rows = rows[~opening]
    part, values = sizes.index.get_indexer(pd.Index(rows[by])), rows["value"].to_numpy(float)
    before, ends = (rows[key].to_numpy("datetime64[D]").astype(int) - (key == "start") for key in ("start", "end"))
    edges, counts = np.unique(
        np.unique(np.append(before, ends) * len(sizes) + np.tile(part, 2)) // len(sizes), return_counts=True
    )
    edges = edges[counts == len(sizes)]
    interval, lengths = np.searchsorted(edges, ends), ends - before
    amounts = (
        values
        * (1.0 if series.is_count else (sizes / sizes.sum()).to_numpy()[part])
        * (lengths if series.is_mean else 1)
    )
    total, covered = (np.bincount(interval, each, len(edges) + 1)[1 : len(edges)] for each in (amounts, lengths))
    whole = covered == np.diff(edges) * len(sizes)
    value = (total / (np.diff(edges) if series.is_mean else 1))[whole]
    start, end = (days[whole].astype("datetime64[D]").astype("datetime64[us]") for days in (edges[:-1] + 1, edges[1:]))
    return pd.DataFrame(
        {"start": start, "end": end, "value": value, "raw": value, "flags": np.zeros(len(end), np.uint16)}
    )


def with_rows(table: pd.DataFrame, more: list[pd.DataFrame]) -> pd.DataFrame:
    """A tidy table with further series, in its order."""
    joined = pd.concat([table, *(each for each in more if len(each))], ignore_index=True)
    return joined.sort_values(["location", "signal", "end"], ignore_index=True) if len(joined) > len(table) else table
