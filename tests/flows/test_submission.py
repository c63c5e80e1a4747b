"""A whole submission, from a simulated season, by FluSight's own rules."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from epidrift import LEVELS, InputError
from epidrift.flows.daily import daily_flow
from epidrift.storage import Store
from epidrift.storage.export.formats import Hub, Selection
from epidrift.tasks.options import RunOptions
from epidrift.tasks.submission import derived
from epidrift.tasks.submission.checks import faults
from epidrift.tasks.submission.rules import read_rules
from epidrift.tasks.submission.writing import write_submission

ORIGIN, PLACES = date(2025, 12, 27), {"01": 5e6, "US": 3e8, "99": 1e6}
PROJECT = f"""
name = "a long name for a project"
simulated = true
disease.name = "flu"
feeds.main = {{ source = "feed.csv", location = "location", as_of = "as_of" }}
signals.admissions = {{ column = "admissions", every = "week", measures = "admissions" }}
signals.visits = {{ column = "visits", every = "week", unit = "percent", measures = "visits" }}
population.size = {{ {", ".join(f'"{code}" = {size}' for code, size in PLACES.items())} }}
filter = {{ method = "enkf", members = 120 }}
forecast.weeks = 22
"""
OURS = """
team_name: A test
model_contributors: []
license: CC-BY-4.0
designated_model: false
website_url: https://example.org
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, prefect_server):
    """Each release's newest week is a tenth short."""
    folder, generator = tmp_path_factory.mktemp("season"), np.random.default_rng(0)
    weeks, wave = pd.date_range(end=ORIGIN, periods=16, freq="7D"), np.exp(0.2 * np.arange(16))
    final = pd.concat(
        pd.DataFrame(
            {
                "date": weeks,
                "location": code,
                "admissions": generator.poisson(2e-6 * size * wave),
                "visits": (0.2 * wave).round(2),
            }
        )
        for code, size in PLACES.items()
    )
    releases = [final[final["date"] <= day].assign(as_of=day + timedelta(4)) for day in weeks[-8:]]
    feed = pd.concat(releases, ignore_index=True)
    feed.loc[feed["as_of"] - feed["date"] < timedelta(7), "admissions"] = feed["admissions"] * 9 // 10
    feed.to_csv(folder / "feed.csv", index=False)
    (folder / "season.toml").write_text(PROJECT)
    return Store(daily_flow(folder / "season.toml", None, RunOptions(workers=1)).output)


@pytest.fixture(scope="module")
def tasks(data):
    return data / "hubs" / "flusight-config" / "tasks.json"


@pytest.fixture(scope="module")
def submitted(store, tasks, tmp_path_factory):
    (csv, _), notes = write_submission(store, tasks, tmp_path_factory.mktemp("hub"), Selection(), Hub())
    assert csv.name == "2026-01-03-epidrift-a_long_name_fo.csv"
    return pd.read_csv(csv, dtype={"location": str, "output_type_id": str}), notes


def test_every_target_is_written_as_the_hub_asks(submitted, tasks):
    table, notes = submitted
    assert '"99"' in notes[0] and set(table["location"]) == {"01", "US"}
    for task in json.loads(tasks.read_text())["rounds"][0]["model_tasks"]:
        rows = table[table["target"].isin(task["task_ids"]["target"]["optional"])]
        assert set(rows["output_type"]) == set(task["output_type"])
        for name, allowed in task["task_ids"].items():
            assert rows[name].isin(allowed["optional"]).all() if allowed["optional"] else rows[name].isna().all()
    counts = table[table["target"].isin(["wk inc flu hosp", "peak inc flu hosp"])]
    assert (counts["value"] % 1 == 0).all() and set(counts["horizon"].dropna()) == {-1, 0, 1, 2, 3}
    samples = table[table["output_type"] == "sample"].groupby("output_type_id")
    assert samples.ngroups == 400 and (samples["horizon"].nunique() == 4).all() and (samples.size() == 4).all()


def test_the_targets_agree_with_each_other(submitted):
    rows = submitted[0].query("location == 'US'").set_index(["target", "output_type_id"]).sort_index()
    weekly = rows.loc[("wk inc flu hosp", "0.5")].set_index("horizon")["value"]
    assert weekly[-1] == pytest.approx(600 * np.exp(3), rel=0.04)
    assert rows.loc[("peak inc flu hosp", "0.5"), "value"].item() >= weekly.max()
    assert 0.03 < rows.loc[("wk inc flu prop ed visits", "0.5"), "value"].iloc[0] < 0.07
    peak = rows.loc["peak week inc flu hosp", "value"]
    assert peak.sum() == pytest.approx(1) and peak.min() > 0 and peak[:"2025-12-20"].sum() < 0.01


