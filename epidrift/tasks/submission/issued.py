"""What the store holds of one signal's forecast from one origin, in the forms that hubs ask for."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import xarray as xr

from epidrift.assimilation.forecast.weekly import WeeklyValues
from epidrift.models.arrays import Array
from epidrift.storage.measures import Measure
from epidrift.storage.reading import Reader


@dataclass(frozen=True)
class Issued:
    """`weekly` is (location, horizon, quantile). Weeks are counted as in the cubes: week 0 ends on the origin."""

    store: Reader
    signal: str
    origin: date
    weekly: xr.DataArray

    @property
    def measure(self) -> Measure:
        return Measure.stored(self.weekly.attrs)

    @property
    def locations(self) -> list[str]:
        return self.weekly["location"].values.tolist()

    @cached_property
    def populations(self) -> Array:
        return self.store.locations()["population"].reindex(self.locations).to_numpy(float)

    def quantiles(self, week: int) -> Array:
        """(locations, levels), from the forecast or the nowcast. NaN where there is neither."""
        cube = self.weekly if week > 0 else self._nowcast
        if cube is None or week not in cube["horizon"].values:
            return np.full((len(self.locations), self.weekly.sizes["quantile"]), np.nan)
        return cube.sel(horizon=week).values.astype(float)

    def as_it_will_stand(self, week: int) -> Array:
        """(locations, levels) for a past week: its nowcast, or else its report."""
        nowcast, last_day = self.quantiles(week), np.array(self.origin.toordinal() + 7 * week)
        reported = [
            self._reported[each].ending(last_day) if each in self._reported else np.nan for each in self.locations
        ]
        return np.where(np.isnan(nowcast), np.array(reported)[:, None], nowcast)

    @cached_property
    def paths(self) -> Array:
        """(locations, weeks from 1, samples): the weekly paths, or else the daily ones by week."""
        if (weekly := self._at_origin("forecast/weekly_samples")) is not None and weekly.sizes[
            "horizon"
        ] >= self.weekly.sizes["horizon"]:
            return weekly.values.astype(float)
        daily = self._at_origin("forecast/samples")
        assert daily is not None
        weeks = daily.sizes["horizon"] // 7
        days = daily.values[:, : 7 * weeks].reshape(len(self.locations), weeks, 7, -1).astype(float)
        return {"sum": days.sum(axis=2), "mean": days.mean(axis=2), "last": days[:, :, -1]}[self.measure.weekly]

    @cached_property
    def _nowcast(self) -> xr.DataArray | None:
        return self._at_origin("forecast/nowcast_weekly")

    @cached_property
    def _reported(self) -> dict[str, WeeklyValues]:
        """For an earlier origin, the reports as they were known by its round, if the store goes back that far."""
        newest = self.store.read_note("origin") == self.origin.isoformat()
        table = self.store.observations(None if newest else self.origin + timedelta(6))
        table = self.store.observations() if table.empty else table
        rows = table[table["signal"] == self.signal].groupby("location", observed=True)
        return {str(location): WeeklyValues(each, self.measure.weekly, self.origin) for location, each in rows}

    def _at_origin(self, group: str) -> xr.DataArray | None:
        cube = self.store.read(group)
        if cube is None or self.signal not in cube or np.datetime64(self.origin) not in cube["origin"].values:
            return None
        values = (
            cube[self.signal]
            .sel(origin=str(self.origin))
            .reset_coords(drop=True)
            .load()
            .reindex(location=self.locations)
        )
        values = values.dropna("horizon", how="all").dropna(values.dims[-1], how="all")
        return values if values.size else None
