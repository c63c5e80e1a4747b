"""Strata, contacts, flows and totals, as they are read."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epidrift import InputError, load_project
from epidrift.feeds import SeriesSettings
from epidrift.feeds.structure.ages import shares_within, spans_of
from epidrift.feeds.sums import summed

DAYS = pd.date_range("2024-01-01", periods=12)
SIZES = {"0-9": 1000, "10-19": 3000, "20-64": 5000, "65+": 1000}
MATRIX = ",0-19,20+\n0-19,6,3\n20+,2,5\n"
AGES = """
feeds.main = { source = "feed.csv", location = "place", stratum = "age" }
signals.cases.column = "cases"
signals.deaths.column = "deaths"
population = { source = "people.csv", location = "place", stratum = "age", column = "people" }
strata.contacts = "contacts.csv"
"""
PLACES = """
feeds.main = { source = "feed.csv", location = "place", label = "name", where.age = "all" }
signals.cases.column = "cases"
population.size = { "01" = 10000, "02" = 20000, "03" = 30000 }
"""
FLOWS = "from,to,people\n01,02,500\n2,3,40\n"


def project(folder, text, *overrides, **files):
    rows = [
        (f"{day:%F}", place, f"Town {place}", age, cases * int(place) + at, 1 if age == "all" else "")
        for at, day in enumerate(DAYS)
        for place in ("01", "02", "03")
        for age, cases in {"0-19": 10, "20-64": 20, "65 and over": 5, "all": 40}.items()
    ]
    texts = {
        "feed": pd.DataFrame(rows, columns=["date", "place", "name", "age", "cases", "deaths"]).to_csv(index=False),
        "people": "place,age,people\n"
        + "".join(f"{p},{a},{n}\n" for p in "12" for a, n in SIZES.items())
        + "3,total,20000\n",
        "contacts": MATRIX,
        "flows": FLOWS,
    }
    for name, content in (texts | files).items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "p.toml").write_text(text)
    return load_project(folder / "p.toml", overrides)


def read(*given, **files):
    made = project(*given, **files)
    made.validate(known := made.read().as_of(None))
    return made, known, made.totals(known)


def test_signals_come_by_stratum_by_band_or_in_total(tmp_path):
    made, known, _ = read(tmp_path, AGES)
    assert known.series == ["cases", "cases[0-19]", "cases[20-64]", "cases[65+]", "deaths"]
    assert known.strata.sizes("03").tolist() == [2000, 6000, 10000, 2000] and known.strata.bands == {"0-19": (0, 1)}
    tracker = made.trackers(known)["01"]
    used = [
        each.key for each, own in zip(tracker.system.signals, tracker.evidence.reports[-1], strict=True) if own >= 0
    ]
    assert used == ["deaths", "cases[20-64]", "cases[65+]", "cases[0-19]"]


def test_without_a_row_for_everyone_the_strata_are_added_up(tmp_path):
    table = read(tmp_path, AGES, "feeds.main.exclude.age=all", "signals.deaths.column=cases")[1].table
    assert table.query("location == '02' and signal == 'cases'")["value"].tolist() == [70 + 3 * at for at in range(12)]


def test_a_matrix_in_other_bands_keeps_every_contact(tmp_path):
    _, known, _ = read(tmp_path, AGES)
    np.testing.assert_allclose(
        known.strata.contacts("01")["all"][[0, 3]], [[1.5, 4.5, 2.5, 0.5], [0.5, 1.5, 25 / 6, 5 / 6]]
    )
    assert "each way" not in " ".join(known.notes)
    _, known, _ = read(tmp_path, AGES, contacts=",0-19,20+\n0-19,6,2\n20+,3,5\n")
    events = known.strata.sizes("01")[:, None] * known.strata.contacts("01")["all"]
    np.testing.assert_allclose(events, events.T)
    assert "better transposed" in " ".join(known.notes)


@pytest.mark.parametrize(
    ("matrix", "settings"),
    [
        ("age;20+;0-19\r\n0-19;3,0;6\r\n20+;5;2,0\r\n".encode("utf-16"), ()),
        ("0-19\t20+\n0-19\t6\t3\n20+\t2\t5\n\n", ()),
        ("sep=;\nContacts a day;;\n;;\nage;0-19;20+\n0-19;6;3\n20+;2;5\n", ()),
        ("20+,0-19,age\n3,6,0-19\n5,2,20+\n", ()),
        ("6,3\n2,5\n", ('strata.contact_bands=["under 20", "20+"]',)),
    ],
)
def test_a_matrix_may_be_saved_in_other_ways(tmp_path, matrix, settings):
    clean = read(tmp_path, AGES)[1].strata.contacts("01")["all"]
    np.testing.assert_allclose(read(tmp_path, AGES, *settings, contacts=matrix)[1].strata.contacts("01")["all"], clean)


@pytest.mark.parametrize(
    ("settings", "files", "message"),
    [
        ((), {"contacts": ",0-19,20+\n0-19,6,3\n20+,2\n"}, "contacts.csv, line 3: the matrix is not square"),
        ((), {"contacts": MATRIX + "65+,1,1\n"}, "not square: it has 3 rows"),
        ((), {"contacts": MATRIX.replace("2,5", "-2,5")}, 'line 3: under "0-19", "-2" is negative'),
        ((), {"contacts": ",young,old\nyoung,6,3\nold,2,5\n"}, "are not those of the strata"),
        ((), {"contacts": ",0-19,20+\n0-17,6,3\n20+,2,5\n"}, "are not those down"),
        ((), {"contacts": "6,3\n2,5\n"}, "strata.contact_bands"),
        (('feeds.main.rename."0-19"=0-14',), {}, 'feed.csv, line 2: "0-14" is none of the strata'),
        ((), {"feed": "date,place,name,age,cases,deaths\n"}, "feed.csv"),
        ((), {"feed": "date,place,name,age,cases,deaths\n2024-01-01,01,A,0-19,,\n"}, "cases"),
        (("filter.method=kalman",), {}, "cannot follow strata"),
        (("parameters.omega.by_stratum.0-19=0.1",), {}, 'no value for "20-64"'),
        (("parameters.beta.relative.old=2",), {}, 'no stratum "old"'),
        (("signals.cases.dispersion={value=5, stratum_sd=1}",), {}, "cannot differ"),
        (('strata.moves.jab={from="66+", to="jabbed", rate=0.1}',), {}, 'Did you mean "65\\+"'),
        (("strata.scale.school=0.5",), {}, "no such layer"),
        (("travel.source=flows.csv",), {}, "cannot be combined with strata"),
    ],
)
def test_bad_strata_are_refused(tmp_path, settings, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, AGES, *settings, **files)


def test_the_vaccinated_mix_and_are_reported_like_their_age(tmp_path):
    made, known, _ = read(
        tmp_path,
        AGES,
        'strata.moves.jab={from="65+", to="65+ jabbed", rate=0.1}',
        'parameters.beta.relative."65+ jabbed"=0.3',
    )
    system = made.system_at(known, "01")
    assert system.strata.names[3:] == ("65+ other", "65+ jabbed") and system.bands["65+"] == (3, 4)
    assert system.strata.layers["all"][3] == system.strata.layers["all"][4] and system.strata.shares[4] == 0


@given(st.sets(st.integers(1, 85), min_size=1, max_size=8), st.sets(st.integers(1, 85), min_size=1, max_size=8))
def test_regrouping_loses_no_one(edges, others):
    def banded(edges):
        starts = [0, *sorted(edges)]
        return spans_of([*(f"{a}-{b - 1}" for a, b in zip(starts, starts[1:], strict=False)), f"{starts[-1]}+"])  # noqa: RUF007

    assert [low for low, _ in banded(edges)] == [0, *sorted(edges)]
    np.testing.assert_allclose(shares_within(banded(edges), banded(others)).sum(axis=1), 1)


def test_flows_hold_from_their_date_and_later_ones_are_not_known(tmp_path):
    flows = "date;from;to;people\n01.01.2024;01;02;1.500\n01.01.2024;01;01;7\n13.01.2024;02;03;40\n"
    readings = project(tmp_path, PLACES, "travel.source=flows.csv", flows=flows).read()
    assert [each.sum() for each in readings.as_of(None).travel.people] == [1500, 40]
    assert len(readings.as_of(date(2024, 1, 12)).travel.people) == 1


def test_gravity_shares_those_who_leave_by_size_over_squared_distance(tmp_path):
    keys = 'travel={source="flows.csv", location="code", latitude="lat", longitude="lon"}'
    people = read(tmp_path, PLACES, keys, flows="code,lat,lon\n01,0,0\n02,0,1\n03,0,-3\n99,5,5\n")[1].travel.people[0]
    pulls = np.array([0, 20_000, 30_000 / 9])
    np.testing.assert_allclose(people.toarray()[0], 1000 * pulls / pulls.sum())


@pytest.mark.parametrize(
    ("setting", "flows", "message"),
    [
        ("seed=1", FLOWS + "03,04,5\n", 'line 4: "04" is not a location'),
        ("seed=1", FLOWS + "01,03,9600\n", 'line 4: with this row, 10,100 people leave "01"'),
        ("seed=1", FLOWS + "01,03,-5\n", "line 4: the number of people is negative"),
        ("seed=1", FLOWS + "01,02,5\n", "line 4: the flow from .* is given twice"),
        ("filter.method=particle", FLOWS, "can be localised"),
        ("travel.latitude=lat", FLOWS, "needs three columns"),
        ('totals.North=["01", "4"]', FLOWS, 'totals.North: "4" is not a location'),
        ('totals.North=["01", "Town 02"]', FLOWS, 'Use its code, "02"'),
        ('totals.North=["01", "01"]', FLOWS, "counted twice"),
        ("totals.03=all", FLOWS, "totals.03: the feeds have a location of this name"),
        ('totals."Town 03"=all', FLOWS, '"03" = { parts = ..., reported = true }'),
        ("totals.All.reported=true", FLOWS, "no location of this name"),
        ("signals.cases.thresholds.04=[5]", FLOWS, '"04" is not a location'),
        ("signals.cases.thresholds=[-5]", FLOWS, "signals.cases.thresholds"),
        ("feeds.main.stratum=age", FLOWS, "sizes of the strata are not known"),
    ],
)
def test_bad_travel_totals_and_thresholds_are_refused(tmp_path, setting, flows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PLACES, "travel.source=flows.csv", setting, flows=flows)


def test_totals_may_nest_and_weigh_rates_by_population(tmp_path):
    totals = read(
        tmp_path,
        PLACES,
        'totals.North=["01", "02"]',
        'totals.All=["North", "03"]',
        "signals.cases.unit=per_100k",
        "signals.cases.verify=false",
    )[2]
    first = totals.shown.table.groupby("location")["value"].first()
    assert first[["North", "All"]].tolist() == pytest.approx([(40 + 2 * 80) / 3, (40 + 2 * 80 + 3 * 120) / 6])
    assert totals.shown.locations.at["All", "population"] == 60_000


def test_a_row_that_is_not_the_sum_of_its_parts_is_left_alone(tmp_path):
    assert read(tmp_path, PLACES, "totals.03.reported=true")[2].own_rows == {"03"}
    totals = read(tmp_path, PLACES, "totals.01.reported=true")[2]
    assert not totals.by_name and "a location of its own until they agree" in totals.warnings[0]


@given(st.lists(st.sets(st.integers(1, 19)), min_size=2, max_size=4), st.sets(st.integers(0, 5), max_size=2))
def test_a_sum_covers_just_the_days_that_all_parts_cover(cuts, lost):
    """Part k has k + 1 events every day, in intervals of its own. The first part has lost some."""
    rows = [
        (str(k), DAYS[0] + pd.Timedelta(low, "D"), DAYS[0] + pd.Timedelta(high - 1, "D"), (k + 1.0) * (high - low), 0)
        for k, own in enumerate(cuts)
        for n, (low, high) in enumerate(zip([0, *sorted(own)], [*sorted(own), 20], strict=True))
        if k or n not in lost
    ]
    table = pd.DataFrame(rows, columns=["part", "start", "end", "value", "flags"])
    found = summed(table, "part", pd.Series(1.0, [*map(str, range(len(cuts)))]), SeriesSettings())
    days = (found["end"] - found["start"]).dt.days + 1
    assert (found["value"] == days * len(cuts) * (len(cuts) + 1) / 2).all()
    assert (days.sum() == 20) == (min(lost, default=99) > len(cuts[0]))