@pytest.mark.parametrize(
    ("difference", "horizon", "category"),
    [
        (14, 0, "stable"),
        (15, 0, "increase"),
        (84, 0, "increase"),
        (85, 0, "large_increase"),
        (-49, 3, "stable"),
        (-50, 3, "decrease"),
        (-250, 3, "large_decrease"),
    ],
)
def test_the_categories_of_change_among_five_million(difference, horizon, category):
    assert derived.CHANGES[derived.change_of(np.array(difference), 5e6, horizon)] == category
    assert derived.CHANGES[derived.change_of(np.array(9), 1e4, horizon)] == "stable"


def test_the_chances_of_change_are_those_of_the_distribution():
    after = stats.norm(1030, 60)
    found = derived.rate_change(np.full((1, 23), 1000.0), after.ppf([LEVELS]), np.array([5e6]), 0)
    np.testing.assert_allclose(
        found[0], np.diff(after.cdf([-np.inf, 915.5, 985.5, 1014.5, 1084.5, np.inf])), atol=0.004
    )


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda rows: rows.assign(location=rows["location"].replace("01", "00")), "does not list"),
        (lambda rows: rows.assign(value=rows["value"] * 1.01), "does not sum to 1"),
        (lambda rows: rows.assign(value=rows["value"] * 1.01), "no whole number"),
        (lambda rows: rows.assign(value=-rows["value"]), "below that of a lower level"),
        (lambda rows: rows.assign(value=rows["value"] * 100), "outside 0 to 1"),
        (lambda rows: rows[rows["output_type_id"] != 0.5], "ids are not the hub's"),
        (lambda rows: rows[rows["output_type_id"] != "s1"], "count that the hub does not take"),
        (lambda rows: rows[rows["output_type"] != "quantile"], "lacks the output type quantile"),
        (lambda rows: pd.concat([rows, rows[:1]]), "repeated"),
    ],
)
def test_the_check_finds_a_spoiled_table(submitted, tasks, spoil, fault):
    table = submitted[0].astype({"output_type_id": object})
    table.loc[table["output_type"] == "quantile", "output_type_id"] = pd.to_numeric(table["output_type_id"], "coerce")
    assert not list(faults(table, read_rules(tasks)))
    assert fault in " ".join(faults(spoil(table), read_rules(tasks)))


def test_the_users_metadata_are_kept_and_checked(store, tasks, tmp_path):
    def export():
        return write_submission(store, tasks, tmp_path, Selection(locations=["01"]), Hub("team", "mix"))

    (_, about), notes = export()
    assert "is a draft. Add team_name, model_contributors" in notes[-1]
    about.write_text(about.read_text() + OURS)
    assert "draft" not in " ".join(export()[1]) and yaml.safe_load(about.read_text())["team_name"] == "A test"
    about.write_text(about.read_text().replace("CC-BY-4.0", "mine"))
    with pytest.raises(InputError, match=r"team-mix\.yml, license: 'mine' is not one of"):
        export()


@pytest.mark.parametrize(
    ("hub", "message"),
    [
        (Hub(target="wk flu hosp rate change"), "worked out from another target"),
        (Hub(target="wk inc flu prop ed visits"), 'the hub wants "proportion"'),
        (Hub(target="wk inc flu hops"), 'Did you mean "wk inc flu hosp"'),
        (Hub(team="a_name_that_is_too_long"), "up to 14 letters"),
    ],
)
def test_what_the_hub_would_refuse_is_not_written(store, tasks, tmp_path, hub, message):
    with pytest.raises(InputError, match=message):
        write_submission(store, tasks, tmp_path, Selection(variables=["admissions"]), hub)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"2026-01-03",', ""), "rounds are on Saturdays"),
        (lambda text: text.replace("flu", "covid"), "no signal says which"),
        (lambda text: text.replace("task_ids", "ids"), "has no 'task_ids'"),
        (lambda text: text[:500], "is not JSON"),
        (lambda text: "[]", "not a hub's list of tasks"),
    ],
)
def test_other_rules_are_refused_with_their_cause(store, tasks, tmp_path, change, message):
    (tmp_path / "tasks.json").write_text(change(tasks.read_text()))
    with pytest.raises(InputError, match=message):
        write_submission(store, tmp_path / "tasks.json", tmp_path / "out", Selection(), Hub())
