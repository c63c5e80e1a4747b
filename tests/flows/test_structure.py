"""Strata, travel, totals and thresholds in daily runs, on simulated epidemics."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

from benchmarks import twins
from epidrift import InputError, load_project, refit, solve_control
from epidrift.flows.daily import daily_flow
from epidrift.report.contents import _Contents
from epidrift.storage import Store
from epidrift.storage.thresholds import risks
from epidrift.tasks.options import RunOptions
from tests.flows import towns
from tests.flows.outputs import assert_same_results, cube

pytestmark = pytest.mark.usefixtures("prefect_server")

DAY = twins.FIRST + timedelta(55)
SMALL = "filter.members=96", "filter.lag=5", "forecast.samples=96", "forecast.nowcast=false"


def run(path, output, day=DAY, *overrides, workers=1):
    return daily_flow(path, day, RunOptions(output=output, workers=workers, overrides=(*SMALL, *overrides)))


@pytest.fixture(scope="module")
def ages(tmp_path_factory, prefect_server):
    """The two youngest are reported as one band."""
    folder = tmp_path_factory.mktemp("ages")
    twin, feed = twins.of_ages(folder, 5, places=2), pd.read_csv(folder / "feed.csv")
    feed["age"] = feed["age"].replace(["0-9", "10-19"], "0-19")
    feed.groupby(["date", "place", "age"])["cases"].sum().to_csv(folder / "bands.csv")
    twin.joined.write_text(twin.joined.read_text().replace("feed.csv", "bands.csv", 1) + 'totals.both = "all"\n')
    run(twin.joined, folder / "out", DAY - timedelta(7))
    run(twin.joined, folder / "out")
    return twin, folder / "out"


def test_strata_add_up_to_their_location_and_locations_to_their_total(ages):
    whole, parts = (cube(ages[1], f"{prefix}forecast/samples")["cases"].isel(origin=-1) for prefix in ("", "strata/"))
    np.testing.assert_array_equal(parts.sel(stratum=list(twins.AGES)).sum("stratum"), whole)
    np.testing.assert_array_equal(parts.sel(stratum=["0-9", "10-19"]).sum("stratum"), parts.sel(stratum="0-19"))
    np.testing.assert_array_equal(parts.sel(location=["p0", "p1"]).sum("location"), parts.sel(location="both"))
    assert (parts % 1 == 0).all() and parts.min() >= 0 and whole.std() > 0
    assert cube(ages[1], "strata/scores")["cases_wis"].isel(origin=0, horizon=0).count() == 3 * 7
    assert "Share of new infections" in repr(_Contents(Store(ages[1]), ()).page("p0"))


def test_strata_that_are_only_reported_together_are_told_apart(ages):
    estimate = cube(ages[1], "strata/smoothed")["infections"].sel(location="p0", quantile=0.5)[-25:-5].sum("time")
    truth = ages[0].infections.loc[: str(DAY)].iloc[-25:-5].sum()
    found, true = float(estimate.sel(stratum="10-19") / estimate.sel(stratum="0-9")), truth.iloc[1] / truth.iloc[0]
    assert abs(found - true) < abs(found - 0.12 / 0.11)  # the ratio of their populations


def test_one_run_equals_two_with_strata_and_totals(ages, tmp_path):
    run(ages[0].joined, tmp_path)
    assert_same_results(tmp_path, ages[1])
    xr.testing.assert_equal(cube(tmp_path, "strata/smoothed"), cube(ages[1], "strata/smoothed"))
    assert not run(ages[0].joined, tmp_path).changed


def test_a_lever_acts_on_one_stratum_or_on_a_layer(ages):
    scenarios = (
        '{teens."beta[10-19]".scale=0.5, old."beta[70+]".scale=0.5, all.beta.scale=0.5, met."contacts[all]".scale=0.5}'
    )
    asked = f'control.c={{method="scenarios", draws=96, weeks=2, locations="p0", scenarios={scenarios}}}'
    found = solve_control(load_project(ages[0].joined, [*SMALL, asked], ages[1]), "c").cube
    averted = found["averted"].sel(quantity="infections", quantile=0.5).squeeze().to_series()
    assert averted["all"] > averted["teens"] > 3 * averted["old"] > 0
    assert averted["met"] == pytest.approx(averted["all"], rel=0.01)  # Unseen imports are no contacts.
    with pytest.raises(InputError, match='Did you mean "beta\\[10-19\\]"'):
        solve_control(load_project(ages[0].joined, [*SMALL, asked.replace("10-19", "10-18")], ages[1]), "c")


def test_a_refit_finds_a_stratums_own_reporting(tmp_path):
    twin, feed = twins.of_ages(tmp_path, 5), pd.read_csv(tmp_path / "feed.csv")
    feed.loc[feed["age"] == "30-39", "cases"] *= 2
    feed.to_csv(tmp_path / "feed.csv", index=False)
    name = "cases_ascertainment[30-39]"
    asked = f'refit.r={{method="mle", starts=1, to=2024-03-31, free=["beta", "I0", "{name}"]}}'
    found = refit(load_project(twin.joined, [asked]), "r").fit
    assert abs(found.best[name] - 2) < 4 * found.standard_errors[name] < found.best[name] - 1


@pytest.fixture(scope="module")
def travel(tmp_path_factory, prefect_server):
    folder = tmp_path_factory.mktemp("towns")
    twin = twins.of_towns(folder, 7, towns=6)
    run(twin.joined, folder / "out", workers=2)
    return twin, folder / "out"


def test_travel_gives_the_same_bits_on_one_worker_resumed_and_rewound(travel, tmp_path):
    feed = pd.read_csv(travel[0].joined.with_name("feed.csv"))
    feed.loc[(feed["series"] == "t0002") & (feed["date"] == str(DAY - timedelta(16))), "cases"] += 9
    feed.to_csv(tmp_path / "wrong.csv", index=False)
    run(travel[0].joined, tmp_path, DAY - timedelta(8), f"feeds.main.source={tmp_path / 'wrong.csv'}")
    assert run(travel[0].joined, tmp_path, DAY - timedelta(1)).resumed_from == DAY - timedelta(8 + 5 + 14)
    assert run(travel[0].joined, tmp_path).resumed_from is not None
    assert_same_results(tmp_path, travel[1])
    assert not run(travel[0].joined, tmp_path).changed


def test_the_imported_share_is_the_simulators(travel):
    """In the twin, commuters make a third of their contacts in the other town's crowd."""
    twin, day = travel[0], str(DAY - timedelta(10))
    sizes = pd.read_csv(twin.joined.with_name("feed.csv")).groupby("series")["people"].first()
    flows = pd.read_csv(twin.joined.with_name("flows.csv")).pivot(index="from", columns="to", values="people")
    spent = flows.reindex(index=sizes.index, columns=sizes.index).fillna(0).div(3 * sizes, axis=0).to_numpy()
    spent = spent + np.diag(1 - spent.sum(axis=1))
    force = spent / (sizes.to_numpy() @ spent) @ spent.T * twin.infections.loc[:day].iloc[-6:].sum().to_numpy()
    truth = 1 - np.diag(force) / force.sum(axis=1)
    low, middle, high = cube(travel[1], "smoothed")["imported_share"].sel(time=day, quantile=[0.01, 0.5, 0.99]).values.T
    assert ((low < truth) & (truth < high)).all() and (high < 1).all() and middle.argmin() == truth.argmin()


