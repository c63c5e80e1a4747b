"""Writing a selection of the cubes in the formats that other tools read."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from epidrift.errors import InputError, choose_from
from epidrift.storage.export import flat_files, slabs
from epidrift.storage.export.hubverse import hubverse_file_name, hubverse_table, with_nowcast
from epidrift.storage.export.selection import Selection
from epidrift.storage.measures import COUNT, Measure
from epidrift.storage.reading import Reader
from epidrift.storage.store import Store
from epidrift.storage.zarr import plain_copy
from epidrift.storage.zarr.backend import failures_named

__all__ = ["Hub", "Selection", "export"]

Format = Literal["zarr", "netcdf", "csv", "parquet", "hubverse"]
_FORMATS = ("zarr", "netcdf", "csv", "parquet", "hubverse")
WEEKLY = "forecast/weekly"
Cubes = Mapping[str, xr.Dataset]


@dataclass(frozen=True)
class Hub:
    """What a forecast hub expects. Horizons are in its numbering: forecasts start at 0, and nowcasts are -1 to -4.

    `model` defaults to the project's name.
    """

    team: str = "epidrift"
    model: str | None = None
    target: str | None = None
    max_horizon: int | None = None
    min_horizon: int | None = None


def export(
    store: Store,
    format: Format,
    folder: Path,
    selection: Selection | None = None,
    *,
    known_on: date | None = None,
    hub: Hub | None = None,
) -> list[Path]:
    """Write files into `folder`, and return them. Each replaces its namesake only when all are complete.

    `known_on` writes the observations as they were known on that date, and nothing else.
    """
    selection = selection or Selection()
    check_request(store, format, folder, selection, known_on)
    if format == "hubverse" or known_on:
        selection = replace(selection, groups=["observations" if known_on else WEEKLY])
    commit = store.snapshot()
    tree = commit.open()
    cubes = selection.apply(tree)
    with failures_named(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as name:
            draft = Path(name)
            if format == "zarr":
                _write_zarr(cubes, tree.attrs, draft / "cubes.zarr")
            elif format == "netcdf":
                _write_netcdf(cubes, tree.attrs, draft / "cubes.nc")
            elif format == "hubverse":
                signals = tree["observations"].attrs["signals"] if "observations" in tree.children else None
                _write_hubverse(cubes[WEEKLY], None if selection.variables else signals, hub or Hub(), commit, draft)
            else:
                write = flat_files.write_csv if format == "csv" else flat_files.write_parquet
                for stem, frames in _tables(commit, cubes, selection, known_on):
                    write(frames, draft / f"{stem}.{format}")
            return [_move(path, folder / path.name) for path in sorted(draft.iterdir())]


def check_request(store: Store, format: str, folder: Path, selection: Selection, known_on: date | None) -> None:
    if format not in _FORMATS:
        raise InputError("--format", f'"{format}" is not a format.', choose_from(format, _FORMATS))
    if known_on and format not in ("csv", "parquet"):
        raise InputError("--known-on", "it gives a table of observations.", "Use --format csv or parquet.")
    only = "observations" if known_on else WEEKLY if format == "hubverse" else None
    if only and set(selection.groups) - {only}:
        raise InputError("--group", f"this export holds {only} alone.", "Leave out --group.")
    if any(folder.resolve().is_relative_to((store.output / n).resolve()) for n in ("store", plain_copy.NAME)):
        raise InputError(str(folder), "this folder is part of the store.", "Choose another --into.")
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(str(folder), "a file is in the way of this folder.", "Name a folder with --into.")


def _move(source: Path, target: Path) -> Path:
    if source.is_dir() and (target / "zarr.json").is_file():
        shutil.rmtree(target)
    return source.replace(target)


def _tables(
    commit: Reader, cubes: Cubes, selection: Selection, known_on: date | None
) -> Iterator[tuple[str, pd.DataFrame | Iterator[pd.DataFrame]]]:
    reported = commit.read("observations")
    units = {} if reported is None else {n: Measure.stored(reported[n].attrs).name for n in reported.attrs["signals"]}

    def with_units(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(unit=table["signal"].map(units)) if set(units.values()) - {COUNT} else table

    for path, cube in cubes.items():
        if path == "observations":
            stem = f"{path}-known-on-{known_on}" if known_on else path
            yield stem, with_units(_selected_reports(commit.observations(known_on), cube, selection, known_on))
            continue
        parts = slabs.by_shape(cube)
        for dims, part in parts.items():
            suffix = ["by", *map(str, dims)] if len(parts) > 1 else []
            frames = slabs.rows(part, dims)
            by_signal = path == "vintages" and "signal" in part
            yield "-".join([*path.split("/"), *suffix]), map(with_units, frames) if by_signal else frames


def _selected_reports(
    table: pd.DataFrame, cube: xr.Dataset, selection: Selection, known_on: date | None
) -> pd.DataFrame:
    labels = dict(zip(cube["location"].values, cube["label"].values, strict=True))
    first, last = np.datetime64(selection.first or date.min), np.datetime64(selection.last or date.max)
    keep = table["location"].isin(labels) & table["signal"].isin(list(cube.data_vars))
    table = table[keep & table["end"].between(first, last)].copy()
    if table.empty and known_on:
        raise InputError(
            "--known-on",
            f"none of these observations was in the store on {known_on}.",
            "The dates are those of the runs, or their --as-of: see `epidrift status --all`.",
        )
    table.insert(1, "label", table["location"].map(labels).astype(str))
    return table


def _write_hubverse(weekly: xr.Dataset, observed: list[str] | None, hub: Hub, commit: Reader, folder: Path) -> None:
    model = hub.model or json.loads(commit.history(last=1)[0].project or "{}").get("name", "model")
    signals = [str(name) for name in weekly.data_vars if observed is None or name in observed]
    if hub.target and len(signals) > 1:
        raise InputError(
            "--target", "it names one signal, but there are several.", f"Add --variable {signals[0]}, say."
        )
    nowcasts = commit.read("forecast/nowcast_weekly")
    for origin in weekly["origin"].values.astype("datetime64[D]").tolist():
        past = (
            None
            if nowcasts is None or np.datetime64(origin) not in nowcasts["origin"].values
            else nowcasts.sel(origin=str(origin))
        )
        issue = with_nowcast(weekly.sel(origin=str(origin)), past)
        issue = issue if hub.min_horizon is None else issue.sel(horizon=slice(hub.min_horizon + 1, None))
        tables = [hubverse_table(issue, signal, origin, hub.target, hub.max_horizon) for signal in signals]
        if any(len(table) for table in tables):
            flat_files.write_csv(tables, folder / hubverse_file_name(origin, hub.team, model))
    if not any(folder.iterdir()):
        raise InputError("selection", "it holds no weekly forecast.", "See `epidrift status` for what is stored.")


def _write_zarr(cubes: Cubes, attributes: Mapping[Any, Any], path: Path) -> None:
    zarr.create_group(path, attributes=dict(attributes))
    for group, cube in cubes.items():
        writes = _in_slabs(cube).to_zarr(path, group=group, mode="a", consolidated=False, compute=False)
        writes.compute(scheduler="synchronous")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)


def _write_netcdf(cubes: Cubes, attributes: Mapping[Any, Any], path: Path) -> None:
    xr.Dataset(attrs=attributes).to_netcdf(path, engine="h5netcdf")
    for group, cube in cubes.items():
        cube = _in_slabs(cube)
        cube.attrs = _netcdf_attributes(cube.attrs)
        for variable in cube.variables.values():
            variable.attrs = _netcdf_attributes(variable.attrs)
            if variable.chunks and variable.dtype.kind in "fiu":
                variable.encoding.update(zlib=True, complevel=1, chunksizes=tuple(n[0] for n in variable.chunks))
        writes = cube.to_netcdf(path, mode="a", group=group, engine="h5netcdf", compute=False)
        writes.compute(scheduler="synchronous")


def _in_slabs(cube: xr.Dataset) -> xr.Dataset:
    """The cube with its numbers in slabs, so that it can be written without being held in memory."""
    variables = {}
    for name, variable in cube.drop_encoding().variables.items():
        if name in cube.coords or variable.dtype.kind in "OTM":
            variables[name] = variable.astype(object) if variable.dtype.kind == "T" else variable.compute()
        else:
            variables[name] = variable.chunk(slabs.slab_sizes(cube[[name]], variable.dims))
    coordinates = {name: variables.pop(name) for name in cube.coords}
    return xr.Dataset(variables, coordinates, cube.attrs)


def _netcdf_attributes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """netCDF has numbers, text and flat lists of either; anything else becomes JSON text."""

    def fits(value: Any) -> bool:
        return {type(item) for item in (value if isinstance(value, list) else [value])} in ({str}, {int}, {float})

    return {key: value if fits(value) else json.dumps(value) for key, value in attributes.items()}
