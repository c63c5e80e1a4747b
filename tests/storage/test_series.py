import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from epidrift.errors import InputError
from epidrift.storage import Store, transaction
from tests.storage.builders import DAILY, day, forecast, loaded, plain_copy, same, series


def write(store, dataset, since=None):
    with store.transaction(DAILY) as tx:
        tx.write_series("analysis", dataset, since)
    return store.read("analysis")


def cells(dataset):
    table = dataset.reset_coords(drop=True).to_dataframe(["time", "location"]).stack().dropna()
    return {(time.date(), location, name): value for (time, location, name), value in table.items()}


writes = st.tuples(
    st.lists(st.sampled_from("abc"), min_size=1, unique=True),
    st.integers(-40, 70),
    st.integers(0, 40),
    st.lists(st.sampled_from(["S", "rt"]), min_size=1, unique=True),
    st.lists(st.none() | st.integers(-50, 80), min_size=3, max_size=3),
)


@settings(max_examples=7)
@given(st.lists(st.lists(writes, min_size=1, max_size=2), min_size=2, max_size=4))
def test_any_sequence_of_writes_matches_a_dictionary_in_the_store_and_in_its_copy(runs):
    expected = {}
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        for seed, run in enumerate(runs):
            with store.transaction(DAILY) as tx:
                for locations, first, length, variables, starts in run:
                    dataset = series(locations, first, first + length, variables, seed, levels=None)
                    since = {name: day(n) for name, n in zip(locations, starts, strict=False) if n is not None}
                    tx.write_series("analysis", dataset, since)
                    cut = {name: since.get(name, day(-999)) for name in locations}
                    expected = {key: value for key, value in expected.items() if key[0] < cut.get(key[1], day(999))}
                    expected |= {key: value for key, value in cells(dataset).items() if key[0] >= cut[key[1]]}
            store.publish()
        assert cells(store.read("analysis")) == expected
        assert same(plain_copy(store.output), loaded(store.open()))


def test_blocks_in_any_order_and_any_buffering_give_the_same_cube(store, monkeypatch):
    locations = [f"{n:02d}" for n in range(70)]
    whole = series(locations, 0, 40, levels=[0.5])
    monkeypatch.setattr(transaction, "_BUFFER_BYTES", 5000)
    with store.transaction(DAILY) as tx:
        tx.write_locations(pd.DataFrame(index=locations))
        for block in np.split(np.random.default_rng(0).permutation(locations), 7):
            tx.write_series("analysis", whole.sel(location=block).transpose("quantile", "location", "time"))
    xr.testing.assert_equal(store.read("analysis")["rt"].reset_coords(drop=True), whole["rt"])
    assert store.read("analysis")["rt"].attrs == whole["rt"].attrs
    assert store.read("analysis")["rt"].dtype == np.float32


def test_locations_join_leave_and_change_order_without_relabelling_history(store):
    before, after = series(["01", "02"], 0, 9), series(["00", "02"], 0, 12, seed=1)
    with store.transaction(DAILY) as tx:
        tx.write_locations(pd.DataFrame({"label": ["One", "Two"], "population": [10, 20]}, ["01", "02"]))
        tx.write_series("analysis", before)
        tx.write_issue("forecast/weekly", day(9), forecast(["01", "02"]))
    with store.transaction(DAILY) as tx:
        tx.write_locations(pd.DataFrame({"label": ["Zero", "Deux"], "population": [5, np.nan]}, ["00", "02"]))
        tx.write_series("analysis", after, {"02": day(10)})
    rt = store.read("analysis")["rt"]
    np.testing.assert_array_equal(rt.sel(location=["01", "02"])[:10], before["rt"])
    np.testing.assert_array_equal(rt.sel(location="02")[10:], after["rt"].sel(location="02")[10:])
    np.testing.assert_array_equal(rt.sel(location="00"), after["rt"].sel(location="00"))
    assert rt.sel(location="01")[10:].isnull().all()
    for cube in (rt, store.read("forecast/weekly")):
        assert list(cube["location"].values) == ["01", "02", "00"]
        assert list(cube["label"].values) == ["One", "Deux", "Zero"]
        assert list(cube["population"].values) == [10, 20, 5]


def test_a_recomputed_history_equals_a_fresh_one(store, tmp_path):
    write(store, series("ab", 0, 70, ["S", "E", "rt"]))
    changed = series("ab", 35, 50, ["S", "W", "rt"], seed=1)
    xr.testing.assert_identical(write(store, changed), write(Store(tmp_path / "fresh"), changed))


def test_missing_counts_and_booleans_are_not_zero_and_flags_keep_their_type(store):
    days = series("a", 0, 1, [], levels=None)
    shape = ("time", "location"), np.ones((2, 1))
    write(store, days.assign({name: xr.Variable(*shape).astype(name) for name in ("int64", "bool", "uint16")}))
    stored = write(store, series("b", 0, 1, levels=None))
    assert stored["int64"].sel(location="b").isnull().all()
    assert stored["bool"].sel(location="b").isnull().all()
    assert stored["uint16"].dtype == np.uint16
    assert stored["uint16"].values.tolist() == [[1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (lambda good: good.assign_coords(time=good["time"] + np.timedelta64(17, "h")), ValueError),
        (lambda good: good.assign_coords(location=["a", "a"]), ValueError),
        (lambda good: good.assign_coords(location=[1, 2]), TypeError),
        (lambda good: good.isel(time=0), ValueError),
        (lambda good: good.rename(rt="../rt"), InputError),
        (lambda good: good.rename(rt="population"), InputError),
    ],
)
def test_what_would_be_stored_under_a_wrong_label_is_refused(store, spoil, error):
    with pytest.raises(error):
        write(store, spoil(series("ab", 0, 3)))
    assert not store.exists()
