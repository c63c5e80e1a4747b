"""Kills, races and full disks, on real processes."""

import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from epidrift.errors import RunError
from epidrift.storage import StorageSettings, Store
from tests.storage import processes
from tests.storage.builders import DAILY, loaded, plain_copy, same
from tests.storage.processes import context, start, whole_run, whole_runs


def state(output):
    return loaded(Store(output).open())


def receive(pipe):
    assert pipe.poll(120), "the other process said nothing"
    return pipe.recv()


@pytest.mark.parametrize(
    ("history", "kills"), [(0, 1), (4, 4), *(pytest.param(n, 20, marks=pytest.mark.reproduce) for n in (0, 4))]
)
def test_kill_9_leaves_the_previous_commit_or_the_next_and_a_rerun_completes_it(tmp_path, history, kills):
    base, whole = tmp_path / "base", tmp_path / "whole"
    base.mkdir()
    whole_runs(base, range(20 - history, 20))
    ours, theirs = context.Pipe()
    process = start(whole_run, shutil.copytree(base, whole), 20, theirs)
    durations = np.diff([receive(ours) or time.monotonic() for _ in range(4)])
    process.join()
    before, after = state(base) if history else None, state(whole)

    random, interrupted = np.random.default_rng(0), 0
    for kill in range(kills):
        output, step = shutil.copytree(base, tmp_path / str(kill)), (0, 1, 0, 2 if history else 1)[kill % 4]
        ours, theirs = context.Pipe()
        process = start(whole_run, output, 20, theirs)
        for _ in range(step + 1):
            receive(ours)
        time.sleep(random.uniform(0, durations[step]))
        process.kill()
        process.join()
        interrupted += process.exitcode == -9

        store = Store(output)
        runs = len(store.history())
        assert runs in (history, history + 1)
        assert not runs or same(state(output), after if runs > history else before)
        if history or (output / "results.zarr").exists():
            copy = plain_copy(output)
            assert same(copy, after) or same(copy, before)
        whole_run(output, 20)
        assert len(store.history()) == history + 1
        assert same(plain_copy(output), after)
        assert store.list_checkpoints() == Store(whole).list_checkpoints()
    assert interrupted


def test_two_writers_from_the_very_first_commit_lose_nothing(store):
    barrier = context.Barrier(2)
    writers = [start(processes.count, store.output, 6, barrier) for _ in range(2)]
    for writer in writers:
        writer.join()
    assert [writer.exitcode for writer in writers] == [0, 0]
    assert store.read_note("count") == len(store.history()) == 12


def test_a_second_writer_waits_with_a_notice_and_a_reader_does_not(store, caplog):
    whole_run(store.output, 20)
    ours, theirs = context.Pipe()
    holder = start(processes.hold_the_lock, store.output, theirs)
    receive(ours)
    assert store.read_note("unfinished") is None
    assert not store.publish()
    impatient = Store(store.output, StorageSettings(lock_timeout=0.05))
    with pytest.raises(RunError, match="another run still holds the store"), impatient.transaction(DAILY):
        pass
    assert "waiting for it to finish" in caplog.text
    threading.Timer(0.3, holder.kill).start()
    with store.transaction(DAILY) as tx:
        assert tx.read_note("unfinished") is None
    holder.join()


def test_a_reader_during_writes_sees_whole_commits(store):
    whole_run(store.output, 20)
    writer = start(whole_runs, store.output, (21, 22))
    seen = set()
    while 23 not in seen and writer.exitcode in (None, 0):
        for tree in (store.open(), xr.open_datatree(store.output / "results.zarr", engine="zarr")):
            rt, cases, weekly = tree["analysis/rt"], tree["observations/cases"], tree["forecast/weekly/cases"]
            assert len(rt) + 6 == len(cases) == len(weekly) + 20
            assert all(each.notnull().all() for each in (rt, cases, weekly))
            seen.add(len(cases))
    writer.join()
    assert writer.exitcode == 0


def test_a_disk_that_refuses_large_files_costs_nothing_but_the_run(store):
    whole_run(store.output, 20)
    before = state(store.output)
    ours, theirs = context.Pipe()
    start(processes.run_with_small_files, store.output, 21, theirs).join()
    assert "the disk is full" in receive(ours)
    assert same(state(store.output), before)
    whole_run(store.output, 21)
    assert len(store.history()) == 2


def test_a_disk_that_fills_at_any_point_leaves_a_whole_store_and_a_whole_copy(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    on_small_disk = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=2m none "$0" && exec "$@"', disk]
    if not shutil.which("unshare") or subprocess.run([*on_small_disk, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a small disk of its own")
    command = [*on_small_disk, sys.executable, "-m", "tests.storage.processes", disk]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert (result.returncode, result.stderr) == (0, "")
    *failures, success = json.loads(result.stdout)

    states = {}
    for number in (20, 21):
        whole_run(tmp_path / "roomy", number)
        states[number - 19] = state(tmp_path / "roomy")
    assert success["error"] is None
    assert same(plain_copy(tmp_path / success["kept"]), states[2])
    assert {Path(failure["error"].split(": the disk is full")[0]).name for failure in failures} >= {
        "store",
        "results.zarr",
    }
    for failure in failures:
        output = tmp_path / failure["kept"]
        assert same(state(output), states[len(Store(output).history())])
        assert same(plain_copy(output), states[1])
