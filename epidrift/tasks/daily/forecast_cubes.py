"""Gives forecasts their dimensions, units and names, for the store."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epidrift.assimilation.forecast.mix.blend import Blend
from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.assimilation.quantiles import quantiles
from epidrift.models.arrays import Array
from epidrift.storage.measures import Measure
from epidrift.tasks.daily.cubes import QUANTILE, Cubes, about, of_signal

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
        horizon = ("horizon", 1 + np.arange(whole.shape[2]), {"long_name": f"{unit}s after the origin", "units": unit})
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


def members_cube(
    weekly: xr.Dataset,
    names: Sequence[str],
    blends: Mapping[str, Blend],
    offsets: Mapping[str, Array],
    columns: Sequence[int],
) -> xr.Dataset:
    """Each forecaster's quantiles and weight, for the locations and weeks of `weekly`, which are those `columns`."""
    variables: dict[str, tuple] = {}
    for signal, blend in blends.items():
        logs = blend.members[:, columns, : weekly.sizes["horizon"]].clip(0, 50)
        values = np.minimum(
            np.expm1(logs) * offsets[signal][columns, None, None], Measure.stored(weekly[signal].attrs).unit.ceiling
        )
        dims = ("forecaster", "location", "horizon", "quantile")
        variables[signal] = dims, values.astype(np.float32), dict(weekly[signal].attrs)
        variables[f"{signal}_weight"] = (
            dims[:2],
            blend.weights[:, columns].astype(np.float32),
            about(f"weight in the forecast of {signal}", "1", "weight"),
        )
    cube = xr.Dataset(variables, {**weekly.coords, "forecaster": np.array(names, dtype=object)})
    return cube.transpose("location", ...)


def _about(forecast: Forecast, row: int, period: str) -> dict[str, str]:
    if (name := forecast.names[row]) == "rt":
        return about("effective reproduction number", "1", "rt")
    measure = Measure(forecast.units[row], prevalence=not (forecast.summed[row] or forecast.averaged[row]))
    long_name = f"reported {name}" + ", the mean of the week's days" * (forecast.averaged[row] and period == "week")
    return {**of_signal(long_name, measure, period), "kind": "prevalence" if measure.prevalence else "incidence"}
