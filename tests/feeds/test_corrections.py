import numpy as np
import pytest

from epidrift.errors import InputError
from epidrift.models.flags import ReportFlag
from tests.feeds.builders import daily, flagged, read

LEVEL = [100, 120, 90, 110, 105, 70, 60] * 3


@pytest.mark.parametrize(("odd", "flag"), [(-250, ReportFlag.NEGATIVE), (1500, ReportFlag.BACKLOG)])
@pytest.mark.parametrize("kind", ["incidence", "cumulative"])
def test_a_correction_is_kept_and_skipped_or_else_spread(tmp_path, odd, flag, kind):
    counts = [0, *LEVEL, odd, *LEVEL]
    content = daily(np.cumsum(counts) if kind == "cumulative" else counts)
    kept = read(tmp_path, content, kind=kind)
    assert kept.table["value"].tolist() == counts
    assert flagged(kept, ReportFlag.SKIPPED) == flagged(kept, flag) == [22]

    spread = read(tmp_path, content, kind=kind, negatives="spread", backlogs="spread")
    assert spread.table["value"].sum() == sum(counts)
    assert spread.table["value"].between(0, 250).all() and (spread.table["value"] % 1 == 0).all()
    assert spread.table["raw"].equals(kept.table["raw"])
    assert flagged(spread, ReportFlag.ADJUSTED) == list(range(1, 23))


def test_a_negative_count_can_be_refused(tmp_path):
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, daily([4, -1]), negatives="refuse")


def test_a_backlog_can_be_shown_to_the_filter(tmp_path):
    found = read(tmp_path, daily([*LEVEL, 1500]), backlogs="keep")
    assert (flagged(found, ReportFlag.BACKLOG), flagged(found, ReportFlag.SKIPPED)) == ([21], [])


@pytest.mark.parametrize(
    ("counts", "every", "expected"),
    [
        (np.round(2.0 ** np.arange(22)), "day", []),
        ([1, 0, 2, 1, 0, 3, 1, 2, 60], "day", []),
        ([20, 25, 20, 30, 90, 600, 4000], "week", []),
        (LEVEL + [10 * count for count in LEVEL], "day", [21]),
        ([*LEVEL, 2000, *LEVEL[:7], 1500], "day", [21, 29]),
    ],
    ids=["doubling daily", "a cluster", "a weekly surge", "a true jump", "two backlogs"],
)
def test_growth_is_no_backlog(tmp_path, counts, every, expected):
    found = read(tmp_path, daily(counts, 7 if every == "week" else 1), every=every)
    assert flagged(found, ReportFlag.BACKLOG) == expected
