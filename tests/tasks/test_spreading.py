"""One ensemble's members, spread over real Dask workers."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epidrift import InputError, load_project
from epidrift.assimilation.forecast.mix.location import Reach
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily.analysis import AnalysisJob, analyse
from epidrift.tasks.daily.spreading import analyse_on

MIDWAY = date(2021, 1, 10)
PROJECT = """
feeds.main.source = "feed.csv"
signals.cases.column = "cases"
population.size = 1e6
filter = { members = 40_000, blocks = 4, lag = 2 }
"""


@pytest.fixture
def path(tmp_path):
    simulated = np.random.default_rng(1).poisson(100 * 1.03 ** np.arange(16))
    feed = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=16), "cases": simulated})
    feed.drop(index=5).to_csv(tmp_path / "feed.csv", index=False)
    (tmp_path / "p.toml").write_text(PROJECT)
    return tmp_path / "p.toml"


@pytest.fixture(scope="module")
def cluster():
    with Cluster(workers=2) as cluster:
        yield cluster


def bytes_received(dask_worker):
    return sum(each["total"] for each in dask_worker.transfer_incoming_log)


@pytest.mark.parametrize("method", ["enkf", "particle"])
def test_two_workers_give_what_one_process_does_and_keep_their_members(path, cluster, method):
    project = load_project(path, [f"filter.method={method}"])
    tracker = project.trackers(project.read().as_of(None))["all"]
    alone = analyse([AnalysisJob("all", tracker, None, {MIDWAY}, Reach(7))])
    (spread,) = analyse_on(cluster, project, [AnalysisJob("all", tracker, None, (), Reach(7))], 1, {})
    moved = sum(cluster.client.run(bytes_received).values())
    (resumed,) = analyse_on(cluster, project, [AnalysisJob("all", tracker, alone.checkpoints[0], (), Reach(7))], 1, {})
    for other in (spread, resumed):
        np.testing.assert_equal(dict(other.states["all"]), dict(alone.states["all"]))
        for group, cube in other.cubes.items():
            xr.testing.assert_equal(cube, alone.cubes[group].sel(time=cube["time"]))
    assert moved < alone.states["all"]["members"].nbytes
    assert all(count > 0 for count in cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("override", ["filter.blocks=7", "filter.method=etkf", "filter.relaxation=0.5"])
def test_a_split_that_cannot_be_made_is_refused(path, override):
    with pytest.raises(InputError, match=r"filter\.blocks"):
        load_project(path, [override]).validate()
