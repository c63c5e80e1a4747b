"""The forecasters, alone, on simulated histories."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epidrift import Forecaster, History, Stream
from epidrift.assimilation.forecast.forecasters import features
from epidrift.assimilation.forecast.forecasters.autoregression import Autoregression
from epidrift.assimilation.forecast.forecasters.base import outcomes, predict
from epidrift.assimilation.forecast.forecasters.foundation import Foundation
from epidrift.assimilation.forecast.forecasters.regression import MEMORY, Predictor, regressed
from epidrift.assimilation.forecast.forecasters.trees import SHIPPED, Trees
from epidrift.assimilation.forecast.forecasters.trends import Trends, weeks_from_christmas
from epidrift.assimilation.quantiles import MEDIAN
from tests.conftest import ROOT
from training.epidemics import simulated

ORIGIN = date(2031, 12, 20)
both = pytest.mark.parametrize("forecaster", [Trees(), Autoregression()], ids=["trees", "autoregression"])


def history(values, unit="count", **more):
    values = np.asarray(values, float).reshape(len(values), -1)
    return History(ORIGIN, values, [*map(str, range(values.shape[1]))], np.full(values.shape[1], 1e6), unit, **more)


def counts(logs, places=10):
    return history(np.random.default_rng(0).poisson(np.exp(logs)[:, None] * np.ones(places)))


def medians(forecaster, known, weeks=4):
    return (
        np.expm1(forecaster.predict(known, weeks, min(40, len(known.values) - 1)).quantiles[..., MEDIAN])
        * known.offsets[:, None]
    )


def test_the_regression_is_the_conjugate_posterior_mean():
    generator = np.random.default_rng(0)
    x, target = generator.normal(size=(30, 1, 2)), generator.normal(0, 0.3, (30, 1))
    found = regressed([Predictor(x[..., 0], 0.1, 0.5), Predictor(x[..., 1], 0.0, 2.0)], target, np.ones((30, 1)), 1, 5)
    roots = np.sqrt(MEMORY ** np.arange(29)[::-1, None])
    rows, sides = np.vstack([roots * x[:-1, 0], np.diag([2, 0.5])]), np.append(roots * target[:-1], [0.2, 0])
    assert found[-1, 0] == pytest.approx(x[-1, 0] @ np.linalg.lstsq(rows, sides)[0])


@settings(max_examples=8)
@given(st.integers(0, 9999), st.integers(1, 30))
def test_no_feature_knows_a_later_week(seed, cut):
    whole = simulated(np.random.default_rng(seed))
    whole = replace(
        whole, unit="count", others={name: replace(each, unit="count") for name, each in whole.others.items()}
    )
    now, then = (
        features.at_origin(each) | features.for_week(each, 3) for each in map(Trends, (whole, whole.earlier(cut)))
    )
    for name, values in then.items():
        np.testing.assert_allclose(now[name][: len(values)], values, atol=1e-7, err_msg=name)


@both
@pytest.mark.parametrize(
    ("values", "low", "high"),
    [
        ([40], 20, 80),
        ([40, 50, 62], 55, 100),
        ([0] * 60, 0, 0.5),
        ([0] * 30 + [1, 0, 0], 0, 1),
        ([100] * 20 + [np.nan] * 3, 80, 125),
    ],
)
def test_a_short_or_empty_series_gets_a_sane_forecast(forecaster, values, low, high):
    paths = forecaster.forecast(history(values), 8, np.random.default_rng(0))
    assert isinstance(forecaster, Forecaster) and paths.shape == (8, 1, 500) and np.isfinite(paths).all()
    assert low <= np.median(paths[0]) <= high and np.quantile(paths[0], 0.975) < 5 * (high + 1)


@both
def test_the_unit_of_an_index_does_not_matter(forecaster):
    known = replace(counts(5 + np.sin(np.arange(70) / 5)), unit="index")
    tiny = replace(known, values=known.values * 2.0**-30)
    np.testing.assert_allclose(medians(forecaster, tiny) * 2.0**30, medians(forecaster, known), rtol=1e-6)


@both
def test_a_yearly_wave_is_foreseen_from_a_flat_summer(forecaster):
    """Real seasons come early or late, so the median need not reach the peak, which is 12 times the summer's level."""

    def ahead(peak):
        logs = 4 + 2.5 * np.exp(-0.5 * (((np.arange(-220, 1) - peak + 26) % 52.18 - 26) / 4) ** 2)
        return medians(forecaster, counts(logs), 12).mean(axis=0) / np.exp(4)

    due, not_due = ahead(12), ahead(32)
    assert due[0] < 1.5 and due[-1] > 3 * not_due[-1]


