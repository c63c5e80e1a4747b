"""Scores weekly forecasts against what was reported, beside the flat baseline."""

from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.assimilation.forecast.scoring import OF_TYPICAL, fixed_offset, flat_baseline, log_wis, scores, wis
from epidrift.assimilation.forecast.weekly import WeeklyValues
from epidrift.assimilation.quantiles import MEDIAN
from epidrift.models.arrays import Array
from epidrift.project import Project
from epidrift.storage import Transaction
from epidrift.storage.measures import Measure
from epidrift.storage.strata import by_stratum, read_with_strata
from epidrift.tasks.units import measures_of_series

Reported = Mapping[tuple[str, str], WeeklyValues]  # by location and signal


def weekly_reports(project: Project, table: pd.DataFrame, through: date | None = None) -> Reported:
    """Of the weeks that end by `through`, or else by the signal's last report anywhere. Months give no weeks."""
    lasts = table.groupby("signal")["end"].max()
    signals = measures_of_series(project, lasts.index)
    return {
        (location, signal): WeeklyValues(
            rows.iloc[:0] if signals[signal].monthly else rows, signals[signal].weekly, through or lasts[signal].date()
        )
        for (location, signal), rows in table.groupby(["location", "signal"])
        if signal in signals
    }


def baseline_cube(known: Reported, origin: date, like: xr.Dataset) -> xr.Dataset:
    """The flat baseline from what was `known` at the origin, for the signals and locations of a weekly forecast."""
    signals = sorted({signal for _, signal in known} & set(like.data_vars))
    cube = xr.full_like(like[signals], np.nan)
    for signal in signals:
        cube[signal].attrs["long_name"] = f"flat baseline of {signal}"
        weeks, ceiling = like.sizes["horizon"], Measure.stored(like[signal].attrs).unit.ceiling
        for row, location in enumerate(like["location"].values):
            if (location, signal) in known:
                cube[signal].values[row] = flat_baseline(known[location, signal].until(origin), weeks, ceiling)
    return cube


def measure(weekly: xr.DataArray, baseline: xr.DataArray, truth: Reported, origin: date) -> dict[str, Array]:
    """Each measure as (location, horizon), for one signal's forecast. NaN where there is no truth or no baseline."""
    weeks, signal = weekly.sizes["horizon"], str(weekly.name)
    series = [truth.get((location, signal)) for location in weekly["location"].values]
    fixed = fixed_offset(Measure.stored(weekly.attrs).unit)
    offset = np.array([[fixed or OF_TYPICAL * (each.typical(origin) if each else np.nan)] for each in series])
    observed = np.array([each.after(origin, weeks) if each else np.full(weeks, np.nan) for each in series])
    ours, flat = weekly.values.astype(float), baseline.values.astype(float)
    observed[np.isnan(ours + flat).any(axis=-1)] = np.nan
    return {
        "observed": observed,
        "median": ours[..., MEDIAN],
        **scores(ours, observed, offset),
        "baseline_wis": wis(flat, observed),
        "baseline_wis_log": log_wis(flat, observed, offset),
        "log_offset": np.where(np.isnan(observed), np.nan, offset),
    }


def score_issued(store: Transaction, truth: Reported, changed_since: date) -> None:
    """Scores the stored forecasts that reach `changed_since` or later."""
    issued, baselines = (read_with_strata(store, f"forecast/{name}") for name in ("weekly", "baseline"))
    if issued is None or baselines is None:
        return
    recent = slice(np.datetime64(changed_since - timedelta(7 * issued.sizes["horizon"])), None)
    baselines = baselines.sel(origin=recent).load()
    issued = issued[list(baselines.data_vars)].sel(origin=baselines["origin"]).load()
    rows = []
    for origin in baselines["origin"].values:
        weekly, flat, day = issued.sel(origin=origin), baselines.sel(origin=origin), pd.Timestamp(origin).date()
        rows.append({signal: measure(weekly[signal], flat[signal], truth, day) for signal in flat.data_vars})
    variables = {
        f"{signal}_{name}": (
            ("origin", "location", "horizon"),
            np.array([row[signal][name] for row in rows], np.float32),
            {"long_name": f"{signal}: {long_name}", **units},
        )
        for signal in baselines.data_vars
        for name, (long_name, units) in _described(Measure.stored(issued[signal].attrs)).items()
    }
    cube = xr.Dataset(variables, {dim: issued[dim].variable for dim in ("origin", "location", "horizon")})
    for group, part in by_stratum({"scores": cube}).items():
        store.write_issues(group, part)


def _described(of: Measure) -> dict[str, tuple[str, Mapping[str, str]]]:
    """The stored measures, with their long names and units. An offset that varies is stored too."""
    fixed, own, plain = fixed_offset(of.unit), of.attributes(), {"units": "1"}
    offset = f"{OF_TYPICAL:.0%} of the location's median positive report up to the origin"
    logs = f"log({fixed:g} + x)" if fixed else f"log(offset + x), where the offset is {offset}"
    return {
        "observed": ("reported value", own),
        "wis": ("weighted interval score", own),
        "wis_log": (f"weighted interval score of {logs}", plain),
        "baseline_wis": ("the flat baseline's weighted interval score", own),
        "baseline_wis_log": (f"the flat baseline's weighted interval score of {logs}", plain),
        "covered_50": ("whether the 50% interval held the report", plain),
        "covered_95": ("whether the 95% interval held the report", plain),
        "rank": ("quantiles below the report, with ties as half", plain),
    } | ({} if fixed else {"log_offset": (f"offset of the log scores: {offset}", own)})
