"""The backtest, on simulated feeds and on FluSight's vintages."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epidrift import InputError
from epidrift.flows.backtest import backtest_flow
from epidrift.flows.daily import daily_flow
from epidrift.storage import Store
from epidrift.storage.export.formats import Selection, export
from epidrift.tasks.options import RunOptions
from tests.flows.outputs import cube

EXAMPLES = Path(__file__).parents[2] / "examples"
SATURDAYS = pd.date_range("2021-01-09", periods=24, freq="7D")
ORIGINS = [day.date() for day in SATURDAYS[14:18]]
PROJECT = """
name = "toy"
simulated = true
feeds.main = { source = "feed.csv", location = "place" }
signals.cases = { column = "cases", every = "week" }
population.size = { a = 1e6, b = 2e6 }
filter.members = 64
variants.steady.parameters.beta.drift = 0.02
"""
LEARNING = """
backtest.refit_every = 2
[refit.noise]
method = "bobyqa"
likelihood = "filter"
free = ["beta.drift"]
priors."beta.drift" = "lognormal(0.06, 0.5)"
promote = true
noisy = false
starts = 1
days = 42
"""

pytestmark = pytest.mark.usefixtures("prefect_server")


def simulated_feed():
    waves = 300 * np.exp(np.sin(np.arange(24)[:, None] / 4 + [0, 0.5]))
    counts = pd.DataFrame(np.random.default_rng(1).poisson(waves), SATURDAYS.rename("date"), ["a", "b"])
    return counts.rename_axis(columns="place").stack().rename("cases").reset_index()


def write_project(folder, feed, text=PROJECT):
    """With a vintage for each origin, whose newest week is a fifth short."""
    (folder / "vintages").mkdir(parents=True)
    feed.to_csv(folder / "feed.csv", index=False)
    for origin in ORIGINS:
        known = feed[feed["date"].dt.date <= origin].copy()
        known.loc[known["date"].dt.date == origin, "cases"] = known["cases"] * 4 // 5
        known.to_csv(folder / "vintages" / f"{origin}.csv", index=False)
    rounds = "".join(f"{origin + timedelta(7)},{origin}.csv\n" for origin in ORIGINS)
    (folder / "index.csv").write_text("reference_date,file\n" + rounds)
    (folder / "toy.toml").write_text(text)
    return folder / "toy.toml"


def hub_files(summary):
    return [pd.read_csv(path, dtype={"location": str}) for path in sorted(summary.folder.glob("20*.csv"))]


@pytest.mark.parametrize("index", [None, "index.csv"])
def test_later_data_change_nothing_at_an_origin(tmp_path, index):
    feed, results = simulated_feed(), []
    changed = feed.assign(cases=np.where(feed["date"].dt.date > ORIGINS[2], feed["cases"] * 2, feed["cases"]))
    for name, each in {"original": feed, "changed": changed}.items():
        path = write_project(tmp_path / name, each, PROJECT + LEARNING)
        summary = backtest_flow(path, ORIGINS[0], ORIGINS[-1], index and path.parent / index, RunOptions(workers=1))
        assert any("refits changed the settings" in note for note in summary.notes)
        assert any("revisions are not accounted for" in note for note in summary.notes) == (index is None)
        results.append(hub_files(summary))
    assert [before.equals(after) for before, after in zip(*results, strict=True)] == [True, True, True, False]


def test_it_issues_and_scores_what_daily_runs_would_have(tmp_path):
    path = write_project(tmp_path, simulated_feed())
    summary = backtest_flow(path, vintages=tmp_path / "index.csv", options=RunOptions(workers=1))
    for source in [*(f"vintages/{origin}.csv" for origin in ORIGINS), "feed.csv"]:
        daily_flow(path, options=RunOptions(workers=1, overrides=(f"feeds.main.source={source}",)))
    weekly, scores = (
        cube(summary.folder.parent, group).isel(origin=slice(4)) for group in ("forecast/weekly", "scores")
    )
    replayed = np.array([each.query("horizon >= 0")["value"] for each in hub_files(summary)], np.float32)
    np.testing.assert_array_equal(replayed, weekly["cases"].values.reshape(4, -1).round())
    nowcast = cube(summary.folder.parent, "forecast/nowcast_weekly")["cases"].sel(origin=str(ORIGINS[-1]))
    newest = hub_files(summary)[-1].query("horizon < 0")
    np.testing.assert_array_equal(newest["value"].to_numpy(np.float32), nowcast.values.ravel().round())
    final = simulated_feed().set_index("date").loc[str(ORIGINS[-1]), "cases"]
    np.testing.assert_allclose(newest.query("horizon == -1 and output_type_id == 0.5")["value"], final, rtol=0.02)
    (exported,) = export(Store(summary.folder.parent), "hubverse", tmp_path / "hub", Selection(origin=ORIGINS[-1]))
    assert pd.read_csv(exported, dtype={"location": str}).equals(hub_files(summary)[-1])
    table = pd.read_csv(summary.folder / "scores.csv")
    for name in ("observed", "wis", "wis_log", "baseline_wis", "covered_95"):
        np.testing.assert_allclose(table[name], scores[f"cases_{name}"].values.ravel(), rtol=1e-6)
    assert summary.skill["cases"][0].relative_wis == pytest.approx(table["wis"].sum() / table["baseline_wis"].sum())


def test_a_feed_with_vintages_needs_no_index(tmp_path):
    path, options = write_project(tmp_path, simulated_feed()), RunOptions(workers=1)
    indexed = hub_files(backtest_flow(path, ORIGINS[1], None, tmp_path / "index.csv", options))
    files = {origin + timedelta(4): tmp_path / "vintages" / f"{origin}.csv" for origin in ORIGINS}
    files[date(2022, 1, 1)] = tmp_path / "feed.csv"
    pd.concat(pd.read_csv(file).assign(as_of=day) for day, file in files.items()).to_csv(files[max(files)], index=False)
    summary = backtest_flow(path, ORIGINS[1], options=options)
    assert list(summary.origins) == list(ORIGINS[1:])
    assert all(one.equals(other) for one, other in zip(indexed, hub_files(summary), strict=True))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("date,file\n", "line 1: there is no column reference_date"),
        ("reference_date,file\n24/04/2021,x.csv\n", "line 2: .* is not a date"),
        ("reference_date;file\n\n2021-04-24;x.csv\n", 'line 3: there is no file "x.csv"'),
    ],
)
def test_a_bad_index_is_refused(tmp_path, index, message):
    path = write_project(tmp_path, simulated_feed())
    (tmp_path / "index.csv").write_text(index)
    with pytest.raises(InputError, match=message):
        backtest_flow(path, vintages=tmp_path / "index.csv")
    assert not (tmp_path / "output").exists()


def test_flusight_files_satisfy_the_hubs_tasks(data, tmp_path):
    folder, origin = data / "flusight", date(2023, 12, 30)
    few = ('feeds.admissions.where={location=["01", "06"]}', "filter.members=64")
    options = RunOptions(output=tmp_path, mirror=folder, overrides=few, workers=1)
    summary = backtest_flow(EXAMPLES / "flusight.toml", origin, origin, folder / "vintages.csv", options)
    table = pd.read_csv(summary.folder / "2024-01-06-epidrift-flusight.csv", dtype={"location": str})
    assert set(table["horizon"]) == set(range(-4, 4))
    table = table[table["horizon"] >= -1]  # as this hub wants
    task = json.loads((folder / "tasks.json").read_text())["rounds"][0]["model_tasks"][1]
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(allowed["optional"])
    levels = table.groupby(["location", "horizon"])["output_type_id"].agg(list).tolist()
    assert levels == [task["output_type"]["quantile"]["output_type_id"]["required"]] * 10
    assert (table["value"] >= 0).all()


def compare_skill(compare, what, skill, recorded):
    """With the figures of release 0.2.0. Other random draws move them by up to 0.01, so twice that is allowed.

    A relative WIS may also be lower, and a coverage nearer to its level.
    """
    for name, figure in recorded.items():
        level = {"covered_50": 0.5, "covered_95": 0.95}.get(name, 0)
        compare(f"{what}, {name}", getattr(skill, name), figure, max(level - 0.02, 0), figure + 0.02)


@pytest.mark.reproduce
def test_skill_on_flusight(data, tmp_path, compare):
    """The hub's ensemble has 0.741 on counts and 0.729 on logs, so it would fail this."""
    folder = data / "flusight"
    states = 'feeds.admissions.exclude={location=["US", "11", "72", "78"]}'
    options = RunOptions(output=tmp_path, mirror=folder, overrides=(states,))
    summary = backtest_flow(EXAMPLES / "flusight.toml", vintages=folder / "vintages.csv", options=options)
    skill = summary.skill["admissions"][0]
    assert skill.forecasts == 5994 and any("no fair test" in note for note in summary.notes)
    recorded = {"relative_wis": 0.696, "relative_wis_log": 0.683, "covered_50": 0.518, "covered_95": 0.960}
    compare_skill(compare, "FluSight 2023-24", skill, recorded)