def test_a_holidays_dip_is_learned():
    known = counts(np.full(220, 7.0))
    dipped = replace(known, values=known.values * np.where(abs(weeks_from_christmas(known.days) - 0.5) <= 0.5, 0.5, 1))
    first, second, *_ = medians(Autoregression(), dipped).mean(axis=0) / np.exp(7)
    assert first < 0.75 and second > first + 0.15


@both
def test_a_leading_signal_improves_the_forecast(forecaster):
    generator, growth = np.random.default_rng(1), np.zeros((123, 12))
    for week in range(1, len(growth)):
        growth[week] = (
            0.6 * growth[week - 1]
            - 0.05 * growth[:week].sum(axis=0)
            + generator.normal(0, 0.1)
            + generator.normal(0, 0.1, 12)
        )
    cases, deaths = (
        history(generator.poisson(2000 * np.exp(each))) for each in (growth.cumsum(0)[3:], growth.cumsum(0)[:-3])
    )
    errors = [
        np.nanmean(abs(outcomes(deaths, 40) - forecaster.predict(each, 4, 40).centres))
        for each in (deaths, replace(deaths, others={"cases": cases}))
    ]
    assert errors[1] < 0.9 * errors[0]


def test_the_trees_are_calibrated_on_fresh_simulated_epidemics():
    generator, held = np.random.default_rng(12345), []
    for _ in range(150):
        whole = simulated(generator)
        made, came = (
            Trees().predict(whole.earlier(4), 4, 0).quantiles,
            np.log1p(whole.values[-4:] / whole.earlier(4).offsets).T,
        )
        held.append(np.nanmean(np.where(np.isnan(came), np.nan, (made[..., 2] <= came) & (came <= made[..., -3]))))
    assert np.nanmean(held) == pytest.approx(0.9, abs=4 * np.nanstd(held) / np.sqrt(len(held)))


def test_a_forecaster_of_paths_is_asked_about_the_past_without_its_future():
    class Last:
        def forecast(self, history, weeks, generator):
            return np.broadcast_to(history.values[-1][:, None], (weeks, 1, 3))

    made = predict(Last(), history(np.arange(30)), 4, 20, Stream(0))
    np.testing.assert_allclose(np.expm1(made.centres[-12:, 0, 0]), np.arange(17, 29))
    assert np.isnan(made.centres[:-12]).all()


def test_the_shipped_trees_are_small_text_and_their_data_are_in_the_manual():
    assert sum(len(path.read_text("ascii")) for path in SHIPPED.iterdir()) < 3e6
    page = (ROOT / "docs" / "pretraining.md").read_text("utf-8")
    for source in json.loads((SHIPPED / "about.json").read_text())["sources"]:
        assert "| {name} | {publisher} | {first} | {last} |".format(**source) in page


@pytest.mark.reproduce
def test_the_foundation_model_is_downloaded_and_follows_a_cycle():
    logs = 6 + np.sin(2 * np.pi * np.arange(124) / 20)
    found = Foundation().predict(counts(logs[:-4], places=70), 4, 0).quantiles
    assert found.shape == (70, 4, 23) and (np.diff(found) >= 0).all()
    assert abs(found[..., MEDIAN] - logs[-4:]).mean() < 0.25 * abs(logs[-5] - logs[-4:]).mean()
