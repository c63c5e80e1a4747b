"""A cluster that cannot do the work gives a plain error."""

import os

import pytest
from distributed import LocalCluster

from epidrift import RunError
from epidrift.tasks.cluster import Cluster


def test_a_scheduler_with_no_workers(monkeypatch):
    monkeypatch.setattr(Cluster, "patience", 0.5)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        Cluster(scheduler=empty.scheduler_address) as cluster,
        pytest.raises(RunError, match="no worker joined"),
    ):
        list(cluster.map(abs, [1]))


def test_work_that_ends_every_worker_it_meets():
    with Cluster(workers=2) as cluster, pytest.raises(RunError, match="ended several Dask workers"):
        list(cluster.map(os._exit, [1]))


def test_an_empty_address_means_a_local_cluster():
    with Cluster(1, "") as cluster:
        assert list(cluster.map(abs, [-2])) == [2]
