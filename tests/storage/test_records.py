import numpy as np
import pandas as pd
import xarray as xr

from tests.storage.builders import DAILY, cube, day, loaded, plain_copy, same

POSTERIOR = "refit/weekly/posterior"
FIRST = cube({"location": ["b"], "chain": range(2), "draw": range(5), "week": [3, 4]}, ["beta"], 0).assign(
    gamma=(("location", "draw"), [[1, np.nan, 3, 4, np.nan]]),
    identified=("parameter", [True, False]),
    verdict=("location", np.array(["passed"], dtype=object)),
    evaluations=120,
    peak=("location", pd.to_datetime([None])),
)
FIRST = FIRST.assign_coords(parameter=["gamma", "beta"], method="nuts").assign_attrs(rhat=1.01, passed=True)
SECOND = cube({"location": ["a", "b"], "chain": range(4), "draw": range(3), "week": [1, 3]}, ["rho"], 1).assign(
    beta=("location", [0.5, 0.25]), identified=("parameter", [False]), unlabelled=("row", [7, 8]), evaluations="none"
)
SECOND = SECOND.assign_coords(parameter=["rho"]).assign_attrs(bounds=[0, 1], ess=float("inf"))


def write(store, label, dataset, group=POSTERIOR, dim="fit"):
    with store.transaction(DAILY) as tx:
        tx.write_record(group, dim, label, dataset)
        return tx.changed


def assert_returns(record, written, dim="fit"):
    xr.testing.assert_identical(record.drop_vars([dim, "label", "population"]), written)
    assert {name: record[name].dtype for name in written if written[name].dtype.kind != "U"}.items() <= {
        name: written[name].dtype for name in written
    }.items()


def test_entries_of_different_shapes_come_back_as_they_were_written(store):
    assert store.read_record(POSTERIOR) is None
    write(store, 9, FIRST)
    store.publish()
    write(store, 10, SECOND)
    assert_returns(store.read_record(POSTERIOR, 9), FIRST)
    assert_returns(store.read_record(POSTERIOR), SECOND)
    assert store.read_record(POSTERIOR, 3) is None
    assert store.record_labels(POSTERIOR) == [9, 10]

    joined = store.read(POSTERIOR)
    assert joined["week"].values.tolist() == [1, 3, 4]
    assert joined["beta"].count(["location", "chain", "draw", "week"]).values.tolist() == [20, 0]
    assert joined["beta__2"].sel(fit=10, location="a") == 0.5
    store.publish()
    assert same(plain_copy(store.output), loaded(store.open()))


def test_an_entry_is_replaced_whole_and_dates_stay_in_order(store):
    where = {"group": "control/peak", "dim": "origin"}
    write(store, day(5), FIRST, **where)
    write(store, day(1), FIRST, **where)
    assert not write(store, day(5), FIRST, **where)
    write(store, day(5), SECOND, **where)
    assert_returns(store.read_record("control/peak"), SECOND, "origin")
    assert_returns(store.read_record("control/peak", day(1)), FIRST, "origin")
    assert store.read("control/peak")["gamma"].count(["location", "draw"]).values.tolist() == [3, 0]
