"""Between variables such as `cases[0-4]`, and the groups under `strata/`, which have a `stratum` dimension."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from epidrift.models.naming import in_stratum, split_stratum
from epidrift.storage.reading import Reader

PREFIX = "strata/"
_STRATUM = {"long_name": "stratum, or band of strata"}


def by_stratum(cubes: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Each cube without its strata's variables, which go to a second group. A cube with nothing left is dropped."""
    found = {}
    for group, cube in cubes.items():
        parts: dict[str, dict[str, xr.Variable]] = {}
        for key, variable in cube.data_vars.items():
            name, stratum = split_stratum(str(key))
            if stratum:
                parts.setdefault(name, {})[stratum] = variable.variable
        if whole := [key for key in cube.data_vars if not split_stratum(str(key))[1]]:
            found[group] = cube[whole] if parts else cube
        if labels := list(dict.fromkeys(label for own in parts.values() for label in own)):
            variables = {name: _stacked(own, labels) for name, own in parts.items()}
            axis = "stratum", np.array(labels, dtype=object), _STRATUM
            found[PREFIX + group] = xr.Dataset(variables, {**cube.coords, "stratum": axis})
    return found


def read_with_strata(results: Reader, group: str) -> xr.Dataset | None:
    """The inverse, and as lazy as `Reader.read`."""
    whole, parts = results.read(group), results.read(PREFIX + group)
    if parts is None:
        return whole
    flat = xr.Dataset(
        {
            in_stratum(str(name), label): variable.variable.isel(stratum=at)
            for name, variable in parts.data_vars.items()
            for at, label in enumerate(parts["stratum"].values)
        },
        parts.drop_vars("stratum").coords,
    )
    return flat if whole is None else whole.assign(flat.reindex_like(whole, copy=False).reset_coords(drop=True))


def _stacked(parts: Mapping[str, xr.Variable], labels: list[str]) -> xr.Variable:
    (label, example), *_ = parts.items()
    blank, axis = (
        np.full_like(example.values, np.nan if example.dtype.kind == "f" else 0),
        example.dims.index("location") + 1,
    )
    values = np.stack([parts[each].values if each in parts else blank for each in labels], axis)
    attributes = {
        key: value.replace(f"[{label}]", "") if isinstance(value, str) else value
        for key, value in example.attrs.items()
    }
    return xr.Variable((*example.dims[:axis], "stratum", *example.dims[axis:]), values, attributes)
