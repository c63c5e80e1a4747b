import numpy as np
import pytest

from epidrift.errors import InputError
from tests.feeds.builders import daily, read

WAVE = np.random.default_rng(1).poisson(5 + 200 * np.exp(-(((np.arange(60) - 30) / 12) ** 2)))


@pytest.mark.parametrize(
    ("content", "settings", "fix"),
    [
        (daily(np.cumsum(WAVE)), {}, 'kind = "cumulative"'),
        (daily(WAVE), {"kind": "cumulative"}, 'kind = "incidence"'),
        (daily(WAVE, step=7), {}, 'every = "week"'),
        (daily(WAVE), {"population": {"size": 150}}, "above its population of 150"),
    ],
    ids=["cumulative as incidence", "incidence as cumulative", "weekly as daily", "above the population"],
)
def test_numbers_that_contradict_the_project_are_refused(tmp_path, content, settings, fix):
    with pytest.raises(InputError, match=fix):
        read(tmp_path, content, **settings)
    assert read(tmp_path, content, verify=False, **settings).table["raw"].size > 50


def test_daily_counts_declared_as_weekly_are_refused(tmp_path):
    with pytest.raises(InputError, match="week_ends"):
        read(tmp_path, daily(WAVE), every="week")


@pytest.mark.parametrize("counts", [np.round(1000 * 1.03 ** np.arange(60)), np.arange(10, 70), np.cumsum(WAVE[:12])])
def test_what_may_be_mere_growth_gets_a_note(tmp_path, counts):
    assert 'kind = "cumulative"' in read(tmp_path, daily(counts)).notes[0]


def test_a_right_declaration_passes_in_silence(tmp_path):
    assert read(tmp_path, daily(WAVE)).notes == ()
    assert read(tmp_path, daily(np.cumsum(WAVE)), kind="cumulative").notes == ()


@pytest.mark.parametrize("carried", [False, True])
@pytest.mark.parametrize(
    "left_out",
    [
        *([weekday + 21 * n for n in (1, 2, 3)] for weekday in range(7)),
        [day for day in range(84) if day % 7 > 4],
        [day for day in range(84) if day % 21 in (12, 13)],
    ],
    ids=["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun", "every weekend", "some weekends"],
)
def test_a_weekday_pattern_is_not_taken_for_days_carried_over_gaps_nor_hides_them(tmp_path, left_out, carried):
    counts = [round(1000 * 1.02**day * (1.3, 1.3, 1.2, 1.2, 1.1, 0.6, 0.4)[day % 7]) for day in range(85)]
    for day in left_out:
        counts[day + 1] += counts[day] * carried
        counts[day] = None
    assert any('gaps = "carried"' in note for note in read(tmp_path, daily(counts)).notes) == carried
