"""Keeps each origin's newest reports as they stood, so that a feed with no vintages of its own gains some."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.feeds import Surveillance
from epidrift.feeds.dates import number_of
from epidrift.models.observation.vintage import AGES, Vintage
from epidrift.project import Project
from epidrift.tasks.units import measures_of_series

GROUP = "first_reports"
_ORIGINS_AT_ONCE = 16


def first_reports(project: Project, surveillance: Surveillance, origin: date) -> xr.Dataset:
    """Each signal as (location, age)."""
    variables, locations = {}, surveillance.locations.index
    for name, measure in measures_of_series(project, surveillance.series).items():
        values = np.full((len(locations), AGES), np.nan)
        if vintage := surveillance.vintage(name):
            late = min(number_of(origin) - vintage.newest, AGES)
            values[:, late:] = vintage.values[:, : AGES - late]
        variables[name] = (
            ("location", "age"),
            values,
            {"long_name": f"{name}, as it then stood", **measure.attributes()},
        )
    age = ("age", np.arange(AGES), {"long_name": "days from the report's end to the origin"})
    return xr.Dataset(variables, {"location": locations.to_numpy(object), "age": age})


def with_stored_vintages(surveillance: Surveillance, stored: xr.Dataset | None) -> Surveillance:
    """`stored` is `first_reports` along `origin`. It goes on where a feed's own vintages end."""
    if stored is None:
        return surveillance
    locations, origins = (
        pd.Index(stored["location"].values),
        stored["origin"].values.astype("datetime64[D]").astype(int),
    )

    @cache
    def block(signal: str, number: int) -> np.ndarray:
        return stored[signal].isel(origin=slice(number * _ORIGINS_AT_ONCE, (number + 1) * _ORIGINS_AT_ONCE)).values

    def vintages(signal: str) -> Iterator[Vintage]:
        oldest = np.inf
        for vintage in surveillance.vintages(signal):
            oldest = min(oldest, vintage.newest)
            yield vintage
        for at in range(len(origins))[::-1] if signal in stored else ():
            values = block(signal, at // _ORIGINS_AT_ONCE)[at % _ORIGINS_AT_ONCE]
            late = int(np.isfinite(values).any(axis=0).argmax())
            if np.isfinite(values).any() and (newest := int(origins[at]) - late) < oldest:
                values = np.pad(values[:, late:], ((0, 0), (0, AGES + late - values.shape[1])), constant_values=np.nan)
                yield Vintage(newest, oldest := newest, locations, values)

    return replace(surveillance, vintages=vintages)
