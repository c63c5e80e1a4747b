from datetime import UTC, datetime

import pytest

from epidrift.errors import InputError
from epidrift.project.file import validate
from epidrift.project.schedule import ScheduleSettings


def test_six_in_the_morning_stays_so_when_the_clocks_change():
    schedule = ScheduleSettings(timezone="Europe/Rome")
    times = [schedule.next_time(schedule.daily, datetime(2024, 3, day, 12, tzinfo=UTC)) for day in (29, 30)]
    assert [each.astimezone(UTC).hour for each in times] == [5, 4]


def test_false_turns_a_schedule_off():
    assert validate(ScheduleSettings, {"refit": False}, "p.toml").refit is None


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("daily", "06:00", "five fields"),
        ("daily", True, "five fields"),
        ("refit", "0 25 * * *", "bad hour"),
        ("control", "0 6 30 2 *", "will not do"),
        ("timezone", "rome", 'Did you mean "Europe/Rome"'),
        ("timezone", "Europe/Madird", 'Did you mean "Europe/Madrid"'),
        ("notify", "https://chat.example/hook/secret", "not the name of a Prefect block"),
    ],
)
def test_a_mistake_is_named(key, value, words):
    with pytest.raises(InputError, match=words) as refusal:
        validate(ScheduleSettings, {key: value}, "p.toml")
    assert refusal.value.place == f"p.toml, {key}" and "secret" not in str(refusal.value)