@pytest.mark.reproduce
def test_skill_on_respicast(data, tmp_path, compare):
    folder = data / "hubs" / "respicast-2024-25"
    options = RunOptions(output=tmp_path, mirror=folder)
    summary = backtest_flow(EXAMPLES / "respicast.toml", vintages=folder / "vintages.csv", options=options)
    skill = summary.skill["consultations"][0]
    assert len(summary.origins) == 26 and not summary.failures
    compare("RespiCast 2024-25, 95% coverage", skill.covered_95, 0.95, 0.93, 0.98)
    compare("RespiCast 2024-25, relative WIS on logs", skill.relative_wis_log, "1 (flat baseline)", 0, 0.76)


@pytest.mark.reproduce
def test_the_nowcast_beats_the_teams_of_a_hub(data, tmp_path, compare):
    folder, key = data / "hubs" / "sari-nowcast-2024-25", ["reference_date", "location", "target_end_date"]
    options = RunOptions(output=tmp_path, overrides=("filter.method=enkf", "filter.members=64"))
    summary = backtest_flow(folder / "project.toml", date(2024, 6, 30), None, folder / "vintages.csv", options)
    teams = pd.read_csv(folder / "ensemble.csv.gz", index_col=key).rename(columns=float)
    ours = pd.concat(hub_files(summary)).pivot(index=key, columns="output_type_id", values="value")
    truth = pd.read_csv(folder / "truth.csv", index_col=["location", "date"])["value"]
    final, ours = truth.loc[teams.index.droplevel(0)].to_numpy()[:, None], ours.loc[teams.index, teams.columns]

    def loss(quantiles, scale):
        errors, levels = scale(final) - scale(quantiles.to_numpy()), teams.columns.to_numpy(float)
        return np.maximum(levels * errors, (levels - 1) * errors).sum()

    for name, scale in {"logs": np.log1p, "values": np.asarray}.items():
        compare(f"SARI nowcast, WIS over the teams', on {name}", loss(ours, scale) / loss(teams, scale), 1, 0, 0.95)
    held = (ours[0.025] <= final[:, 0]) & (final[:, 0] <= ours[0.975])
    compare("SARI nowcast, 95% coverage", held.mean(), 0.95, 0.88, 0.99)


@pytest.mark.reproduce
def test_skill_on_italy(data, tmp_path, compare):
    """The intervals are a little too wide, so that they cover more than their levels."""
    options = RunOptions(output=tmp_path, mirror=data / "italy")
    skill = backtest_flow(EXAMPLES / "italy.toml", date(2020, 9, 6), date(2021, 5, 30), options=options).skill
    assert skill["cases"][0].forecasts == 39 * 21 * 4
    for signal, recorded in {
        "cases": {"relative_wis": 0.616, "relative_wis_log": 0.609, "covered_50": 0.566, "covered_95": 0.963},
        "deaths": {"relative_wis": 0.609, "relative_wis_log": 0.576, "covered_50": 0.560, "covered_95": 0.975},
    }.items():
        compare_skill(compare, f"Italy's {signal}", skill[signal][0], recorded)
