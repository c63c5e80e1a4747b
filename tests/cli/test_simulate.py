import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from epidrift.cli.app import app
from epidrift.errors import InputError
from epidrift.project import load_project

PROJECT = """
[feeds.agency]
source = "feed.csv"
location = "place"

[signals.cases]
column = "total"
kind = "cumulative"
dispersion = 100

[signals.admitted]
column = "admitted"
every = "week"
ascertainment = 0.1

[population]
size = { "01" = 2e6, "=2" = 5e5 }

[storage]
plain_copy = false
"""
FEED = "date,place,total,admitted,trips\n" + "".join(
    f"2021-03-{day:02},01,{3000 * day},{2000 if day % 7 == 0 else ''},{day}\n" for day in range(1, 22)
)


@pytest.fixture
def simulate(tmp_path):
    (tmp_path / "p.toml").write_text(PROJECT)

    def invoke(*options):
        result = CliRunner().invoke(app, ["simulate", str(tmp_path / "p.toml"), *options], catch_exceptions=False)
        twin = load_project(tmp_path / "output/p/simulated/project.toml")
        twin.validate()
        return result.stdout, twin, twin.read().as_of(None)

    return invoke


def test_with_no_feed_yet_it_writes_a_labelled_twin_that_recovers_the_truth(simulate, tmp_path):
    printed, twin, surveillance = simulate("--days", "70", "--truth")
    assert "not read" in printed and f"epidrift run {twin.path}" in printed
    assert twin.settings.simulated and "storage" not in twin.settings.model_fields_set
    assert not (tmp_path / "feed.csv").exists()
    assert surveillance.locations["population"].to_dict() == {"01": 2e6, "'=2": 5e5}
    assert surveillance.table.groupby("signal").size().to_dict() == {"admitted": 20, "cases": 140}
    assert not surveillance.table["flags"].any()
    truth = pd.read_csv(twin.path.parent / "truth.csv", dtype={"location": str}).query("location == '01'")
    track = twin.trackers(surveillance)["01"].track()
    assert np.abs(np.log(track.quantiles_of("rt", smoothed=True)[:, 11] / truth["rt"])).mean() < 0.12


def test_it_follows_a_feeds_locations_dates_and_level(simulate, tmp_path):
    (tmp_path / "feed.csv").write_text(FEED)
    _, _, surveillance = simulate()
    cases = surveillance.table.query("signal == 'cases'")
    assert list(surveillance.locations.index) == ["01"]
    assert cases["end"].max() == pd.Timestamp("2021-03-21")
    assert 1500 < cases["value"].iloc[0] < 6000
    assert (tmp_path / "feed.csv").read_text() == FEED


def test_inputs_and_a_model_beside_the_project_go_with_the_twin(simulate, tmp_path):
    (tmp_path / "feed.csv").write_text(FEED)
    (tmp_path / "travelled.py").write_text(
        "from dataclasses import replace\nfrom epidrift import CATALOGUE\n"
        "MODEL = replace(CATALOGUE['sir'], inputs=('trips',))\n"
    )
    _, twin, surveillance = simulate("--days=23", "--set=model.name=travelled:MODEL", "--set=inputs.trips.column=trips")
    assert (twin.path.parent / "travelled.py").exists()
    assert surveillance.inputs["value"].tolist() == [*range(1, 22), 21, 21]


def test_locations_come_from_a_population_file(simulate, tmp_path):
    (tmp_path / "people.csv").write_text("code,age,n\n01,young,40000\n01,old,20000\n02,young,9000\n")
    _, _, surveillance = simulate("--set", 'population={ source = "people.csv", location = "code", column = "n" }')
    assert surveillance.locations["population"].to_dict() == {"01": 60000, "02": 9000}


def test_the_seed_decides_the_draws_and_an_old_truth_is_removed(simulate):
    first, again, other = (simulate("--days=14", option) for option in ("--truth", "--set=seed=1", "--set=seed=2"))
    assert first[2].checksums == again[2].checksums != other[2].checksums
    assert not (other[1].path.parent / "truth.csv").exists()


@pytest.mark.parametrize("option", ["--days=3", "--from=9999-12-01", "--set=model.simulator=gillespie"])
def test_bad_input_writes_nothing(simulate, tmp_path, option):
    with pytest.raises(InputError):
        simulate(option)
    assert not (tmp_path / "output").exists()
