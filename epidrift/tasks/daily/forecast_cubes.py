"""Gives forecasts their dimensions, units and names, for the store."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epidrift.assimilation.forecast.thresholds import Watched, exceedance, peak, watched_paths
from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.assimilation.quantiles import quantiles
from epidrift.models.arrays import Array
from epidrift.models.naming import split_stratum
from epidrift.storage.measures import Measure
from epidrift.storage.thresholds import EXCEEDANCE, PEAK
from epidrift.tasks.daily.cubes import QUANTILE, Cubes, about, of_signal
from epidrift.tasks.daily.mixing import Mixed

WEEKLY, MEMBERS = "forecast/weekly", "forecast/members"


def forecast_cubes(forecasts: Mapping[str, Forecast], far: Sequence[Array], samples: int) -> Cubes:
    """For a block of locations, at one origin. `far` has each one's weekly paths, which may have no weeks."""
    example = next(iter(forecasts.values()))
    members = example.daily.shape[-1]
    # The kept paths come first among the weekly ones, so that a sample's number means one path in both cubes.
    chosen = np.linspace(0, members - 1, min(samples, members)).astype(int)
    order = np.append(chosen, np.setdiff1d(np.arange(members), chosen))

    def cube(values: Sequence[ArrayLike], unit: str, last: tuple[str, ArrayLike, Mapping[str, str]]) -> xr.Dataset:
        whole = np.stack(values, axis=1, dtype=np.float32)
        variables = {
            name: (("location", "horizon", last[0]), each, _about(example, row, unit))
            for row, (name, each) in enumerate(zip(example.names, whole, strict=False))
        }
        horizon = _horizon(whole.shape[2], unit)
        coords = {"location": np.array(list(forecasts), dtype=object), "horizon": horizon, last[0]: last}
        return xr.Dataset(variables, coords)

    def sample(count: int) -> tuple[str, ArrayLike, Mapping[str, str]]:
        return "sample", np.arange(count), {"long_name": "trajectory"}

    cubes = {
        "forecast/daily": cube([quantiles(each.daily) for each in forecasts.values()], "day", QUANTILE),
        WEEKLY: cube([quantiles(each.weekly) for each in forecasts.values()], "week", QUANTILE),
        "forecast/samples": cube([each.daily[..., chosen] for each in forecasts.values()], "day", sample(len(chosen))),
    }
    if far[0].size:
        cubes["forecast/weekly_samples"] = cube([each[..., order] for each in far], "week", sample(members))
    return cubes


def threshold_cubes(
    forecasts: Mapping[str, Forecast], watched: Mapping[str, Mapping[str, Watched]], thresholds: Sequence[float]
) -> Cubes:
    """The peaks of the signals that are `watched`, by location, and the chances of each one's own thresholds."""
    example, places = next(iter(forecasts.values())), np.array(list(forecasts), dtype=object)
    chances, peaks, days = dict[str, tuple](), dict[str, tuple](), example.daily.shape[1]
    for signal, kind in watched[places[0]].items():
        paths = [watched_paths(each, signal, kind.weekly) for each in forecasts.values()]
        sizes, when, ends = (np.array(each, np.float32) for each in zip(*map(peak, paths), strict=True))
        highest, dims = f"the highest {signal} within the horizon", ("location", "quantile")
        attributes = _about(example, example.names.index(signal), "week" if kind.weekly else "day")
        peaks[signal] = dims, sizes, attributes | {"long_name": highest}
        peaks[f"{signal}_day"] = dims, when, about(f"days from the origin to {highest}", "day", "peak")
        peaks[f"{signal}_at_end"] = dims[:1], ends, about(f"chance that {highest} is in its last week", "1", "peak")
        passed = np.full((len(places), len(thresholds), days), np.nan, np.float32)
        for row, own in enumerate(watched[location][signal].thresholds for location in places):
            passed[row, np.searchsorted(thresholds, own)] = exceedance(paths[row], own)
        if np.isfinite(passed).any():
            words = about(f"chance that {signal} has been above the threshold by then", "1", "chance")
            chances[signal] = ("location", "threshold", "horizon"), passed, words
    axes = {
        "threshold": ("threshold", np.array(thresholds, float), {"long_name": "threshold, in the signal's unit"}),
        "horizon": _horizon(days, "day"),
    }
    made = {
        PEAK: xr.Dataset(peaks, {"location": places, "quantile": QUANTILE}),
        EXCEEDANCE: xr.Dataset(chances, {"location": places, **axes}),
    }
    return {group: cube for group, cube in made.items() if cube.data_vars}


def members_cube(weekly: xr.Dataset, names: Sequence[str], mixed: Mixed, totals: Collection[str]) -> xr.Dataset | None:
    """Each forecaster's quantiles and weight, for the locations and weeks of `weekly`. `totals` have none."""
    variables, dims = dict[str, tuple](), ("forecaster", "location", "horizon", "quantile")
    for key in map(str, weekly.data_vars):
        signal, stratum = split_stratum(key)
        if (own := mixed.signals.get(signal)) is None:
            continue
        columns = np.array(
            [-1 if x in totals else own.columns.get((x, stratum), -1) for x in weekly["location"].values]
        )
        if (columns < 0).all():
            continue
        logs, blank = (
            own.blend.members[:, columns, : weekly.sizes["horizon"]].clip(0, 50),
            np.where(columns < 0, np.nan, 0),
        )
        values = np.expm1(logs) * (own.offsets[columns] + blank)[:, None, None]
        values = np.minimum(values, Measure.stored(weekly[key].attrs).unit.ceiling)
        variables[key] = dims, values.astype(np.float32), dict(weekly[key].attrs)
        weights = (own.blend.weights[:, columns] + blank).astype(np.float32)
        variables[f"{key}_weight"] = dims[:2], weights, about(f"weight in the forecast of {signal}", "1", "weight")
    cube = xr.Dataset(variables, {**weekly.coords, "forecaster": np.array(names, dtype=object)})
    return cube.transpose("location", ...) if variables else None


def _horizon(count: int, unit: str) -> tuple[str, ArrayLike, Mapping[str, str]]:
    return "horizon", 1 + np.arange(count), {"long_name": f"{unit}s after the origin", "units": unit}


def _about(forecast: Forecast, row: int, period: str) -> dict[str, str]:
    if (name := forecast.names[row]) == "rt":
        return about("effective reproduction number", "1", "rt")
    measure = Measure(forecast.units[row], prevalence=not (forecast.summed[row] or forecast.averaged[row]))
    long_name = f"reported {name}" + ", the mean of the week's days" * (forecast.averaged[row] and period == "week")
    return {**of_signal(long_name, measure, period), "kind": "prevalence" if measure.prevalence else "incidence"}
