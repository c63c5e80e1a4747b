"""The newest entry of a group that holds refits or control answers, read once and looked at by location."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from epidrift.report.extracts import BAND

Found = Mapping[str, np.ndarray]  # a record's variables and coordinates, at one location


@dataclass(frozen=True)
class Record:
    """An entry that is not stored is an empty one."""

    entry: xr.Dataset | None

    @property
    def locations(self) -> list[str]:
        return [] if self.entry is None else list(self.entry["location"].values)

    def attribute(self, key: str, of: str | None = None) -> str:
        """The entry's own, or that of the variable `of`."""
        if self.entry is None:
            return ""
        return str((self.entry if of is None else self.entry.variables[of]).attrs.get(key, ""))

    @property
    def names(self) -> list[str]:
        return [] if self.entry is None else list(map(str, self.entry.data_vars))

    def at(self, location: str) -> Found:
        """Empty for a location that the entry lacks."""
        if self.entry is None or (row := self._rows.get(location)) is None:
            return {}
        return {
            str(name): variable.values.take(row, variable.dims.index("location"))
            if "location" in variable.dims
            else variable.values
            for name, variable in self.entry.variables.items()
        }

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {location: row for row, location in enumerate(self.locations)}


def banded(entry: xr.Dataset | None) -> Record:
    """With only the quantiles of `BAND`."""
    return Record(entry if entry is None or "quantile" not in entry.dims else entry.sel(quantile=list(BAND)))
