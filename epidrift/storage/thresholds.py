"""The newest chances of passing each threshold, with each signal's peak."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import xarray as xr

from epidrift.storage.measures import Measure
from epidrift.storage.reading import Reader

EXCEEDANCE, PEAK = "forecast/exceedance", "forecast/peak"
_LEVELS = [0.05, 0.5, 0.95]


@dataclass(frozen=True)
class Risk:
    """Of one threshold at one location.

    Attributes:
        chances: Of having passed it by each day after the `origin`.
        peak: The median of the highest value in that time, between its 5% and 95% quantiles.
        peak_days: Its day, likewise.
        at_end: The chance that the highest value falls in the last week, so that the true peak may come later.
    """

    location: str
    signal: str
    measure: Measure
    threshold: float
    origin: date
    chances: np.ndarray
    peak: tuple[float, ...]
    peak_days: tuple[date, ...]
    at_end: float

    @property
    def chance(self) -> float:
        return float(self.chances[-1])

    @property
    def last_day(self) -> date:
        return self.origin + timedelta(len(self.chances))

    def first_day_at(self, chance: float) -> date | None:
        return self.origin + timedelta(1 + int((self.chances >= chance).argmax())) if self.chance >= chance else None


def risks(results: Reader) -> list[Risk]:
    """From the last run's origin, the likeliest first."""
    origin, found = results.read_note("origin"), []
    if (chances := _at(results.read(EXCEEDANCE), origin)) is None or (peaks := _at(results.read(PEAK), origin)) is None:
        return []
    day, peaks = date.fromisoformat(origin), peaks.sel(quantile=_LEVELS, location=chances["location"].values)
    for signal, cube in chances.data_vars.items():
        values, measure = cube.values, Measure.stored(peaks[signal].attrs)
        sizes, days, ends = (peaks[f"{signal}{suffix}"].values for suffix in ("", "_day", "_at_end"))
        for row, column in np.argwhere(np.isfinite(values[..., 0])).tolist():
            own, when = values[row, column], tuple(day + timedelta(int(each)) for each in days[row])
            where = str(cube["location"].values[row]), str(signal), measure, float(cube["threshold"].values[column])
            found.append(Risk(*where, day, own[np.isfinite(own)], tuple(sizes[row].tolist()), when, float(ends[row])))
    return sorted(found, key=lambda risk: (-round(risk.chance, 2), risk.first_day_at(0.5) or date.max))


def _at(cube: xr.Dataset | None, origin: str | None) -> xr.Dataset | None:
    if cube is None or origin is None or np.datetime64(origin) not in cube["origin"].values:
        return None
    return cube.sel(origin=origin).load()
