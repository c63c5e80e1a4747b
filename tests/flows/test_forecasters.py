"""The mix in a daily run, on simulated towns."""

import numpy as np
import pytest

from epidrift import InputError, load_project
from epidrift.report.contents import _Contents
from epidrift.report.place import Place
from epidrift.report.results import read_histories, read_standing
from epidrift.report.sections.members import discord
from epidrift.storage import Store
from tests.flows import towns
from tests.flows.outputs import cube

pytestmark = pytest.mark.usefixtures("prefect_server")

OWN = """
import numpy as np

class Fading:
    def forecast(self, history, weeks, generator):
        steps = generator.normal(-0.5, 0.05, (weeks, len(history.locations), 200))
        return history.values[-1][:, None] * np.exp(steps.cumsum(axis=0))

class Flat:
    def forecast(self, history, weeks, generator):
        return history.values[-1]

fading, flat = Fading(), Flat()
"""
DRIFTING = "parameters.beta.drift=0.03"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "own_forecasters.py").write_text(OWN)
    return towns.write(tmp_path)


def test_members_are_stored_and_a_poor_one_loses_weight(path):
    towns.run(
        path, None, DRIFTING, 'forecast.forecasters=["model", "trees", "own_forecasters:fading"]', "forecast.weeks=10"
    )
    members, weekly, days, paths = (
        cube(towns.output_of(path), f"forecast/{name}").isel(origin=0)
        for name in ("members", "weekly", "samples", "weekly_samples")
    )
    weights = members["cases_weight"].sel(location="a").to_series()
    assert weights.sum() == pytest.approx(1) and weights["own_forecasters:fading"] < 0.6 * weights["model"]
    logs = (np.log1p(members["cases"].sel(quantile=0.5)) * members["cases_weight"]).sum("forecaster")
    np.testing.assert_allclose(np.log1p(weekly["cases"].sel(quantile=0.5)), logs, atol=0.02)
    assert paths["cases"].shape == (3, 10, 50)
    np.testing.assert_array_equal(days["cases"].values.reshape(3, 2, 7, 5).sum(axis=2), paths["cases"][:, :2, :5])
    assert "Boosted trees" in repr(_Contents(Store(towns.output_of(path)), ()).page("a"))


def test_asking_for_far_weeks_changes_no_near_one(path):
    found = []
    for weeks in (0, 45):
        towns.run(path, None, DRIFTING, f"forecast.weeks={weeks}")
        found.append(cube(towns.output_of(path), "forecast/daily")["cases"])
    np.testing.assert_array_equal(*found)
    assert np.isfinite(cube(towns.output_of(path), "forecast/weekly_samples")["cases"]).all()


def test_the_report_explains_a_forecast_that_goes_against_rt(path):
    towns.run(path, None, DRIFTING, "forecast.forecasters=own_forecasters:fading")
    reader = Store(towns.output_of(path)).snapshot()
    standing = read_standing(reader, {})
    histories = read_histories(reader, standing, ["a", "b"], 100)
    growing, falling = (list(discord(Place(code, standing, histories, False))) for code in "ab")
    assert "yet the forecast of cases falls" in growing[0].words and not falling


def test_a_forecaster_that_fails_is_left_out_and_tried_again(path):
    broken = DRIFTING, 'forecast.forecasters=["model", "own_forecasters:flat"]', "forecast.foundation=."
    for changed in (True, False):
        summary = towns.run(path, None, *broken)
        said = " ".join(summary.notes)
        assert '"foundation" was left out' in said and "not (weeks, locations, draws): (4, 3, draws)" in said
        assert summary.changed == changed and not summary.failures
    assert cube(towns.output_of(path), "forecast/members")["cases_weight"].sel(forecaster="model").min() == 1


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("forecast.forecasters=tres", 'Did you mean "trees"'),
        ("forecast.forecasters=own_forecasters:Flat", "is a class"),
        ("forecast.forecasters=own_forecasters:np", "is no forecaster"),
        ("forecast.forecasters=absent:one", "could not be imported"),
        ("forecast.trees=absent", "holds no trees"),
        ("variants.trees.filter.method=enkf", "the name of a forecaster"),
    ],
)
def test_a_mistake_is_refused_before_any_work(path, setting, message):
    with pytest.raises(InputError, match=message):
        load_project(path, [DRIFTING, setting]).validate()


def test_with_every_switch_off_the_model_forecasts_alone(path):
    off = [f"forecast.{name}=false" for name in ("pooling", "damping", "season", "recalibrate")]
    assert load_project(path, [DRIFTING, *off]).mix.is_model_alone
    assert list(load_project(path, [DRIFTING, *off[1:]]).mix.priors) == ["model", "trees", "autoregression"]
