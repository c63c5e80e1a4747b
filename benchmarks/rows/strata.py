"""A filter on 16 strata beside one on their sum; and a stochastic epidemic in 16 ages beside epydemix's."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import daily_run, empty_caches
from benchmarks.environments import peer
from benchmarks.peers import ages
from benchmarks.results import Line, Target, agreement, duration
from benchmarks.setting import Setting
from benchmarks.timing import timed
from epidrift import CATALOGUE, Dynamics, Signal, Stream
from epidrift.models.arrays import Array
from epidrift.models.language.strata import Strata
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.strata.system import StratifiedSystem

NAMES = tuple(f"{low}-{low + 4}" for low in range(0, 80, 5))
PROJECT = """
simulated = true
disease.name = "influenza"
feeds.main = {{ source = "feed.csv", location = "place"{more} }}
signals.cases = {{ column = "cases", measures = "cases" }}
population = {{ source = "people.csv", location = "place", column = "people"{more} }}
filter.method = "enkf"
"""


def write_project(folder: Path, places: int, days: int, stratified: bool) -> Path:
    """Waves of daily cases, by age or added up."""
    dates, keys = pd.date_range("2023-01-01", periods=days), ["place", "age"][: 1 + stratified]
    rows = pd.MultiIndex.from_product([range(places), NAMES, dates], names=["place", "age", "date"])
    means = np.tile(10 * np.exp(1.5 * np.sin(np.arange(days) / 25)), places * len(NAMES))
    feed = pd.DataFrame({"cases": np.random.default_rng(0).negative_binomial(20, 20 / (20 + means))}, rows)
    feed.groupby([*keys, "date"]).sum().to_csv(folder / "feed.csv")
    feed.xs(dates[0], level="date").assign(people=ages.SIZES[0]).groupby(keys).sum().to_csv(folder / "people.csv")
    pd.DataFrame(ages.CONTACTS, NAMES, NAMES).to_csv(folder / "contacts.csv")
    text = PROJECT.format(more=', stratum = "age"' * stratified) + 'strata.contacts = "contacts.csv"\n' * stratified
    (folder / "ages.toml").write_text(text, encoding="utf-8")
    return folder / "ages.toml"


def final_sizes(count: int, seed: int) -> Array:
    model = CATALOGUE["seir"].with_parameters(beta=ages.BETA, kappa=ages.KAPPA, gamma=ages.GAMMA, I0=1.0)
    shares, whole = ages.SIZES / ages.SIZES.sum(), Signal("cases", ("infection",))
    strata = Strata(NAMES, tuple(shares), {"all": tuple(map(tuple, ages.CONTACTS / shares))})
    signals = (whole, *(replace(whole, stratum=name) for name in NAMES))
    system = StratifiedSystem(Dynamics(model, "binomial", ages.STEP), signals, float(ages.SIZES.sum()), strata=strata)
    x = system.initial(count, Day(1), Stream(seed))
    system.split(x)[:4] = np.array([ages.SIZES - ages.SEEDS, 0 * ages.SEEDS, ages.SEEDS, 0 * ages.SEEDS])[..., None]
    for day in range(ages.DAYS):
        x = system.advance(x, Day(1), Stream(seed).child(day))
    return system.people(x)[3]


def measure(setting: Setting) -> Iterator[Line]:
    places, days, count, their_count = (1, 30, 20, 2) if setting.toy else (4, 365, 1000, 40)
    projects = [write_project(setting.folder(), places, days, stratified) for stratified in (False, True)]
    caches = [{} if setting.toy else empty_caches(setting) for _ in projects]
    first, (one, many) = (
        [
            daily_run(setting, path, "--workers", 1, output=None, **own)
            for path, own in zip(projects, caches, strict=True)
        ]
        for _ in range(2)
    )
    for work, ours, theirs in (
        (f"16 strata at {places} simulated locations, {days} days", many.flow, one.flow),
        ("↳ assimilating alone", many.steps["assimilate"], one.steps["assimilate"]),
        ("↳ compiling", first[1].flow - many.flow, first[0].flow - one.flow),
    ):
        yield Line(work, ours / theirs, Target("at most", 25), "×", duration(ours), "no strata", duration(theirs))
    final_sizes(1, 0)  # to compile
    own = timed(partial(final_sizes, count, 1))
    with peer("epydemix") as ask:
        other = [ask(each, 1) for each in (1, their_count)][1]
    error, each = (
        own.answer.std() * np.sqrt(1 / count + 1 / their_count),
        (own.seconds / count, other.seconds / their_count),
    )
    yield Line(
        f"One of {count:,} chain-binomial SEIR epidemics in 16 ages, {ages.DAYS} days, step {ages.STEP}",
        each[1] / each[0],
        ours=duration(each[0]),
        beside="epydemix",
        theirs=duration(each[1]),
        note=agreement("final sizes apart, in standard errors:", (own.answer.mean() - other.answer) / error, 4),
    )
