"""The nowcast's cubes, as both the daily run and the backtest make them."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import xarray as xr

from epidrift.assimilation.forecast.nowcast.nowcast import DAYS, Nowcast
from epidrift.assimilation.quantiles import quantiles
from epidrift.feeds.dates import number_of
from epidrift.models.arrays import Array
from epidrift.project import Project
from epidrift.project.totals import Totals
from epidrift.storage.measures import Measure
from epidrift.tasks.daily.cubes import QUANTILE, Cubes
from epidrift.tasks.daily.scores import Reported
from epidrift.tasks.daily.total_cubes import with_total_nowcasts
from epidrift.tasks.units import measures_of_series

REPORTS, WEEKLY = "forecast/nowcast", "forecast/nowcast_weekly"
WEEKS = np.arange(1 - DAYS // 7, 1)  # after the origin


def nowcast_cubes(
    project: Project, nowcasts: Mapping[str, Nowcast], reported: Reported, origin: date, totals: Totals
) -> Cubes:
    """Empty if no signal has a nowcast."""
    reports, weekly = {}, {}
    for name, nowcast in nowcasts.items():
        locations = nowcast.today.locations
        measure, ends = measures_of_series(project, nowcasts)[name], origin.toordinal() + 7 * WEEKS
        weeks = [reported[each, name].ending(ends) if (each, name) in reported else np.nan * ends for each in locations]
        by_report, by_week = _quantiles(nowcast, number_of(origin) - nowcast.today.newest, np.array(weeks), measure)
        about = {"long_name": f"{name}, as it will finally stand", "role": "signal"}
        about["kind"] = "prevalence" if measure.prevalence else "incidence"
        reports[name] = ("location", "horizon", "quantile"), by_report, about | measure.attributes()
        weekly[name] = ("location", "horizon", "quantile"), by_week, about | measure.attributes("week")

    def cube(variables: dict, horizons: np.ndarray, unit: str) -> xr.Dataset:
        horizon = (
            "horizon",
            horizons,
            {"long_name": f"{unit}s from the origin to the end of the period", "units": unit},
        )
        coords = {"location": locations.to_numpy(object), "horizon": horizon, "quantile": QUANTILE}
        return with_total_nowcasts(xr.Dataset(variables, coords), totals)

    return (
        {REPORTS: cube(reports, np.arange(1 - DAYS, 1), "day"), WEEKLY: cube(weekly, WEEKS, "week")} if reports else {}
    )


def _quantiles(nowcast: Nowcast, late: int, weeks: Array, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """By report and by week, the oldest first. The signal ends `late` days before the origin."""
    by_report, by_week, done = [], [], 0

    def oldest_first(values: Array) -> Array:
        ages = np.arange(DAYS)[::-1] - late
        return np.where(((ages >= 0) & (ages < DAYS))[:, None], values.take(ages, axis=1, mode="clip"), np.nan)

    for draws in nowcast.draws():
        rows, done = slice(done, done + len(draws)), done + len(draws)
        gains = oldest_first(draws - nowcast.today.values[rows, :DAYS, None]).reshape(len(draws), len(WEEKS), 7, -1)
        gain = np.nansum(gains[:, :, -1:] if measure.weekly == "last" else gains, axis=2)
        gain /= np.isfinite(gains).sum(axis=2).clip(1) if measure.weekly == "mean" else 1
        by_report.append(oldest_first(quantiles(draws).astype(float)))
        by_week.append(quantiles((weeks[rows, :, None] + gain).clip(0)))
    return np.concatenate(by_report, dtype=np.float32), np.concatenate(by_week, dtype=np.float32)
