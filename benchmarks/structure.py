"""What strata, travel, totals and beds are worth: backtests beside separate filters, on twins and on real data."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import twins
from benchmarks.results import markdown
from benchmarks.setting import ROOT, Setting, hardware
from epidrift import LEVELS, load_project
from epidrift.assimilation.forecast.forecasters.trees import ABOUT
from epidrift.assimilation.forecast.mix.location import Reach
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.project import Project
from epidrift.tasks.backtest.origins import weekly_cuts
from epidrift.tasks.backtest.replay import Replay
from epidrift.tasks.backtest.results import score_table
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily.analysis import AnalysisJob
from epidrift.tasks.daily.spreading import analyse_on
from training.__main__ import train

MODEL_ALONE = {f"forecast.{switch}": False for switch in ("pooling", "damping", "season", "recalibrate")}
FORECASTS: dict[str, Mapping[str, object]] = {"the mix": {}, "the model alone": MODEL_ALONE}
_LOW, _HIGH = LEVELS.index(0.05), LEVELS.index(0.95)
_TWIN_ORIGINS = twins.FIRST + timedelta(27), twins.FIRST + timedelta(twins.DAYS - 29)


class TwinSkill(NamedTuple):
    """Each is by epidemic. An `error` is WIS on logs; `held` is the share of true infections in their 90% intervals."""

    error: np.ndarray
    separate_error: np.ndarray
    held: np.ndarray

    @property
    def ratio(self) -> float:
        return float(self.error.sum() / self.separate_error.sum())


def backtest(project: Project, cluster: Cluster, first: date, last: date) -> pd.DataFrame:
    """The backtest's scores, with a stratum's under such as "DE[80+]", and whether the 90% interval held."""
    readings = project.read()
    issued = list(Replay(project, cluster).issues(weekly_cuts(project, readings, first, last)))
    scores = score_table(project, issued, project.totals(readings.as_of(None)).shown)
    weekly, keys = {each.origin: each.weekly for each in issued}, ["origin", "signal"]
    for (origin, signal), rows in scores.groupby(keys):
        cube = weekly[origin.date()][signal]  # type: ignore[index]
        bands = cube.values[cube.indexes["location"].get_indexer(rows["location"]), rows["horizon"] - 1]
        scores.loc[rows.index, "covered_90"] = 1.0 * rows["observed"].between(bands[:, _LOW], bands[:, _HIGH])
    names, strata = zip(*map(split_stratum, scores["signal"]), strict=True)
    return scores.assign(signal=names, series=list(map(in_stratum, scores["location"], strata)))


def on_twins(made: list[twins.Twin], cluster: Cluster, changes: Mapping[str, object] = MODEL_ALONE) -> TwinSkill:
    """The separate filters are the default's. An epidemic is a twin of towns, or a place of a twin of ages."""
    found = []
    for twin in made:
        joined, separate = (load_project(each).changed(changes) for each in (twin.joined, twin.separate))
        errors = [
            backtest(each, cluster, *_TWIN_ORIGINS).groupby("series")["wis_log"].sum() for each in (joined, separate)
        ]
        table = pd.concat([*errors, _held(joined, twin.infections, cluster)], axis=1).loc[twin.infections.columns]
        found.append(table.groupby(lambda name: split_stratum(name)[0] * bool(split_stratum(name)[1])).mean())
    return TwinSkill(*pd.concat(found).to_numpy().T)


def _held(project: Project, truth: pd.DataFrame, cluster: Cluster) -> pd.Series:
    """Of the days with ten infections or more, since the model's are not whole numbers."""
    known, held = project.read().as_of(None), {}
    jobs = [AnalysisJob(name, each, None, (), Reach(7)) for name, each in project.trackers(known).items()]
    for block in analyse_on(cluster, project, jobs, len(jobs), project.links(known)):
        cube = block.cubes["analysis"]
        for name in truth:
            if (place := split_stratum(name))[0] in cube["location"]:
                bands = cube[in_stratum("infections", place[1])].sel(location=place[0]).values
                held[name] = truth[name].between(bands[:, _LOW], bands[:, _HIGH])[truth[name] >= 10].mean()
    return pd.Series(held)


def unseen(example: str, mirror: Path, before: date, trees: Path) -> Project:
    """An example, with trees that have seen nothing from that day on."""
    if not ((folder := trees / str(before)) / ABOUT).exists():
        train(mirror.parent, before, folder)
    return load_project(ROOT / "examples" / f"{example}.toml", mirror=mirror).changed({"forecast.trees": str(folder)})


