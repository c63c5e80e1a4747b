"""docs/queries.md, run as written."""

import re
import shlex
from pathlib import Path

import icechunk
import numpy as np
import pandas as pd
import pytest

from tests.storage.builders import DAILY, day, forecast, series
from tests.storage.simulated import LABELS, analysis, issues, observations

PAGE = (Path(__file__).parents[2] / "docs" / "queries.md").read_text(encoding="utf-8")
OPENING, COPY, *QUERIES = re.findall(r"```python\n(.*?)```", PAGE, re.S)
RT, NEWEST, EARLIER = analysis(52)["rt"].values, issues(52), issues(45)
REPORTED = observations(52).set_index(["location", "signal", "end"])["value"]
MEDIAN, WEEK_AHEAD = 11, EARLIER["forecast/daily"]["cases"].values[1, 6, 11]

# For each query: its values, and the labels of its rows where they matter.
EXPECTED = [
    (RT[-1][:, [2, MEDIAN, 20]], LABELS.values()),
    (RT[31:, 1, MEDIAN] / 2, pd.date_range("2020-04-01", "2020-04-22")),
    ([0.95], ["01"]),
    (NEWEST["forecast/weekly"]["cases"].values[1][:, [1, MEDIAN, 21]], [1, 2, 3, 4]),
    (EARLIER["forecast/daily"]["cases"].values[1, :, MEDIAN], pd.date_range("2020-04-16", periods=14)),
    ([[WEEK_AHEAD, REPORTED["03", "cases", "2020-04-22"]]], [pd.Timestamp("2020-04-22")]),
    (np.mean(NEWEST["forecast/samples"]["cases"].values[1].sum(axis=0) > 1400), None),
    ([["01", "cases", pd.Timestamp(day(3)), observations(45)["raw"][3], -4]], None),
    ([0.5, 1.5], [1, 2]),
    ((2, "daily", DAILY.package_version, DAILY.checksums), None),
]


@pytest.mark.parametrize("source", ["results", "copy"])
def test_the_ten_queries_give_the_right_answers(filled, monkeypatch, source):
    monkeypatch.chdir(filled.output.parents[1])
    names = {}
    exec(OPENING + COPY + f"results = {source}", names)
    assert len(QUERIES) == 10
    for query, (values, labels) in zip(QUERIES, EXPECTED, strict=True):
        exec(query, names)
        answer = names.pop("answer")
        assert np.array(answer, dtype=object).tolist() == np.array(values, dtype=object).tolist(), query
        assert labels is None or list(answer.index) == list(labels), query


@pytest.mark.parametrize("line", re.findall(r"^epidrift (export .*)", PAGE, re.M))
def test_the_example_exports_write_files(filled, command, monkeypatch, tmp_path, line):
    monkeypatch.chdir(filled.output.parents[1])
    status, printed = command(*shlex.split(line), "--into", tmp_path)
    assert status == 0
    assert printed.split() == sorted(map(str, tmp_path.iterdir())) != []


def test_a_query_reads_only_the_chunks_that_it_needs(store, monkeypatch, command, tmp_path):
    locations = [f"{n:02d}" for n in range(70)]
    with store.transaction(DAILY) as tx:
        tx.write_series("analysis", series(locations, 0, 99, ["rt", "S"]))
        for number in range(3):
            tx.write_issue("forecast/weekly", day(number), forecast(locations))
    store.publish()
    keys, get = [], icechunk.IcechunkStore.get
    monkeypatch.setattr(icechunk.IcechunkStore, "get", lambda *a, **k: keys.append(a[1]) or get(*a, **k))

    def chunks_read(action):
        keys.clear()
        action()
        return {key for key in keys if re.search(r"/(rt|S|cases)/c/", key)}

    assert not chunks_read(store.open)
    rt, cases = store.open()["analysis/rt"], store.open()["forecast/weekly/cases"]
    assert chunks_read(rt.sel(location="40").load) == {f"analysis/rt/c/{n}/1/0" for n in range(4)}
    assert chunks_read(rt.sel(time=str(day(70))).load) == {f"analysis/rt/c/2/{n}/0" for n in range(3)}
    assert chunks_read(cases.sel(origin=str(day(1)), location="69").load) == {"forecast/weekly/cases/c/1/2/0/0"}
    options = ["--variable", "rt", "--location", "01", "--location", "69", "--from", day(98), "--into", tmp_path]
    assert chunks_read(lambda: command("export", store.output, *options)) == {f"analysis/rt/c/3/{n}/0" for n in (0, 2)}
    assert len(chunks_read(lambda: command("status", store.output))) == 3 + 3
