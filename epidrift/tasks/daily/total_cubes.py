"""The totals' estimates and nowcasts, from their parts' cubes."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.assimilation.totals import estimates
from epidrift.models.arrays import Array
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.project.totals import Totals
from epidrift.storage.measures import Measure, is_nominal
from epidrift.storage.reading import Reader
from epidrift.storage.strata import read_with_strata
from epidrift.tasks.daily.cubes import Cubes, with_doubling

_ESTIMATES = ("analysis", "smoothed", "predicted")
_ALIKE_REVISIONS = np.array([0.5])  # the correlation taken for parts' late reports, which one holiday delays everywhere


def total_estimates(results: Reader, totals: Totals, name: str, since: date | None) -> Cubes:
    """For the days from `since`. A day that one part lacks is blank. A total with a row of its own keeps its strata."""
    total, diagnostics = totals.by_name[name], results.read("diagnostics")
    assert diagnostics is not None
    days, parts = {"time": slice(since and str(since), None)}, {"location": list(total.parts)}
    lead_up = {"time": slice(since and str(since - timedelta(estimates.WINDOW)), None)}
    innovations = diagnostics["innovation"].sel(lead_up | parts).astype(float)
    alike, cubes = innovations.isel(location=0, drop=True).copy(data=estimates.correlations(innovations.values)), {}
    for group in _ESTIMATES:
        stored = results.read(group) if total.reported else read_with_strata(results, group)
        if stored is not None:
            own = stored.sel(days | parts)
            variables = dict(_summed(own, totals, name, alike.reindex(time=own["time"], method="nearest").values))
            cubes[group] = _at(name, xr.Dataset(variables, {"time": own["time"], "quantile": own["quantile"]}))
    cubes |= {group: with_doubling(cubes[group]) for group in _ESTIMATES[:2]}
    rt, growth = cubes["analysis"]["rt"], diagnostics["growth_probability"].attrs
    chances = estimates.chance_above(rt.values[:, 0], 1.0).astype(np.float32)
    return cubes | {
        "diagnostics": _at(name, xr.Dataset({"growth_probability": ("time", chances, growth)}, {"time": rt["time"]}))
    }


def with_total_nowcasts(cube: xr.Dataset, totals: Totals) -> xr.Dataset:
    """`cube` is (location, horizon, quantile). A total with a row of its own has that row's nowcast."""
    cubes = [cube]
    for name, total in totals.by_name.items():
        if not total.reported:
            own = cube.sel(location=list(total.parts)).expand_dims("time")
            found = xr.Dataset(
                {
                    key: (
                        own[key].dims[:1] + own[key].dims[2:],
                        _of_signal(own[key], totals, name, _ALIKE_REVISIONS),
                        own[key].attrs,
                    )
                    for key in own.data_vars
                },
                {"horizon": cube["horizon"], "quantile": cube["quantile"]},
            )
            cubes.append(found.isel(time=0).expand_dims(location=np.array([name], dtype=object)))
    return xr.concat(cubes, "location") if len(cubes) > 1 else cube


def _summed(cube: xr.Dataset, totals: Totals, name: str, alike: Array) -> Iterator[tuple[str, tuple]]:
    """Parameters have no total. Nor have the people of nominal populations, whose Rt is weighted by the real ones."""
    for key, variable in cube.data_vars.items():
        (base, stratum), role = split_stratum(str(key)), variable.attrs.get("role")
        if role == "signal":
            values = _of_signal(variable, totals, name, alike)
        elif role in ("compartment", "infections") and not is_nominal(variable.attrs["units"]):
            values = estimates.weighted_sum(variable.values, 1.0, alike).clip(0)
        elif role == "rt" or (role == "growth" and base == "growth_rate"):
            infections, rt = (cube[in_stratum(each, stratum)] for each in ("infections", "rt"))
            weights = _shares(totals.sizes(name, str(key)))
            if not is_nominal(infections.attrs["units"]):
                weights = estimates.infectiousness(infections.values, rt.values)
            values = estimates.weighted_sum(variable.values, weights, alike)
        else:
            continue
        yield str(key), (("time", "quantile"), values.astype(np.float32), variable.attrs)


def _of_signal(variable: xr.DataArray, totals: Totals, name: str, alike: Array) -> np.ndarray:
    weights = 1.0 if Measure.stored(variable.attrs).unit.whole else _shares(totals.sizes(name, str(variable.name)))
    weights = np.reshape(weights, (-1, *[1] * (variable.ndim - 3)))
    return estimates.weighted_sum(variable.values, weights, alike).clip(0).astype(np.float32)


def _shares(sizes: pd.Series) -> Array:
    return sizes.to_numpy() / sizes.sum()


def _at(name: str, cube: xr.Dataset) -> xr.Dataset:
    return (
        cube.reset_coords(drop=True)
        .expand_dims(location=np.array([name], dtype=object))
        .transpose("time", "location", ...)
    )