def germany(data: Path, trees: Path, cluster: Cluster) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """What is compared, and the scores with the structure and without."""
    joined = unseen("germany", data / "germany", date(2023, 10, 7), trees)
    apart: dict[str, object] = {"strata": None, "refit": {}, "control": {}}
    for section in ("feeds.main", "population"):
        keys = {"stratum": None, "location": "age_group", "where": {"location": "DE"}, "exclude": {"age_group": "00+"}}
        apart |= {f"{section}.{key}": value for key, value in keys.items()}
    for label, changes in FORECASTS.items():
        ours, theirs = (
            backtest(each.changed(changes), cluster, date(2023, 10, 8), date(2025, 6, 1))
            for each in (joined, joined.changed(apart))
        )
        yield f"Germany's influenza in six ages, {label}", ours[ours["series"] != "DE"], theirs


def provinces(data: Path, trees: Path, cluster: Cluster) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    joined = unseen("provinces", data / "italy", date(2020, 9, 6), trees)
    for label, changes in FORECASTS.items():
        ours, theirs = (
            backtest(each.changed(changes), cluster, date(2020, 9, 6), date(2020, 11, 29))
            for each in (joined, joined.changed({"travel": None, "filter.method": "etkf"}))
        )
        yield f"Italy's cases in 107 provinces, {label}", ours, theirs


def hospitals(data: Path, trees: Path, cluster: Cluster) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Without the structure, each signal has a filter of its own."""
    joined, span = unseen("hospitals", data / "italy", date(2020, 9, 6), trees), (date(2020, 9, 6), date(2021, 5, 30))
    ours = backtest(joined, cluster, *span)
    for name, signal in joined.settings.signals.items():
        own = signal.model_dump(exclude_unset=True, exclude={"thresholds"})
        theirs = backtest(joined.changed({"signals": {name: own}, "control": {}}), cluster, *span)
        for label, nation in {"21 regions": False, "all": True}.items():
            rows = (
                each[(each["signal"] == name) & ((each["location"] == "Italia") == nation)] for each in (ours, theirs)
            )
            yield f"Italy's {name} in {label}", next(rows), next(rows)


def over_no_change(scores: pd.DataFrame, weeks: int) -> float:
    """The medians' absolute error, over that of the value at the origin."""
    keys = ["series", "target_end_date"]
    known = scores.drop_duplicates(keys).set_index(keys)["observed"]
    own = scores[scores["horizon"] == weeks]
    before = known.reindex(pd.MultiIndex.from_frame(own[["series", "origin"]])).to_numpy()
    errors = np.array([own["median"], before]) - own["observed"].to_numpy()
    return float(np.divide(*np.abs(errors[:, np.isfinite(before)]).sum(axis=1)))


def cells(label: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> list[str]:
    ratios = " / ".join(f"{ours[each].mean() / theirs[each].mean():.2f}" for each in ("wis_log", "wis"))
    flat = " / ".join(f"{ours[each].sum() / ours[f'baseline_{each}'].sum():.2f}" for each in ("wis_log", "wis"))
    held = " / ".join(f"{ours[each].mean():.2f}" for each in ("covered_50", "covered_90"))
    return [label, f"{len(ours):,}", ratios, flat, held]


EXAMPLES: dict[str, Callable] = {"germany": germany, "provinces": provinces, "hospitals": hospitals}


def twins_of(kind: str, folder: Callable[[], Path]) -> list[twins.Twin]:
    return [twins.of_ages(folder(), 1, places=8)] if kind == "ages" else [twins.of_towns(folder(), n) for n in range(4)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.structure", description=__doc__)
    parser.add_argument("which", nargs="*", default=["ages", "towns", *EXAMPLES], help="by default, all")
    parser.add_argument("--trees", type=Path, help="a folder in which to keep the trees, and to look for them")
    given = parser.parse_args()
    headings = ["Backtest", "Forecasts", "WIS over separate filters'", "Over the flat baseline's", "In 50% / 90%"]
    print(hardware(), markdown([headings, ["---"] * len(headings)]), sep="\n\n", flush=True)
    with ExitStack() as resources, Cluster() as cluster:
        setting = Setting(resources)
        for name in given.which:
            if name not in EXAMPLES:
                made = twins_of(name, setting.folder)
                for label, changes in FORECASTS.items():
                    skill = on_twins(made, cluster, changes)
                    figures = f"{skill.ratio:.2f}", "", f"true infections in 90%: {skill.held.mean():.2f}"
                    print(
                        markdown([[f"{len(skill.held)} simulated epidemics in {name}, {label}", "", *figures]]),
                        flush=True,
                    )
                continue
            trees = (given.trees or setting.folder()).resolve()
            for label, ours, theirs in EXAMPLES[name](setting.data("italy").parent, trees, cluster):
                more = f", two weeks ahead {over_no_change(ours, 2):.2f} of no change" * ("intensive" in label)
                print(markdown([cells(label + more, ours, theirs)]), flush=True)


if __name__ == "__main__":
    main()
