"""Where each location stands now, read from the last chunks of the cubes."""

import json
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.storage.measures import Measure
from epidrift.storage.reading import Reader

__all__ = ["Overview", "overview"]

_LEVELS = {"_low": 0.05, "": 0.5, "_high": 0.95}


@dataclass(frozen=True)
class Overview:
    """`table` is indexed by location, with NaN for what is not stored.

    Its columns are `label`; `day`, the last one analysed; `rt`, `rt_low` and `rt_high` (median and 90% interval) and
    `growth_probability` on that day; `growth_rate` likewise; and `next_week`, `next_week_low` and `next_week_high`,
    the forecast of `signal` from `origin`, which are of `measure`.

    `basis` says what Rt rests on, and the delay leaves the Rt of the last
    `provisional_days` mostly to the prior. A store from release 0.2.0 has neither until it is run again.
    `totals` are the locations that are sums of others, the largest first.
    """

    table: pd.DataFrame
    signal: str | None
    origin: date | None
    measure: Measure
    basis: str
    provisional_days: int
    totals: list[str]


def overview(results: Reader) -> Overview:
    table = results.locations()[["label"]]
    analysis, diagnostics, weekly = map(results.read, ("analysis", "diagnostics", "forecast/weekly"))
    table["day"] = pd.NaT
    if analysis is not None and "rt" in analysis:
        days, rt = _last_values(analysis["rt"].sel(quantile=list(_LEVELS.values())))
        table["day"] = days
        table[[f"rt{suffix}" for suffix in _LEVELS]] = rt
    if analysis is not None and "growth_rate" in analysis and analysis["growth_rate"].attrs.get("role") == "growth":
        growth = _last_values(analysis["growth_rate"].sel(quantile=list(_LEVELS.values())))[1]
        table[[f"growth_rate{suffix}" for suffix in _LEVELS]] = growth
    if diagnostics is not None and "growth_probability" in diagnostics:
        table["growth_probability"] = _last_values(diagnostics["growth_probability"])[1][:, 0]
    signal = origin = None
    measure = Measure()
    if weekly is not None and weekly.data_vars:
        newest = weekly.isel(origin=-1).sel(horizon=1, quantile=list(_LEVELS.values()))
        origin = pd.Timestamp(newest["origin"].values).date()
        candidates = [*_signals_of_project(results), *map(str, newest.data_vars)]
        signal = next((name for name in candidates if name != "rt" and name in newest and newest[name].count()), None)
        if signal:
            table[[f"next_week{suffix}" for suffix in _LEVELS]] = newest[signal].values
            measure = Measure.stored(newest[signal].attrs)
    bands = [name + suffix for name in ("rt", "growth_rate", "next_week") for suffix in _LEVELS]
    table, noted = table.reindex(columns=["label", "day", "growth_probability", *bands]), results.read_note("basis", {})
    parts = results.read_note("totals", {})
    totals = sorted(parts, key=lambda name: -len(parts[name]))
    return Overview(table, signal, origin, measure, noted.get("words", ""), noted.get("provisional_days", 0), totals)


def _signals_of_project(results: Reader) -> list[str]:
    """In the project file's order, whose first is the main one."""
    return [name for run in results.history(last=1) for name in json.loads(run.project or "{}").get("signals", ())]


def _last_values(series: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Each location's last day with a value, and that value. Earlier days are read only for those that lag."""
    locations = series.sizes["location"]
    days = np.full(locations, np.datetime64("NaT", "s"))
    last = np.full((locations, series.sizes.get("quantile", 1)), np.nan)
    stop, step = series.sizes["time"], 1
    while stop > 0 and (lagging := np.flatnonzero(np.isnat(days))).size:
        window = series.isel(time=slice(max(stop - step, 0), stop), location=lagging)
        values = window.values.reshape(*window.shape[:2], -1)
        filled = ~np.isnan(values).all(axis=2)
        found = np.flatnonzero(filled.any(axis=0))
        rows = len(filled) - 1 - filled[::-1, found].argmax(axis=0)
        days[lagging[found]], last[lagging[found]] = window["time"].values[rows], values[rows, found]
        stop, step = stop - step, 64
    return days, last
