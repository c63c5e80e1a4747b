from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from epidrift import InputError, load_project
from epidrift.assimilation.control import Capacity, Change, StopGrowth
from epidrift.project.control import WEEKDAYS, date_of
from epidrift.project.control_checks import check_controls

THURSDAY = date(2020, 10, 15)
LEVER = "levers.beta = { scale = [0.2, 1] }\n"
SCENARIOS = 'method = "scenarios"\n'
PROJECT = """
feeds.main = { source = "cases.csv", date = "date" }
signals.cases = { feed = "main", column = "cases", kind = "incidence" }
population.size = 1000000
[control.plan]
"""


@pytest.fixture
def load(tmp_path):
    def checked(section):
        (tmp_path / "town.toml").write_text(PROJECT + section)
        project = load_project(tmp_path / "town.toml")
        check_controls(project)
        return project

    return checked


def test_one_lever_is_a_whole_question(load):
    plan = load(LEVER).settings.control["plan"]
    assert (plan.method, plan.probability, plan.baseline) == ("policy", 0.9, "persists")
    assert plan.build_goals("01", 1e6) == [StopGrowth()]


def test_a_locations_own_capacity_comes_before_the_rate(load):
    plan = load(LEVER + 'capacity.cases = { per_100k = 30, locations = { "02" = 7 } }').settings.control["plan"]
    assert plan.build_goals("01", 1e6) == [Capacity("cases", 300)]
    assert plan.build_goals("02", 1e6) == [Capacity("cases", 7)]


def test_changes_are_dated_by_weekday_by_count_or_by_date(load):
    section = """scenarios.staged.beta = [
        { scale = 0.7, from = "Monday", to = "friday" }, { scale = 0.9, from = 12, to = 2020-11-01 }]"""
    settings = load(SCENARIOS + section).settings
    assert settings.control["plan"].build_scenarios(THURSDAY)["staged"] == (
        Change("beta", "scale", 0.7, date(2020, 10, 19), date(2020, 10, 23)),
        Change("beta", "scale", 0.9, date(2020, 10, 27), date(2020, 11, 1)),
    )
    assert '"to":"2020-11-01"' in settings.model_dump_json(by_alias=True)


@given(st.dates(date(2000, 1, 1), date(2100, 1, 1)), st.sampled_from(WEEKDAYS))
def test_a_weekday_is_the_next_one_after_the_origin(origin, weekday):
    found = date_of(weekday, origin)
    assert 1 <= (found - origin).days <= 7
    assert WEEKDAYS[found.weekday()] == weekday


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("", "no lever"),
        (LEVER + "probabilty = 0.9", 'Did you mean "probability"'),
        (LEVER + "probability = 90", "less than 1"),
        (LEVER + "stop_growth = false", "no goal"),
        (LEVER + "capacity.case = 5", 'Did you mean "cases"'),
        (LEVER + "capacity.cases = 5\nwithin = 3", "belong to stop_growth"),
        (LEVER + 'start = "mondy"', "a weekday such as"),
        (LEVER + "origin = 2020-03-01", "only a refit"),
        (LEVER + 'refit = "stages"', r"no \[refit.stages\]"),
        (LEVER + "travel.theta_e = 0.1", 'Did you mean "theta_E"'),
        (LEVER + "scenarios.cut.beta = { scale = 0.7 }", '"policy" has no scenarios'),
        ("levers.bta = { scale = [0.2, 1] }", 'Did you mean "beta"'),
        ("levers.beta = { scale = [1, 0.2] }", "lower one first"),
        ("levers.beta = { set = [0, 1] }", "costs nothing"),
        ("levers.beta = { scale = [0, 1], add = [0, 1] }", "one of scale, add and set"),
        (SCENARIOS + "scenarios.cut.beta = 0.7", "Write a table"),
        (SCENARIOS + "scenarios.cut.beta = { scale = -0.3 }", "greater than or equal to 0"),
        (SCENARIOS + "scenarios.nothing.beta = { scale = 0.7 }", "always included"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_its_fix(load, section, words):
    with pytest.raises(InputError, match=words) as refusal:
        load(section)
    assert refusal.value.place.startswith("town.toml, control.plan")
