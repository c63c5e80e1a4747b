"""Properties of the whole reader."""

import csv
import datetime as dt
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epidrift.errors import InputError
from epidrift.feeds import FeedSettings, InputSettings, PopulationSettings, SeriesSettings, read_feeds
from tests.feeds.builders import CLEAN, daily, day, read, readings, rows

PLACES = ["01", "NA", "Korea, South", "Cádiz", 'The "Rock"', "a;b|c", "Valle d'Aosta", "007", "null"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%dT23:30:00-08:00"]


@st.composite
def tables(draw):
    """{(place, day): count} over at least 14 days, so that some day of the month is past the 12th."""
    places = draw(st.lists(st.sampled_from(PLACES), min_size=1, max_size=3, unique=True))
    first = draw(st.dates(dt.date(1975, 1, 1), dt.date(2024, 1, 1)))
    days = [first + dt.timedelta(offset) for offset in range(draw(st.integers(14, 20)))]
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    counts = {(place, date): int(10 ** random.uniform(-0.3, 5)) for place in places for date in days}
    return counts | {(places[0], first): 1_234_567}


def as_text(draw, header, body):
    delimiter, ending = draw(st.sampled_from(",;\t|")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    if draw(st.booleans()):
        header, body = ["", *header], [[number, *row] for number, row in enumerate(body)]
    above = draw(st.sampled_from([[], [["Cases by place, 2020"], []], [["Source", "Ministry"], [""] * len(header)]]))
    below = draw(st.sampled_from([[], [[], ["Note: counts are provisional; see page 2"]]]))
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([*above, header, *body, *below])
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@settings(max_examples=150)
@given(tables(), st.data())
def test_one_table_in_many_forms_reads_the_same(tmp_path_factory, table, data):
    draw = data.draw
    style, group = draw(st.sampled_from([*DATES, "excel"])), draw(st.sampled_from(["", ",", ".", " ", "'"]))
    layout = draw(st.sampled_from(["long", "wide"]))
    places, days = (list(dict.fromkeys(key[part] for key in table)) for part in (0, 1))
    dates = {d: str((d - dt.date(1899, 12, 30)).days) if style == "excel" else d.strftime(style) for d in days}
    cells = {key: f"{count:,}".replace(",", group) for key, count in table.items()}
    if layout == "wide":
        header, body = ["place", *dates.values()], [[place, *(cells[place, d] for d in days)] for place in places]
    else:
        header = draw(st.sampled_from([["date", "place", "cases"], [" Date", "PLACE ", "Cases"]]))
        body = draw(st.permutations([[dates[d], place, cell] for (place, d), cell in cells.items()]))
    records = [dict(zip(header, row, strict=True)) for row in body]
    match draw(st.sampled_from(["text", "text", "text", "json", "parquet"])):
        case "text":
            content = as_text(draw, header, body)
        case "json":
            content = json.dumps(records).encode()
        case "parquet":
            content = pd.DataFrame(records).to_parquet()
    content = gzip.compress(content) if draw(st.booleans()) else content

    found = read(tmp_path_factory.mktemp("form"), content, layout=layout, location="place", zeros="data")
    assert rows(found) == sorted((place, str(d), str(d), count) for (place, d), count in table.items())


REPORTS = st.lists(st.sampled_from([None, "", 0, 0, 0, -40, 3, 80, 120, 100, 90, 5000]), min_size=20, max_size=60)
MEANINGS = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["incidence", "cumulative", "prevalence"]),
        "gaps": st.sampled_from(["missing", "carried", "zero"]),
        "zeros": st.sampled_from(["auto", "data", "carried"]),
        "trickle": st.sampled_from([0, 0.05]),
        "negatives": st.sampled_from(["skip", "spread"]),
        "backlogs": st.sampled_from(["skip", "spread"]),
    }
)


def two_places(counts, kind):
    if kind == "cumulative":
        totals = np.cumsum([count or 0 for count in counts])
        counts = [count if count in (None, "") else total for count, total in zip(counts, totals, strict=True)]
    lines = [f"{day(n)},a,{v}\n{day(n + 9)},b,{v}\n" for n, v in enumerate([0, *counts]) if v is not None]
    return sorted("".join(lines).splitlines(keepends=True))


