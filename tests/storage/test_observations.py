import tempfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epidrift.errors import InputError
from epidrift.models.flags import ReportFlag
from epidrift.storage import Store
from tests.storage.builders import DAILY, day, reports

COLUMNS = ["location", "signal", "start", "end", "value", "raw", "flags"]


def write(store, table, number):
    with store.transaction(DAILY) as tx:
        return tx.write_observations(table, known_on=day(number))


def rows(table):
    return sorted(map(str, table[COLUMNS].astype({"value": float, "raw": float}).itertuples(index=False)))


def table_of(feed):
    records = [
        (location, signal, pd.Timestamp(day(end - days + 1)), pd.Timestamp(day(end)), value, value, flags)
        for (location, signal, end), (days, value, flags) in feed.items()
    ]
    return pd.DataFrame(records, columns=COLUMNS)


feeds = st.dictionaries(
    st.tuples(st.sampled_from(["01", "1"]), st.sampled_from(["cases", "deaths"]), st.sampled_from([-300, 0, 1, 7])),
    st.tuples(st.sampled_from([1, 7]), st.sampled_from([0.0, -2.5, np.nan]), st.sampled_from([0, 3])),
    min_size=1,
)


@settings(max_examples=4)
@given(st.lists(feeds, min_size=2, max_size=3))
def test_every_vintage_comes_back_as_it_was_known(vintages):
    known, expected = {}, []
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        for number, feed in enumerate(vintages):
            write(store, table_of(feed), 10 * number)
            present = {key[:2] for key in feed}
            known = {key: report for key, report in known.items() if key[:2] not in present} | feed
            expected.append(rows(table_of(known)))
            assert rows(store.observations()) == expected[-1]
        assert [rows(store.observations(day(10 * number + 5))) for number in range(len(vintages))] == expected
        assert store.observations(day(-1)).empty


def test_only_changes_are_logged_and_a_reordered_table_is_none(store):
    table = reports(["a", "b"], 0, 9)
    assert write(store, table, 9)
    assert not write(store, table[::-1], 10)
    revised = reports(["a", "b"], 0, 10)
    revised.loc[3, ["value", "flags"]] = 0, ReportFlag.ADJUSTED.value
    assert write(store, revised, 10)
    assert store.read("vintages").sizes["change"] == 20 + 2 + 1
    cell = store.read("observations").sel(location="a", time=str(day(3)))
    assert [cell[f"cases{part}"] for part in ("", "_raw", "_days", "_flags")] == [0, table["raw"][3], 1, 128]
    assert store.coverage().loc["b"].tolist() == [pd.Timestamp(day(0)), pd.Timestamp(day(10)), 11]


def test_a_revision_on_the_same_day_or_a_replay_of_an_earlier_one_loses_no_vintage(store):
    morning = reports(["a"], 0, 9)
    evening, replay = morning.assign(value=1.0), reports(["a"], 0, 4)
    for table, number in ((morning, 9), (evening, 9), (replay, 4)):
        write(store, table, number)
    assert rows(store.observations(run=1)) == rows(morning)
    assert rows(store.observations(day(9))) == rows(evening)
    assert rows(store.observations(day(4))) == rows(store.observations()) == rows(replay)


@pytest.mark.parametrize("signals", [("cases", "cases_raw"), ("time",), ("a/b",)])
def test_a_signal_whose_name_would_collide_is_refused(store, signals):
    with pytest.raises(InputError, match=signals[-1]):
        write(store, reports(["a"], 0, 1, signals), 1)
