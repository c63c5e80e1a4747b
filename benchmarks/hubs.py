"""Backtests five forecast hubs' records, and scores the mix and its members against each hub's own ensemble.

The trees are trained anew for this, on nothing from a record's first origin onwards.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.results import markdown
from benchmarks.setting import Setting, hardware
from epidrift import LEVELS, History, Stream, load_project
from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.assimilation.forecast.forecasters.trees import ABOUT
from epidrift.assimilation.forecast.mix.blend import Blend
from epidrift.assimilation.forecast.mix.location import Contribution
from epidrift.assimilation.forecast.mix.members import Mix
from epidrift.assimilation.forecast.scoring import wis
from epidrift.models.arrays import Array
from epidrift.project.forecast import FOUNDATION
from epidrift.tasks.backtest.origins import vintages
from epidrift.tasks.backtest.replay import Replay
from epidrift.tasks.cluster.pool import Cluster
from training.__main__ import train

# Each record, and the day from which its trees see nothing. Three share the earliest of their first origins.
RECORDS = {
    "flusight-2023-24": date(2023, 10, 7),
    "flusight-2024-25": date(2024, 10, 13),
    "covid-2025-spring": date(2024, 10, 13),
    "respicast-2024-25": date(2024, 10, 13),
    "europe-2021": date(2021, 3, 6),
}
DEFAULT, EXTRA = "The default mix", "With `foundation`"
_KEY = ["reference_date", "location", "target_end_date"]


class Skill(NamedTuple):
    """WIS over the hub's ensemble's, and the share of outcomes that the 95% interval held."""

    logs: float
    values: float
    covered: float


@dataclass(frozen=True)
class _Audited(Mix):
    """Gives the default mix. From the same predictions it also keeps what other choices of members would give.

    `extra` has the starting weights with the foundation model's among them.
    """

    extra: Mapping[str, float] = field(default_factory=dict)
    kept: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def of(self, history: History, parts: Sequence[Contribution], stream: Stream) -> tuple[Blend, dict[str, str]]:
        made, failures = self.predictions(history, parts, stream)
        if failures:
            raise RuntimeError(f"a forecaster failed: {failures}")
        usual = list(self.priors)

        def mixed(names: Sequence[str]) -> Blend:
            return replace(self, priors={name: self.extra[name] for name in names}).blended(history, made)

        choices = {EXTRA: mixed(list(self.extra)).quantiles} if FOUNDATION in made else {}
        choices |= {f"`{name}` alone": each.quantiles for name, each in made.items()}
        choices |= {f"Without `{name}`": mixed([each for each in usual if each != name]).quantiles for name in usual}
        for label, logs in choices.items():
            values = np.expm1(logs[:, :WEEKS].clip(0, 50)) * history.offsets[:, None, None]
            values = np.rint(values) if history.unit == "count" else values
            self.kept[label].append(_table(history.origin, history.locations, values))
        return mixed(usual), {}


def skill_on(record: Path, trees: Path, foundation: bool) -> dict[str, Skill]:
    """By choice of members. `trees` is where they are trained, unless that has been done."""
    before = RECORDS[record.name]
    if not ((folder := trees / str(before)) / ABOUT).exists():
        train(record.parent.parent, before, folder)
    project = load_project(record / "project.toml").changed(
        {"forecast.trees": str(folder), "forecast.foundation": foundation}
    )
    usual = {name: prior for name, prior in project.mix.priors.items() if name != FOUNDATION}
    project.mix = audited = _Audited(**vars(project.mix) | {"priors": usual}, extra=project.mix.priors)
    origins = vintages(project, project.read().as_of(None), record / "vintages.csv", None, None)
    if origins[0].day < before:
        raise RuntimeError(f"the trees have seen the first weeks of {record.name}")
    with Cluster() as cluster:
        issued = [
            _table(each.origin, each.weekly["location"].values.tolist(), each.weekly["target"].values)
            for each in Replay(project, cluster).issues(origins)
            if each.weekly is not None
        ]
    return {label: _scored(record, pd.concat(tables)) for label, tables in {DEFAULT: issued, **audited.kept}.items()}


def geometric_mean(skills: Sequence[Skill]) -> Skill:
    return Skill(*np.exp(np.log(skills).mean(axis=0)).tolist())


def rows(skills: Mapping[str, Mapping[str, Skill]]) -> Iterator[list[str]]:
    """From the skills by record."""
    yield ["Logs / values / 95% coverage", *skills, "Geometric mean"]
    yield ["---"] * (len(skills) + 2)
    for label in next(iter(skills.values())):
        own = [each[label] for each in skills.values()]
        cells = (" / ".join(f"{figure:.2f}" for figure in each) for each in own)
        yield [label, *cells, "{:.3f} / {:.3f}".format(*geometric_mean(own))]


def _table(origin: date, locations: Sequence[str], quantiles: Array) -> pd.DataFrame:
    ends = [str(origin + timedelta(7 * week)) for week in range(1, WEEKS + 1)]
    index = pd.MultiIndex.from_product([ends[:1], locations, ends], names=_KEY)
    return pd.DataFrame(quantiles.reshape(len(index), -1).astype(float), index)


def _scored(record: Path, ours: pd.DataFrame) -> Skill:
    """On every forecast that the hub's ensemble made. One that we lack is scored as the hub's baseline."""
    about = json.loads((record / "about.json").read_text(encoding="utf-8"))
    theirs, flat = (
        pd.read_csv(record / f"{name}.csv.gz", dtype={"location": str}, index_col=_KEY)
        for name in ("ensemble", "baseline")
    )
    truth = pd.read_csv(record / "truth.csv", dtype={"location": str}, parse_dates=["date"])
    truth = truth.pivot(index="date", columns="location", values="value")
    truth = truth.asfreq("D").rolling(7).sum() if about["every"] == "day" else truth
    came = truth.rename(index=lambda day: f"{day:%F}").unstack().reindex(theirs.index.droplevel(0)).to_numpy().clip(0)
    known, offset = np.isfinite(came), about["log_offset"]
    filled = ours.set_axis(theirs.columns, axis=1).reindex(theirs.index).fillna(flat)
    (own, hub), came = (each.to_numpy(float)[known].clip(0) for each in (filled, theirs)), came[known]
    own_logs, hub_logs = (wis(np.log(each + offset), np.log(came + offset)).sum() for each in (own, hub))
    held = (own[:, LEVELS.index(0.025)] <= came) & (came <= own[:, LEVELS.index(0.975)])
    return Skill(own_logs / hub_logs, wis(own, came).sum() / wis(hub, came).sum(), held.mean())


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.hubs", description=__doc__)
    parser.add_argument("records", nargs="*", metavar="RECORD", default=list(RECORDS), help=", ".join(RECORDS))
    parser.add_argument("--foundation", action="store_true", help="also with the extra, which must be installed")
    parser.add_argument("--trees", type=Path, help="a folder in which to keep the trees, and to look for them")
    given = parser.parse_args()
    print(hardware(), end="\n\n")
    with ExitStack() as resources:
        setting = Setting(resources)
        trees = (given.trees or setting.folder()).resolve()
        skills = {name: skill_on(setting.data("hubs") / name, trees, given.foundation) for name in given.records}
    print(markdown(rows(skills)))


if __name__ == "__main__":
    main()
