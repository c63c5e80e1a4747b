"""Simulated cubes of the shapes that a daily run writes."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.storage import Checkpoint, Provenance

START = date(2020, 3, 1)
LEVELS = [0.01, 0.025, *(round(0.05 * n, 2) for n in range(1, 20)), 0.975, 0.99]
DAILY = Provenance("daily", "0.0", '{"name": "simulated"}', {"feed": "abc"})


def day(number):
    return START + timedelta(days=number)


def cube(axes, variables, seed):
    """Random float32 variables, increasing along `quantile`."""
    random = np.random.default_rng(seed)
    shape = [len(labels) for labels in axes.values()]
    data = {}
    for name in variables:
        values = random.gamma(4, 0.25 if name == "rt" else 25, shape).astype(np.float32)
        values = np.sort(values, axis=-1) if "quantile" in axes else values
        data[name] = (list(axes), values, {"units": "1", "long_name": f"simulated {name}"})
    return xr.Dataset(data, {name: np.asarray(labels) for name, labels in axes.items()})


def series(locations, first, last, variables=("rt",), seed=0, levels=LEVELS):
    axes = {"time": pd.date_range(day(first), day(last)), "location": list(locations)}
    return cube(axes | ({"quantile": levels} if levels else {}), variables, seed)


def forecast(locations, horizons=4, variables=("cases",), seed=0, samples=None):
    spread = {"sample": range(samples)} if samples else {"quantile": LEVELS}
    return cube({"location": list(locations), "horizon": range(1, horizons + 1), **spread}, variables, seed)


def reports(locations, first, last, signals=("cases",)):
    """A tidy table whose values depend on the location, signal and day alone."""
    keys = pd.MultiIndex.from_product(
        [locations, signals, pd.date_range(day(first), day(last))], names=["location", "signal", "end"]
    ).to_frame(index=False)
    offsets = {name: sum(name.encode()) for name in [*locations, *signals]}
    value = (keys["location"].map(offsets) + keys["signal"].map(offsets) + keys["end"].dt.day_of_year).astype(float)
    return keys.assign(start=keys["end"], value=value, raw=value, flags=np.uint16(0))


def checkpoint(location, number, size=100):
    members = np.random.default_rng(number).normal(size=size)
    return Checkpoint(location, day(number), f"digest-{number}", {"members": members})


def run_day(store, locations, last, first=None, variables=("rt", "S"), signals=("cases",), members=500):
    """One daily run up to day `last`, which redoes the days from `first` (by default, the last 14)."""
    first = max(last - 14, 0) if first is None else first
    since = dict.fromkeys(locations, day(first))
    with store.transaction(DAILY) as tx:
        tx.write_locations(pd.DataFrame({"label": [f"Region {n}" for n in locations], "population": 1e6}, locations))
        tx.write_observations(reports(locations, 0, last, signals), known_on=day(last))
        tx.write_series("analysis", series(locations, first, last, variables, seed=last), since)
        tx.write_issue("forecast/weekly", day(last), forecast(locations, 4, signals, seed=last))
        tx.write_checkpoints(checkpoint(name, n, members) for name in locations for n in {max(last - 14, 0), last})
        tx.write_note("origin", str(day(last)))


def loaded(tree):
    """A tree's cubes in memory, by path, with text as objects whichever reader opened them."""
    cubes = {node.path: node.to_dataset().load() for node in tree.subtree if node.data_vars}
    for each in cubes.values():
        each.update({name: text.astype(object) for name, text in each.variables.items() if text.dtype.kind in "TU"})
    return cubes


def same(one, other):
    return one.keys() == other.keys() and all(one[path].identical(other[path]) for path in one)


def plain_copy(output):
    return loaded(xr.open_datatree(output / "results.zarr", engine="zarr"))


def size_on_disk(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
