"""The parts of the cubes that the report shows, in memory."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

BAND = (0.05, 0.25, 0.5, 0.75, 0.95)
OUTER = slice(None, None, 2)  # of BAND: the median and the 90% range
MEDIAN = BAND.index(0.5)


@dataclass(frozen=True)
class Extract:
    """Variables of shape (days, locations, ...), where `days` are dates or origins and quantiles are `BAND`."""

    days: np.ndarray = field(default_factory=lambda: np.empty(0, "datetime64[D]"))
    columns: Mapping[str, int] = field(default_factory=dict)
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    attributes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def of(self, name: str, location: str) -> np.ndarray | None:
        """None where nothing is stored."""
        if name not in self.values or location not in self.columns:
            return None
        values = self.values[name][:, self.columns[location]]
        return None if np.isnan(values).all() else values

    def names(self, role: str) -> list[str]:
        return [name for name, attributes in self.attributes.items() if attributes.get("role") == role]


def days_of(cube: xr.Dataset | None) -> np.ndarray:
    """Its dates or origins."""
    if cube is None:
        return np.empty(0, "datetime64[D]")
    return cube["time" if "time" in cube.dims else "origin"].values.astype("datetime64[D]")


def extract(cube: xr.Dataset | None, locations: Sequence[str], days: np.ndarray, names: Collection[str]) -> Extract:
    """Reads only the chunks that hold these. Whatever the cube lacks is left out."""
    if cube is None:
        return Extract()
    stored, places = days_of(cube), pd.Index(cube["location"].values)
    rows, columns = np.flatnonzero(np.isin(stored, days)), np.flatnonzero(places.isin(locations))
    if not rows.size or not columns.size:
        return Extract()
    levels = pd.Index(cube["quantile"].values).get_indexer(pd.Index(BAND)) if "quantile" in cube.dims else None
    values = {}
    for name in filter(cube.data_vars.__contains__, names):
        variable = cube.variables[name]
        loaded = variable[_indexer(rows), _indexer(columns)].values
        values[name] = loaded[..., levels] if "quantile" in variable.dims else loaded
    attributes = {name: cube.variables[name].attrs for name in values}
    return Extract(stored[rows], {place: at for at, place in enumerate(places[columns])}, values, attributes)


def _indexer(positions: np.ndarray) -> slice | np.ndarray:
    """Zarr is much quicker with a slice."""
    first, last = int(positions[0]), int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions
