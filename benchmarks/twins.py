"""Simulated epidemics in age groups and in towns, from a simulator that shares no code with epidrift.

It follows whole people through a chain-binomial SEIR. Commuters spend part of each day in the other town's crowd.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.models.arrays import Array

FIRST, DAYS = date(2024, 1, 1), 140
AGES = ("0-9", "10-19", "20-29", "30-39", "40-49", "50-59", "60-69", "70+")
_LATENT, _INFECTIOUS, _REPORTED, _DISPERSION, _STEPS = 2.5, 3.0, 0.05, 30.0, 8
_DRIFT, _HALF_LIFE = 0.02, 30.0  # of log transmission, a day
_AT_WORK = 1 / 3  # of a commuter's contacts
_PROJECT = f"""
simulated = true
signals.cases = {{ column = "cases", observes = "onset", ascertainment = {_REPORTED}, weekday = false }}
model.name = "seir"
parameters = {{ kappa = {1 / _LATENT}, gamma = {1 / _INFECTIOUS} }}
"""


@dataclass(frozen=True)
class Twin:
    """Two project files on the same reports. `infections` is the truth: a column for each series, a row a day."""

    joined: Path
    separate: Path
    infections: pd.DataFrame


def of_ages(folder: Path, seed: int, places: int = 1) -> Twin:
    """Each place has a million people, and an epidemic of its own."""
    random, years = np.random.default_rng(seed), np.arange(len(AGES))
    sizes = np.rint(1e6 * np.array([0.11, 0.12, 0.13, 0.14, 0.13, 0.13, 0.11, 0.13]))
    active, gaps = np.array([1.0, 1.5, 1.1, 1.1, 1.1, 0.9, 0.6, 0.4]), abs(years[:, None] - years)
    contacts = np.outer(active, active) * (1 + 4 * np.exp(-1.5 * gaps) + (gaps == 3)) * sizes / 1e5
    mixing, reports, truths = contacts / np.linalg.eigvals(contacts).real.max(), [], []
    for place in range(places):
        rates = 1.5 / _INFECTIOUS * np.exp(_wander(random, 1))
        cases, infections = _run(random, sizes, sizes * 5e-5, partial(_force, rates, mixing / sizes))
        names = [f"p{place}[{age}]" for age in AGES]
        reports.append(_long(cases, names).assign(place=f"p{place}", age=np.tile(AGES, DAYS)))
        truths.append(pd.DataFrame(infections, columns=names))
    table = pd.concat(reports)
    table.assign(people=table["age"].map(dict(zip(AGES, sizes, strict=True)))).to_csv(folder / "feed.csv", index=False)
    pd.DataFrame(contacts, AGES, AGES).to_csv(folder / "contacts.csv")
    joined = _keys('location = "place", stratum = "age"') + 'strata.contacts = "contacts.csv"\n'
    return _written(folder, joined, _keys('location = "series"'), pd.concat(truths, axis=1))


def of_towns(folder: Path, seed: int, towns: int = 20) -> Twin:
    """It begins in one town. A tenth of each town's people commute, to its four nearest."""
    random = np.random.default_rng(seed)
    sizes, points = np.rint(random.lognormal(np.log(1e5), 0.8, towns)), random.random((towns, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=-1) + np.diag(np.full(towns, np.inf))
    pulls = sizes / distances * (distances.argsort(axis=1).argsort(axis=1) < 4)
    flows = np.rint(0.1 * sizes[:, None] * pulls / pulls.sum(axis=1, keepdims=True))
    spent = _AT_WORK * flows / sizes[:, None]
    spent += np.diag(1 - spent.sum(axis=1))
    rates = 1.6 / _INFECTIOUS * np.exp((_wander(random, 1) + _wander(random, towns)) / np.sqrt(2))
    seeds = 30.0 * (np.arange(towns) == sizes.argmax())
    cases, infections = _run(
        random, sizes, seeds, lambda day, ill: spent @ (rates[day] * (ill @ spent) / (sizes @ spent))
    )
    names = [f"t{town:04}" for town in range(towns)]
    _long(cases, names).assign(people=np.tile(sizes, DAYS)).to_csv(folder / "feed.csv", index=False)
    routes = [(names[home], names[away], flows[home, away]) for home, away in np.argwhere(flows)]
    pd.DataFrame(routes, columns=["from", "to", "people"]).to_csv(folder / "flows.csv", index=False)
    keys = _keys('location = "series"')
    return _written(folder, keys + 'travel.source = "flows.csv"\n', keys, pd.DataFrame(infections, columns=names))


def _force(rates: Array, mixing: Array, day: int, ill: Array) -> Array:
    return rates[day] * mixing @ ill


def _run(
    random: np.random.Generator, sizes: Array, seeds: Array, force: Callable[[int, Array], Array]
) -> tuple[np.ndarray, Array]:
    """The reports and the infections, each (days, groups)."""
    exposed = ill = np.rint(seeds).astype(int)
    well, (onsets, infections) = sizes.astype(int) - 2 * ill, np.zeros((2, DAYS, len(sizes)))
    for day in np.repeat(np.arange(DAYS), _STEPS).tolist():
        caught = random.binomial(well, force(day, ill.astype(float)) / _STEPS)
        began, ended = random.binomial(exposed, 1 / _LATENT / _STEPS), random.binomial(ill, 1 / _INFECTIOUS / _STEPS)
        well, exposed, ill = well - caught, exposed + caught - began, ill + began - ended
        onsets[day] += began
        infections[day] += caught
    return random.poisson(_REPORTED * onsets * random.gamma(_DISPERSION, 1 / _DISPERSION, onsets.shape)), infections


def _wander(random: np.random.Generator, count: int) -> Array:
    kept, path = 0.5 ** (1 / _HALF_LIFE), np.zeros((DAYS, count))
    path[0] = random.normal(0, _DRIFT / np.sqrt(1 - kept**2), count)
    for day in range(1, DAYS):
        path[day] = kept * path[day - 1] + random.normal(0, _DRIFT, count)
    return path


def _long(cases: Array, names: list[str]) -> pd.DataFrame:
    days = pd.date_range(FIRST, periods=DAYS).repeat(len(names))
    return pd.DataFrame({"date": days, "series": np.tile(names, DAYS), "cases": cases.ravel()})


def _keys(columns: str) -> str:
    return (
        f'feeds.main = {{ source = "feed.csv", {columns} }}\n'
        f'population = {{ source = "feed.csv", column = "people", {columns} }}\n'
    )


def _written(folder: Path, joined: str, separate: str, infections: pd.DataFrame) -> Twin:
    for name, keys in (("joined", joined), ("separate", separate)):
        (folder / f"{name}.toml").write_text(_PROJECT + keys, encoding="utf-8")
    return Twin(
        folder / "joined.toml", folder / "separate.toml", infections.set_axis(pd.date_range(FIRST, periods=DAYS))
    )