@given(REPORTS, MEANINGS, st.booleans(), st.integers(0, 70))
def test_as_of_equals_a_feed_cut_on_that_day(tmp_path_factory, counts, meaning, weekly, cut):
    folder, lines = tmp_path_factory.mktemp("cut"), two_places(counts, meaning["kind"])
    options = {"location": "place", "verify": False} | meaning
    options |= {"every": "week", "week_ends": "friday"} if weekly else {}
    then = readings(folder, "date,place,cases\n" + "".join(lines), **options).as_of(day(cut))
    known = read(folder, "date,place,cases\n" + "".join(x for x in lines if x[:10] <= str(day(cut))), **options)
    pd.testing.assert_frame_equal(then.table, known.table)
    pd.testing.assert_frame_equal(then.locations, known.locations)


@settings(max_examples=80)
@given(REPORTS, MEANINGS, st.integers(0, 70))
def test_totals_are_conserved_and_by_default_the_past_stands(tmp_path_factory, counts, meaning, cut):
    folder, kind = tmp_path_factory.mktemp("total"), meaning["kind"]
    content = "date,place,cases\n" + "".join(two_places(counts, kind))
    table = read(folder, content, location="place", verify=False, **meaning).table
    for _, series in table.groupby("location"):
        assert series["value"].sum() == sum(count or 0 for count in counts)
        assert (series["start"] <= series["end"]).all()
        assert (series["start"].to_numpy()[1:] > series["end"].to_numpy()[:-1]).all()

    default = readings(folder, content, location="place", verify=False, kind=kind)
    whole = default.as_of(None).table
    past = whole[whole["end"] <= pd.Timestamp(day(cut))].reset_index(drop=True)
    pd.testing.assert_frame_equal(default.as_of(day(cut)).table, past)


@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.integers(0, 30), st.text('019,;"\n-/.<a {[é\0', max_size=6))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, at, lost, added):
    try:
        found = read(tmp_path_factory.mktemp("damage"), CLEAN[:at] + added + CLEAN[at + lost :], location="place")
    except InputError as error:
        assert error.place and error.fix
    else:
        assert np.isfinite(found.table["value"]).all() and len(found.table)


@pytest.fixture
def read_project(tmp_path):
    (tmp_path / "cases.csv").write_text(CLEAN)
    (tmp_path / "deaths.csv").write_text("day;code;name;dead\n14/03/2021;01;Piemonte;2\n")
    (tmp_path / "travel.csv").write_text(daily([7] * 20))
    feeds = {
        "cases": FeedSettings(source="cases.csv", location="place"),
        "deaths": FeedSettings(source="deaths.csv", date="day", location="code", label="name"),
        "travel": FeedSettings(source="travel.csv"),
    }
    return lambda signals, inputs=None: read_feeds(feeds, signals, PopulationSettings(size=1e6), inputs, base=tmp_path)


def test_several_feeds_make_one_table(read_project):
    signals = {
        "dead": SeriesSettings(feed="deaths", column="dead"),
        "cases": SeriesSettings(feed="cases", column="cases"),
    }
    whole = read_project(signals, {"arrivals": InputSettings(feed="travel", column="cases")})
    found = whole.as_of(day(13))
    assert found.table["signal"].tolist() == ["cases", "cases", "dead", "cases", "cases"]
    assert found.locations["label"].to_dict() == {"01": "Piemonte", "NA": "NA"}
    assert found.inputs.groupby("location")["value"].sum().to_dict() == {"01": 14 * 7, "NA": 14 * 7}
    assert 'signals.dead: no reports for "NA".' in found.notes
    assert whole.as_of(day(0)).table.empty


def test_a_signal_must_say_which_of_several_feeds_it_reads(read_project):
    with pytest.raises(InputError, match=r"signals\.cases\.feed"):
        read_project({"cases": SeriesSettings(column="cases")})
