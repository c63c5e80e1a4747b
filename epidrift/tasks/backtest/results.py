"""Scores a backtest's forecasts, and writes them to the folder backtest/."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.assimilation.forecast.scoring import pooling_weights
from epidrift.assimilation.quantiles import LEVELS
from epidrift.errors import RunError
from epidrift.feeds import Surveillance
from epidrift.models.naming import split_stratum
from epidrift.project import Project
from epidrift.storage.export.flat_files import write_csv
from epidrift.storage.export.hubverse import hubverse_file_name, hubverse_table, reference_date, with_nowcast
from epidrift.tasks.backtest.replay import Issued
from epidrift.tasks.daily.scores import measure, weekly_reports
from epidrift.tasks.units import measures_of, measures_of_series

_MEMBER_SCORES = ("wis", "wis_log", "baseline_wis", "baseline_wis_log", "covered_50", "covered_95")


@dataclass(frozen=True)
class Skill:
    """Of some forecasts together. A relative score is their summed WIS over the flat baseline's.

    The locations of an index are first put on one scale: see `pooling_weights`.
    """

    forecasts: int
    relative_wis: float
    relative_wis_log: float
    covered_50: float
    covered_95: float

    @classmethod
    def of(cls, scores: pd.DataFrame) -> "Skill":
        with np.errstate(all="ignore"):
            values, logs = (
                float((weight * scores[name]).sum() / (weight * scores[f"baseline_{name}"]).sum())
                for name, weight in (("wis", pooling_weights(scores)), ("wis_log", 1.0))
            )
        return cls(len(scores), values, logs, float(scores["covered_50"].mean()), float(scores["covered_95"].mean()))


@dataclass(frozen=True)
class BacktestSummary:
    """`skill` is by signal, then by weeks ahead; 0 stands for all weeks. `failures` is by origin and location.

    A total's is under such as "cases in Italia", and that of strata under "cases by stratum". `titles` adds the units.
    """

    folder: Path
    origins: tuple[date, ...]
    skill: Mapping[str, Mapping[int, Skill]]
    failures: Mapping[tuple[date, str], str]
    notes: tuple[str, ...]
    titles: Mapping[str, str]


def score_table(project: Project, issued: Sequence[Issued], truth: Surveillance) -> pd.DataFrame:
    """A row for each forecast whose truth is known."""
    reported, parts = weekly_reports(project, truth.table), []
    units = {name: each.name for name, each in measures_of_series(project, truth.series).items()}
    for each in issued:
        if each.weekly is None or each.baseline is None:
            continue
        index = pd.MultiIndex.from_product([each.weekly[dim].values for dim in ("location", "horizon")])
        weeks = index.get_level_values(1)
        for signal in filter(each.baseline.__contains__, units):
            measures = measure(each.weekly[signal], each.baseline[signal], reported, each.origin)
            about = {
                "origin": pd.Timestamp(each.origin),
                "reference_date": pd.Timestamp(reference_date(each.origin)),
                "location": index.get_level_values(0),
                "signal": signal,
                "horizon": weeks,
                "target_end_date": pd.Timestamp(each.origin) + pd.to_timedelta(7 * weeks, "D"),
            }
            figures = {name: values.ravel() for name, values in measures.items()}
            parts.append(pd.DataFrame(about | figures | {"unit": units[signal]}))
    if not parts:
        location, cause = min(issued[0].failures.items())
        raise RunError(f"every location failed at every origin. At {location}, {cause}")
    return pd.concat(parts, ignore_index=True).dropna(subset="observed")


def nowcast_notes(project: Project, issued: Sequence[Issued], truth: Surveillance) -> Iterator[str]:
    """How often the nowcast of the newest week was right, for each signal that had one."""
    reported, low, high = weekly_reports(project, truth.table), LEVELS.index(0.025), LEVELS.index(0.975)
    for signal in project.settings.signals:
        rows = [
            (reported[location, signal].ending(np.array(each.origin.toordinal())), *band[[low, high]])
            for each in issued
            if each.nowcast is not None and signal in each.nowcast
            for location, band in zip(each.nowcast["location"].values, each.nowcast[signal].values[:, -1], strict=True)
            if (location, signal) in reported
        ]
        known = np.array([row for row in rows if np.isfinite(row).all()], np.float32).reshape(-1, 3)
        if len(known):
            held = ((known[:, 1] <= known[:, 0]) & (known[:, 0] <= known[:, 2])).mean()
            yield f"The nowcast's 95% range held the final {signal} of the newest week in {held:.0%} of {len(known):,}."


def write_backtest(
    project: Project, issued: Sequence[Issued], scores: pd.DataFrame, truth: Surveillance, notes: Sequence[str]
) -> BacktestSummary:
    """Replaces an earlier backtest's files, and leaves any others in the folder."""
    folder, signals = project.output / "backtest", project.settings.signals
    targets = [name for name, signal in signals.items() if signal.hub_target] or list(signals)[:1]
    names, strata = (scores["signal"].map(lambda key, at=at: split_stratum(key)[at]) for at in range(2))
    whole = strata == ""
    about = {
        "name": project.name,
        "simulated": project.settings.simulated,
        "labels": truth.locations["label"].to_dict(),
        "notes": list(notes),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stale, files = _files_of_last_backtest(folder), []
        for each in issued:
            if each.weekly is not None:
                files.append(hubverse_file_name(each.origin, project.settings.backtest.team, project.name))
                weeks = with_nowcast(each.weekly, each.nowcast)
                write_csv([hubverse_table(weeks, signal, each.origin) for signal in targets], folder / files[-1])
        write_csv(scores[whole], folder / "scores.csv")
        if not whole.all():
            files.append("scores-strata.csv")
            write_csv(scores[~whole].assign(signal=names[~whole], stratum=strata[~whole]), folder / files[-1])
        if members := list(_member_scores(project, issued, truth)):
            files.append("forecasters.csv")
            write_csv(members, folder / files[-1])
        (folder / "about.json").write_text(json.dumps({**about, "files": files}, indent=2), encoding="utf-8")
        for path in folder.iterdir():
            if path.name in stale - set(files):
                path.unlink()
    except OSError as error:
        raise RunError(f"{folder}: the backtest could not be written ({error.strerror}).") from None
    # Totals and strata hold the same people as the locations do, so each kind is judged by itself.
    totals = scores["location"].where(scores["location"].isin(list(project.settings.totals)), "")
    kinds = np.where(
        whole,
        np.where(totals == "", "", " in " + totals),
        np.where(totals == "", " by stratum", " by stratum in " + totals),
    )
    skill, titles, measures = {}, {}, measures_of(project)
    for (signal, kind), rows in scores.groupby([names, kinds], sort=False):
        skill[signal + kind] = {0: Skill.of(rows), **{int(n): Skill.of(part) for n, part in rows.groupby("horizon")}}
        titles[signal + kind] = measures[signal].titled(signal + kind)
    failures = {(each.origin, location): cause for each in issued for location, cause in each.failures.items()}
    return BacktestSummary(folder, tuple(each.origin for each in issued), skill, failures, tuple(notes), titles)


def _member_scores(project: Project, issued: Sequence[Issued], truth: Surveillance) -> Iterator[pd.DataFrame]:
    """Each forecaster alone: its mean weight and scores, by signal and origin."""
    reported = weekly_reports(project, truth.table)
    for each in issued:
        if each.members is None or each.baseline is None:
            continue
        for signal in filter(each.members.__contains__, each.baseline.data_vars):
            for name in each.members["forecaster"].values:
                own = each.members.sel(forecaster=name)
                measures = measure(own[signal], each.baseline[signal], reported, each.origin)
                scores = pd.DataFrame({key: measures[key].ravel() for key in _MEMBER_SCORES}).dropna()
                about = {
                    "origin": pd.Timestamp(each.origin),
                    "signal": signal,
                    "forecaster": name,
                    "forecasts": len(scores),
                }
                yield pd.DataFrame(
                    [about | {"weight": float(own[f"{signal}_weight"].mean())} | scores.mean().to_dict()]
                )


def _files_of_last_backtest(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / "about.json").read_text(encoding="utf-8"))["files"])
    except (FileNotFoundError, ValueError, KeyError):
        return set()
