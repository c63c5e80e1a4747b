"""Weekly forecasts in the layout of the hubverse forecast hubs (FluSight and its kin)."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.errors import InputError, choose_from
from epidrift.storage.measures import Measure

__all__ = ["hubverse_file_name", "hubverse_table", "reference_date", "with_nowcast"]

_WEEK = timedelta(days=7)
_DERIVED = re.compile(r"rate[ _-]change|^peak[ _-]", re.IGNORECASE)


def reference_date(origin: date) -> date:
    """The end of the first forecast week: for FluSight, the Saturday after the last observed week."""
    return pd.Timestamp(origin).date() + _WEEK


def hubverse_file_name(origin: date, team: str = "epidrift", model: str = "model") -> str:
    """`<reference_date>-<team>-<model>.csv`. Hubs allow only letters, digits, `_` and `+` in a name."""
    team, model = (re.sub(r"[^A-Za-z0-9_+]", "_", name) for name in (team, model))
    return f"{reference_date(origin)}-{team}-{model}.csv"


def with_nowcast(weekly: xr.Dataset, nowcast: xr.Dataset | None) -> xr.Dataset:
    """One origin's weekly forecasts, after the nowcasts of the weeks before them."""
    if nowcast is None:
        return weekly
    horizons = np.union1d(nowcast["horizon"].values, weekly["horizon"].values)
    whole = weekly.reindex(horizon=horizons).load()
    past = nowcast.reset_coords(drop=True).reindex(location=weekly["location"].values, horizon=horizons)
    return whole.assign({name: whole[name].fillna(past[name].variable) for name in whole.data_vars if name in past})


def hubverse_table(
    weekly: xr.Dataset, signal: str, origin: date, target: str | None = None, max_horizon: int | None = None
) -> pd.DataFrame:
    """One origin's (location, horizon, quantile) forecast of `signal` as a hub's rows; dates are ISO text.

    The hub counts horizons from 0 where the cubes count from 1; `max_horizon` is in the hub's numbering.
    `target` defaults to the variable's `hub_target` attribute, or else to "wk inc SIGNAL" ("prev" for prevalence).
    A location and horizon with any quantile missing is left out, since hubs require them all. Counts are rounded.
    """
    if signal not in weekly.data_vars:
        raise InputError(
            f'signal "{signal}"',
            "it has no weekly forecast.",
            choose_from(signal, map(str, weekly.data_vars)),
        )
    forecast = weekly[signal].transpose("location", "horizon", "quantile").dropna("quantile", how="all")
    values, horizons = forecast.values, forecast["horizon"].values.astype(int) - 1
    whole = np.isfinite(values).all(axis=2) & (horizons <= (np.inf if max_horizon is None else max_horizon))
    location, horizon, level = np.nonzero(np.broadcast_to(whole[:, :, None], values.shape))
    reference = reference_date(origin)
    measure = "prev" if weekly[signal].attrs.get("kind") == "prevalence" else "inc"
    target = target or weekly[signal].attrs.get("hub_target") or f"wk {measure} {signal}"
    if _DERIVED.search(target):
        cause = f"these rows hold the weekly values of {signal}, and that target is something worked out from them."
        raise InputError(
            f'the target "{target}"',
            cause,
            "Name the weekly target, and add --hub with the hub's tasks.json to get all of them.",
        )
    values = np.rint(values) if signal != "rt" and Measure.stored(weekly[signal].attrs).unit.whole else values
    ends = np.array([str(reference + int(weeks) * _WEEK) for weeks in horizons], dtype=object)
    return pd.DataFrame(
        {
            "reference_date": str(reference),
            "target": target,
            "horizon": horizons[horizon],
            "target_end_date": ends[horizon],
            "location": forecast["location"].values.astype(object)[location],
            "output_type": "quantile",
            "output_type_id": forecast["quantile"].values[level],
            "value": np.maximum(values[location, horizon, level], 0),
        }
    )
