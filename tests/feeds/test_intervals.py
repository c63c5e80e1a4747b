"""Missing, zero and "added to the next report"."""

import numpy as np

from epidrift.models.flags import ReportFlag
from tests.feeds.builders import daily, day, flagged, read, spans

WORKING_WEEKS = [300, 110, 90, 100, 105, 0, 0] * 4


def test_a_gap_is_missing_unless_the_project_says_otherwise(tmp_path):
    content = daily([5, 0, None, "", 9])
    assert spans(read(tmp_path, content)) == [(0, 0, 5), (1, 1, 0), (4, 4, 9)]
    assert spans(read(tmp_path, content, gaps="carried")) == [(0, 0, 5), (1, 1, 0), (2, 4, 9)]
    assert spans(read(tmp_path, content, blanks="zero")) == [(0, 0, 5), (1, 1, 0), (3, 3, 0), (4, 4, 9)]
    assert read(tmp_path, content, gaps="zero").table["value"].tolist() == [5, 0, 0, 0, 9]
    assert spans(read(tmp_path, content, zeros="missing")) == [(0, 0, 5), (4, 4, 9)]
    assert spans(read(tmp_path, daily([0, 5, 0, 0, 9, 0]), zeros="carried")) == [(0, 0, 0), (1, 1, 5), (2, 4, 9)]


def test_gaps_that_look_carried_are_pointed_out(tmp_path):
    assert 'gaps = "carried"' in read(tmp_path, daily([n or None for n in WORKING_WEEKS])).notes[0]
    assert "carried" not in str(read(tmp_path, daily([100, 110, 90, 100, 105, None, None] * 4)).notes)


def test_a_cumulative_series_is_differenced_across_gaps(tmp_path):
    found = read(tmp_path, daily([500, 510, None, "", 540, 540]), kind="cumulative")
    assert spans(found) == [(0, 0, 500), (1, 1, 10), (2, 4, 30), (5, 5, 0)]
    assert found.table["raw"].tolist() == [500, 510, 540, 540]
    assert flagged(found, ReportFlag.SKIPPED) == [0]
    assert not flagged(read(tmp_path, daily([1, 3]), kind="cumulative"), ReportFlag.SKIPPED)
    held = read(tmp_path, daily(["", 4, "", 9]), kind="cumulative", blanks="zero")
    assert held.table["value"].tolist() == [0, 4, 0, 5]


def test_a_window_is_cut_after_differencing(tmp_path):
    found = read(tmp_path, daily([500, 510, 530, 560, 600]), kind="cumulative", start=day(2), end=day(3))
    assert spans(found) == [(2, 2, 20), (3, 3, 30)]


def test_weekend_zeros_join_the_next_report_once_they_are_a_habit(tmp_path):
    found = read(tmp_path, daily(WORKING_WEEKS))
    assert [span for span in spans(found) if span[2] in (0, 300)][1:] == [
        *[(5, 5, 0), (6, 6, 0), (7, 7, 300)],
        *[(12, 14, 300), (19, 21, 300)],
    ]
    assert len(read(tmp_path, daily(WORKING_WEEKS), zeros="data").table) == 28


def test_a_total_that_stands_still_never_reaches_the_filter_as_zero(tmp_path):
    table = read(tmp_path, daily(np.cumsum(WORKING_WEEKS)), kind="cumulative").table
    used = table[(table["flags"] & ReportFlag.SKIPPED.value) == 0]
    assert (used["value"] / ((used["end"] - used["start"]).dt.days + 1)).between(90, 110).all()
    assert table["value"].sum() == sum(WORKING_WEEKS)


def test_zeros_by_chance_and_the_end_of_an_outbreak_are_data(tmp_path):
    random = np.random.default_rng(1)
    for counts in (
        random.negative_binomial(2, 0.4, 700),
        random.poisson(300 * 0.85 ** np.arange(90)),
        [90] * 9 + [0] * 9,
    ):
        found = read(tmp_path, daily(counts))
        assert spans(found) == [(offset, offset, count) for offset, count in enumerate(counts)]
        assert not found.table["flags"].any()


def test_zeros_that_outlast_any_holiday_become_data_again(tmp_path):
    assert spans(read(tmp_path, daily(WORKING_WEEKS + [0] * 28)))[-2:] == [(26, 54, 0), (55, 55, 0)]


def test_a_trickle_between_weekly_reports_can_join_them(tmp_path):
    counts = [1000] * 14 + [3, 0, 2, 1, 4, 2, 7000] * 5 + [5]
    assert "trickle = 0.2" in str(read(tmp_path, daily(counts)).notes)
    found = read(tmp_path, daily(counts), trickle=0.2)
    assert spans(found)[-3:] == [(35, 41, 7012), (42, 48, 7012), (49, 49, 5)]
    assert flagged(found, ReportFlag.SKIPPED)[-1] == 49
    assert found.table["value"].sum() == sum(counts)


def test_a_move_from_daily_to_weekly_reports(tmp_path):
    week = [None] * 6
    content = daily([10, 12, 9, 11, 10, 8, 10, *week, 68, *week, 20, *week, None, *week, 15])
    assert spans(read(tmp_path, content))[-3:] == [(7, 13, 68), (14, 20, 20), (28, 34, 15)]
    assert spans(read(tmp_path, content, turns_weekly="never"))[-3:] == [(13, 13, 68), (20, 20, 20), (34, 34, 15)]
    assert spans(read(tmp_path, content, turns_weekly=day(14)))[-3:-1] == [(13, 13, 68), (14, 20, 20)]
    assert spans(read(tmp_path, daily([10, 12, 9, *week, 11, 10])))[-2] == (9, 9, 11)


def test_weeks_do_not_overlap_when_the_day_of_reporting_moves(tmp_path):
    found = read(tmp_path, f"date,cases\n{day(6)},5\n{day(13)},6\n{day(18)},4\n{day(25)},7\n", every="week")
    assert spans(found) == [(0, 6, 5), (7, 13, 6), (14, 18, 4), (19, 25, 7)]
    assert flagged(found, ReportFlag.PARTIAL) == [18]
