import pickle
import subprocess
import sys

import icechunk
import numpy as np
import pandas as pd
import pydantic
import pytest
import zarr

from epidrift.errors import InputError, RunError
from epidrift.storage import Provenance, StorageSettings
from epidrift.storage.opening import history, observations, open_output
from tests.storage.builders import DAILY, day, forecast, loaded, reports, run_day, same, series, size_on_disk


def repository(store):
    return icechunk.Repository.open(icechunk.local_filesystem_storage(store.place))


def test_reading_an_empty_folder_writes_nothing(store):
    assert (store.exists(), store.publish(), store.tidy()) == (False, False, False)
    assert (store.history(), store.list_checkpoints(), store.read_note("origin", 3)) == ([], {}, 3)
    assert store.observations().empty and store.observations(day(0)).empty and store.coverage().empty
    for read in (open_output, observations, history):
        with pytest.raises(InputError, match="no results here"):
            read(store.output)
    assert not store.output.exists()


def test_a_run_is_one_commit_and_repeating_it_is_none(store):
    run_day(store, ["a"], 20)
    run_day(pickle.loads(pickle.dumps(store)), ["a"], 20)
    with store.transaction(Provenance("refit", "1.2", prefect_run="id", notes="Promoted.")) as tx:
        tx.write_note("promoted", {"beta": np.float32(0.5), "from": day(1)})
    newest, _, _ = repository(store).ancestry(branch="main")
    assert newest.metadata["package_version"] == "1.2"
    daily, refit = store.history()
    assert (daily.run, daily.project, daily.checksums) == (1, DAILY.project, DAILY.checksums)
    assert (refit.run, refit.kind, refit.prefect_run, refit.notes) == (2, "refit", "id", ("Promoted.",))
    assert store.read_note("promoted") == {"beta": 0.5, "from": "2020-03-02"}
    tree = open_output(str(store.output))
    assert tree.attrs["format_version"] == 1
    assert set(tree.children) == {"analysis", "forecast", "observations", "vintages"}


def fail(store):
    with pytest.raises(ZeroDivisionError), store.transaction(DAILY) as tx:
        tx.write_series("analysis", series("z", 0, 5))
        assert "z" in tx.read("analysis")["location"]
        raise ZeroDivisionError


def test_an_exception_leaves_the_store_as_it_was(store):
    fail(store)
    with store.transaction(DAILY):
        pass
    assert {path.name for path in store.output.iterdir()} <= {".lock"}
    run_day(store, ["a"], 20)
    before = loaded(store.open())
    fail(store)
    assert same(loaded(store.open()), before)


def test_a_write_that_stopped_halfway_is_not_committed_even_if_it_is_caught(store):
    run_day(store, ["a"], 20)
    with pytest.raises(RunError, match="nothing was committed"), store.transaction(DAILY) as tx:
        tx.write_series("analysis", series("a", 0, 30, levels=None))
        with pytest.raises(ValueError, match="has dimensions"):
            tx.read("analysis")
    assert len(store.history()) == 1


def test_a_newer_format_is_refused_by_name(store):
    run_day(store, ["a"], 20)
    with repository(store).transaction("main", message="From a later version") as future:
        zarr.open_group(future).attrs["format_version"] = 2
    for use in (store.open, store.publish, store.tidy, store.history, lambda: run_day(store, ["a"], 21)):
        with pytest.raises(InputError, match=r"format_version 2, and this epidrift reads up to 1\.\nUpgrade"):
            use()


def test_a_folder_that_is_not_a_store_is_left_alone(store):
    (store.output / "store").mkdir(parents=True)
    (store.output / "store" / "thesis.tex").write_text("years of work")
    with pytest.raises(InputError, match="not a store"):
        run_day(store, ["a"], 20)
    assert [path.name for path in (store.output / "store").iterdir()] == ["thesis.tex"]


def test_a_damaged_store_is_one_clear_failure(store):
    run_day(store, ["a"], 20)
    for snapshot in (store.output / "store" / "snapshots").iterdir():
        snapshot.write_bytes(b"garbage")
    with pytest.raises(RunError, match="could not be read or written"):
        store.open()


@pytest.mark.parametrize(
    "keys",
    [
        {"url": "/data/store"},
        {"url": "s3://bucket"},
        {"endpoint": "http://127.0.0.1:9000"},
        {"url": "s3://a/b", "endpoint": "http://name:secret@127.0.0.1"},
        {"keep_snapshots": 1},
    ],
)
def test_settings_that_cannot_work_are_refused(keys):
    with pytest.raises(pydantic.ValidationError):
        StorageSettings(**keys)


def test_settings_and_checkpoints_load_no_heavy_library():
    code = "import sys; from epidrift.storage import Checkpoint, StorageSettings; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"xarray", "icechunk", "zarr", "pandas"} & set(modules)


def live_size(store):
    """The bytes of the newest commit's chunks: the least that any store of it could take."""
    newest = repository(store).readonly_session("main").store
    return zarr.core.sync.sync(newest.getsize_prefix(""))


def run_days(store, locations, days, **options):
    """Daily runs with expiry. Returns the ratio of the store's size to its live data after each."""
    ratios = []
    for number in range(days):
        run_day(store, locations, 14 + number, **options)
        store.tidy()
        ratios.append(size_on_disk(store.output / "store") / live_size(store) if number >= days - 4 else None)

    assert [run.run for run in store.history()] == list(range(1, days + 1))
    weekly = store.read("forecast/weekly")["cases"].values
    for number in range(days):
        np.testing.assert_array_equal(weekly[number], forecast(locations, seed=14 + number)["cases"])
    for number in (14, 14 + days // 2, 13 + days):
        pd.testing.assert_series_equal(store.observations(day(number))["value"], reports(locations, 0, number)["value"])
    for number, _ in store.list_checkpoints()[locations[0]]:
        assert store.read_checkpoint(locations[0], number).arrays["members"].size == options["members"]
    return ratios[-4:]


def test_expiry_bounds_the_size_and_loses_nothing(store):
    # This early, the data are four or more checkpoints, and each of two older snapshots holds two more.
    assert max(run_days(store, ["a"], 10, variables=["rt"], members=19_000)) < 2.5
    assert len(list(repository(store).ancestry(branch="main"))) == 4


@pytest.mark.reproduce
def test_after_a_year_of_daily_runs_the_store_is_within_twice_its_live_data(store, compare):
    ratios = run_days(store, ["a", "b", "c"], 365, members=19_000)
    compare("store over live data after 365 runs, the largest of the last four", max(ratios), "at most 2", 1, 2)


def test_a_reader_keeps_its_commit_through_the_next_two_and_their_expiry(store):
    for number in range(3):
        run_day(store, ["a"], number)
    expected, reader = loaded(store.open()), store.open()
    for number in (3, 4):
        run_day(store, ["a"], number)
    assert store.tidy()
    assert same(loaded(reader), expected)