def test_a_failed_location_leaves_its_neighbours_their_results(tmp_path):
    feed = towns.feed()
    feed.loc[(feed["code"] == "b") & (feed["date"] > str(towns.EARLIER)), "spacing"] = 0
    path = towns.write(tmp_path, feed, 'travel.source = "flows.csv"\ntotals = { ac = ["a", "c"], abc = "all" }\n')
    (tmp_path / "flows.csv").write_text("from,to,people\na,b,9000\nb,c,9000\nc,a,9000\n")
    assert set(towns.run(path).failures) == {"b", "abc"}
    ahead = cube(towns.output_of(path), "forecast/weekly")["cases"].sel(location=["a", "c", "ac"], quantile=0.5)
    np.testing.assert_allclose(
        ahead[0, :, 0], np.array([1, 1, 2]) * 40 * np.exp(0.06 * np.arange(56, 63)).sum(), rtol=0.3
    )


@pytest.fixture(scope="module")
def beds(tmp_path_factory, prefect_server):
    """A twentieth of the cases stay for ten days. The row "d" is the sum of the others."""
    feed = towns.feed()
    stays = feed.groupby("code")["cases"].transform(lambda cases: signal.lfilter([0.05], [1, -0.9], cases))
    feed["beds"] = np.random.default_rng(0).poisson(stays)
    whole = feed.groupby("date", as_index=False)[["cases", "beds"]].sum().assign(code="d", town="Everywhere", spacing=1)
    more = 'signals.beds = { column = "beds", measures = "occupancy", thresholds = { a = [450, 9000], d = 1200 } }\n'
    path = towns.write(tmp_path_factory.mktemp("beds"), pd.concat([feed, whole]), more + "totals.d.reported = true\n")
    return path, towns.run(path, None, "filter.members=200", "forecast.samples=200", "filter.method=enkf")


def test_thresholds_have_their_paths_chances_and_an_alert(beds):
    output, summary = towns.output_of(beds[0]), beds[1]
    paths, chances = (cube(output, f"forecast/{group}")["beds"].isel(origin=0) for group in ("samples", "exceedance"))
    passed = (paths.sel(location="d") > 1200).cumsum("horizon") > 0
    np.testing.assert_allclose(chances.sel(location="d", threshold=1200), passed.mean("sample"), atol=1e-6)
    assert chances.sel(location="b").isnull().all() and 0 < passed.mean() < 1
    np.testing.assert_array_equal(paths.sel(location=list("abc")).sum("location"), paths.sel(location="d"))
    found = {(risk.location, risk.threshold): risk.chance for risk in risks(Store(output))}
    assert found["a", 450] > 0.9 and found["a", 9000] < 0.01
    assert [each for each in summary.alerts if "above 450" in each] and "above 9,000" not in " ".join(summary.alerts)
    assert [each.title for each in _Contents(Store(output), ()).home().sections[:2]] == ["Everywhere", "Thresholds"]


def test_a_totals_rt_and_infections_follow_its_parts(beds):
    now = cube(towns.output_of(beds[0]), "analysis").isel(time=-1).sel(quantile=0.5)
    infections, rt = (now[name].to_series() for name in ("infections", "rt"))
    assert infections["d"] == pytest.approx(infections[:3].sum(), rel=0.05)
    assert (
        rt["d"] == pytest.approx(infections[:3].sum() / (infections / rt)[:3].sum(), rel=0.02) and rt["b"] < 1 < rt["d"]
    )


def test_control_limits_the_same_beds_and_tells_their_peak(beds):
    asked = 'control.c={locations="a", draws=200, weeks=3, levers.beta.scale=[0.1, 1], capacity.beds=2000}'
    project = load_project(beds[0], ["filter.members=200", "filter.method=enkf", asked])
    assert "beds is highest at" in solve_control(project, "c").cube["summary"].item()
