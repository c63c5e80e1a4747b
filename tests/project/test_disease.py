"""`[disease]`, the prior on Rt, the choice of filter, and what is said of them."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from epidrift import LEVELS, Delay, Evidence, Fixed, InputError, Stream, Tracker, forecast, load_project
from epidrift.models.language.diseases import DISEASES
from epidrift.project.basis import basis, cautions

FIRST = date(2024, 1, 1)
BASE = """\
[feeds.main]
source = "cases.csv"
[signals.cases]
column = "cases"
[population]
size = 1e9
"""
FIVE_DAYS = "disease.generation_time={ mean = 5, sd = 2.5 }"


@pytest.fixture
def load(tmp_path):
    def load(*overrides):
        (tmp_path / "p.toml").write_text(BASE)
        project = load_project(tmp_path / "p.toml", overrides)
        project.validate()
        return project

    return load


def tracker(project, reports):
    return Tracker(project.system(1e9), project.method, Evidence.from_array(FIRST, reports), Stream(1), project.lag)


def steady(rt, days=60):
    """Exact growth, for a gamma generation time of 5 ± 2.5 days."""
    return np.rint(1000 * np.exp((rt**0.25 - 1) / 1.25 * np.arange(days)))


@pytest.mark.parametrize("name", DISEASES)
def test_every_preset_gives_its_generation_time(load, name):
    project, wanted = load(f"disease.name={name}"), DISEASES[name].generation_time
    assert project.generation_time == pytest.approx((wanted.mean, wanted.sd), rel=0.12)
    assert f"the preset for {name}" in basis(project)


def test_measures_sets_what_is_not_written(load):
    given, outcome = ("disease.name=flu", "signals.cases.measures=deaths"), DISEASES["influenza"].outcomes["deaths"]
    (signal,) = load(*given).system(1e6).signals
    assert (signal.observes, signal.ascertainment) == (("infection",), Fixed(outcome.share))
    assert signal.delay == Delay(outcome.delay.mean, outcome.delay.sd)
    (signal,) = load(*given, "signals.cases.delay=2", "signals.cases.ascertainment=0.1").system(1e6).signals
    assert (signal.delay, signal.ascertainment) == (2, Fixed(0.1))


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ((FIVE_DAYS, "parameters.gamma=0.2"), "Drop kappa and gamma"),
        (("disease.name=measles", "parameters.kappa=0.2"), "drop disease.name"),
        (("disease.name=plague",), "Choose from: influenza"),
        ((FIVE_DAYS, "model.name=sir"), "rates of model sir"),
        (("signals.cases.measures=visits",), "needs a preset"),
        (("disease.name=mumps", "signals.cases.measures=deaths"), "has no deaths"),
        (("disease.rt=lognormal(2, 0.3)", "parameters.beta=0.3"), "of its own"),
        (('disease.generation_time={ mean = "normal(5, 3)", sd = 2 }',), "reaches below 0"),
    ],
)
def test_a_contradiction_is_refused_with_its_fix(load, overrides, said):
    with pytest.raises(InputError, match=said):
        load(*overrides)


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        (("parameters.beta.prior=lognormal(0.3, 0.5)",), "cannot follow a change"),
        (("parameters.beta.half_life=21",), "pulls the estimates"),
        (("disease.name=measles", "filter.lag=7"), "mostly its prior"),
        (("disease.name=measles", "model.name=sirs"), "not the preset"),
        (("disease.generation_time={ mean = 20, sd = 1 }",), "no narrower"),
    ],
)
def test_a_setting_that_would_mislead_is_warned_of(load, overrides, said):
    (caution,) = cautions(load(*overrides))
    assert said in caution


def test_the_default_generation_time_and_filter_are_stated(load):
    assert "7.0 ± 4.8 days (the default" in basis(load()) and '"hybrid", chosen by default' in basis(load())
    assert cautions(load()) == []


@pytest.mark.parametrize("setting", ["filter.relaxation=0.5", "filter.blocks=2", "parameters.beta.drift=0.05"])
def test_a_setting_that_needs_the_enkf_gets_it(load, setting):
    assert load(setting).filter_settings.method == "enkf"


def test_the_lag_follows_the_disease_and_the_reports(load):
    assert load("disease.name=flu").lag < 30 < load("disease.name=measles").lag
    assert load("signals.cases.every=month").lag >= 62


@pytest.mark.parametrize("method", ["hybrid", "enkf"])
def test_with_no_reports_the_posterior_of_rt_is_its_prior(load, method):
    project = load(FIVE_DAYS, "disease.rt=lognormal(0.8, 0.3)", f"filter.method={method}", "filter.members=2000")
    bands = tracker(project, np.full(120, np.nan)).track().quantiles_of("rt")
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    for day in (0, 30, 119):
        reached = stats.lognorm(0.3, scale=0.8).cdf(bands[day, [LEVELS.index(level) for level in levels]])
        assert (np.abs(reached - levels) < 4 * np.sqrt(levels * (1 - levels) / 2000)).all()


@pytest.mark.parametrize("method", ["hybrid", "enkf"])
@pytest.mark.parametrize("rt", [1.3, 0.8])
def test_reversion_leaves_the_estimate_alone_and_bends_the_forecast(load, rt, method):
    following = tracker(load(FIVE_DAYS, "signals.cases.delay=5", f"filter.method={method}"), steady(rt))
    track, last = following.track(), following.evidence.last
    assert track.quantiles_of("rt")[-20:, LEVELS.index(0.5)].mean() == pytest.approx(rt, abs=0.02)
    system = following.system_on(last)
    members = following.method.ensemble(system, track.states[last])
    ahead = np.median(forecast(system, members, following.evidence.future(28), [1], Stream(2)).daily[-1, -1])
    assert 0 < np.log(ahead) / np.log(rt) < 0.5


def test_an_uncertain_generation_time_widens_rt_and_not_growth(load):
    def widths(mean):
        track = tracker(load(f"disease.generation_time={{ mean = {mean}, sd = 2.5 }}"), steady(1.5, 40)).track()
        return [np.ptp(track.quantiles_of(name, True)[20, [2, -3]]) for name in ("rt", "growth_rate")]

    (rt, growth), (uncertain_rt, uncertain_growth) = widths(5), widths('"lognormal(5, 0.25)"')
    assert uncertain_rt > 3 * rt and uncertain_growth == pytest.approx(growth)


def test_a_learned_drift_resumes_bit_for_bit(load):
    reports = np.random.default_rng(1).poisson(np.append(steady(1.5, 25), steady(0.6, 25) * 9) / 100)
    following = tracker(load(FIVE_DAYS, "filter.members=100"), reports)
    day = FIRST + timedelta(20)
    whole = following.track(keep=[day])
    rest = replace(following).track(day, {name: rows.copy() for name, rows in whole.states[day].items()})
    assert np.array_equal(rest.filtered, whole.filtered[21:]) and np.array_equal(rest.smoothed, whole.smoothed[21:])


@pytest.mark.parametrize("every", ["day", "week"])
def test_imported_cases_infect_but_are_not_local_transmission(load, tmp_path, every):
    """Fifty imports a day at an Rt of 0.5 keep up fifty local cases a day, which alone would look like an Rt of 1."""
    step = {"day": 1, "week": 7}[every]
    cases = np.random.default_rng(1).poisson(50 * step, (2, 140 // step))
    dates = pd.date_range("2024-01-07", periods=140 // step, freq=f"{step}D")
    pd.DataFrame({"date": dates, "cases": cases[0], "abroad": cases[1]}).to_csv(tmp_path / "cases.csv", index=False)

    def rt(*overrides):
        project = load(FIVE_DAYS, f"signals.cases.every={every}", "filter.members=200", *overrides)
        (following,) = project.trackers(project.read().as_of(None)).values()
        return following.track().quantiles_of("rt", True)[40:-10, LEVELS.index(0.5)].mean()

    assert (rt(), rt("inputs.imports.column=abroad")) == pytest.approx((1.0, 0.5), abs=0.03)


def test_a_model_may_have_its_own_use_for_an_input_named_imports(load):
    own = 'model.transitions.arrival={ to = "I", rate = "2 * imports" }'
    model = load("inputs.imports.column=abroad", own).system(1e6).model
    assert "importation" not in [each.name for each in model.transitions] and "unseen_imports" in model.parameters
