"""Each kind of learning, on simulated records whose right answer is known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epidrift import CATALOGUE, LEVELS, Dynamics, Evidence, Signal, Stream, System
from epidrift.assimilation.forecast.forecasters.base import WEEKS, Prediction, student
from epidrift.assimilation.forecast.mix import reshaping
from epidrift.assimilation.forecast.mix.blend import blend
from epidrift.assimilation.forecast.mix.calibration import stretches
from epidrift.assimilation.forecast.mix.correction import CORRECTIONS, shifts
from epidrift.assimilation.forecast.mix.hindcasts import outcomes
from epidrift.assimilation.forecast.mix.record import Record
from epidrift.assimilation.forecast.mix.weeks import weekly_values
from epidrift.assimilation.forecast.mix.weights import crps, weights
from epidrift.assimilation.forecast.paths import SCORES, Linkage, at_ranks
from epidrift.models.observation.measurement import Measurement

ROWS, PLACES, FIRST = 200, 30, date(2021, 1, 4)
SHAPE = (ROWS, PLACES, WEEKS)


def record(errors):
    generator = np.random.default_rng(1)
    level = 9 + generator.normal(0, 0.3, SHAPE[:2])
    centre = level[..., None] + generator.normal(0, 0.3, SHAPE)
    return Record(level, centre, np.full(SHAPE, 0.04), centre + errors, np.full(PLACES, 1e6))


def noise(sd):
    return sd * student(5)[-1] / stats.t(5).ppf(0.99) * np.random.default_rng(2).standard_t(5, SHAPE)


def member(centre, sd, weeks=WEEKS):
    quantiles = np.broadcast_to(centre + sd * SCORES, (PLACES, weeks, len(LEVELS))).copy()
    return Prediction(quantiles, np.full((0, *SHAPE[1:]), np.nan), np.full((0, *SHAPE[1:]), np.nan))


def blended(*members, fallback=None):
    priors = np.ones(len(members))
    return blend(members, priors, members[0].centres, (fallback or members[0]).quantiles, recalibrate=True)


@pytest.mark.parametrize("common", [0.0, 1.0])
def test_pooling_learns_how_far_growth_is_shared(common):
    blank = record(0)
    growth = blank.centre - blank.level[..., None]
    towards = growth.mean(axis=1, keepdims=True) - growth
    learned = shifts(record(common * towards + noise(0.1)), ["pooling"])
    assert np.polyfit(towards[-1, :, 0], learned[-1, :, 0], 1)[0] == pytest.approx(common, abs=0.15)


def test_nothing_is_learned_from_an_outcome_before_it_is_known():
    original = record(noise(0.2))
    later = np.arange(ROWS)[:, None, None] + np.arange(1, WEEKS + 1) > 120
    before, after = (shifts(replace(original, outcome=original.outcome + by * later), CORRECTIONS) for by in (0, 1))
    np.testing.assert_array_equal(before[:121], after[:121])
    assert (before[121] != after[121]).any()


@pytest.mark.parametrize("true_sd", [0.7, 1.0, 1.3])
def test_recalibration_finds_the_true_spread(true_sd):
    seen = 1 / (1 - 0.93)  # weeks, beside the prior's eight
    assert stretches(noise(true_sd)).mean() == pytest.approx((seen * true_sd + 8) / (seen + 8), rel=0.06)


def test_the_score_is_the_crps():
    draws = np.random.default_rng(0).normal(1, 2, (2, 10**6))
    by_definition = abs(draws[0] - 2.5).mean() - abs(draws[0] - draws[1]).mean() / 2
    assert crps(np.array(1.0), np.array(2.0), np.array(2.5)) == pytest.approx(by_definition, abs=0.006)


def test_the_better_forecaster_gains_weight_slowly_and_loses_it_when_it_fails():
    bias = np.where(np.arange(ROWS) < 100, 0.3, 0.0)[:, None, None] + np.zeros(SHAPE)
    centres, spreads = np.array([0.3 - bias, bias]), np.full((2, *SHAPE), 0.2)

    def share(weeks):
        found = weights(np.ones(2), centres[:, :weeks], spreads[:, :weeks], noise(0.2)[:weeks])
        return found[0] / found.sum()

    assert share(0) == 0.5 < share(1) < 0.62 and share(100) > 0.85 and share(105) > 0.7 and share(ROWS) < 0.2


def test_members_that_disagree_give_the_spread_of_their_mixture():
    mixed = blended(member(4.0, 0.3), member(4.8, 0.3)).quantiles
    np.testing.assert_allclose(mixed[0, 0], 4.4 + np.hypot(0.3, 0.4) * SCORES)


def test_a_member_may_pass_on_a_location_or_stop_short():
    model, short = member(4.0, 0.3, weeks=6), member(5.0, 0.3, weeks=6)
    model.quantiles[:, 5] += 1
    short.quantiles[:, 5] = short.quantiles[0] = np.nan
    mixed = blended(model, short)
    assert mixed.weights[:, :2].tolist() == [[1, 0.5], [0, 0.5]]
    np.testing.assert_allclose(mixed.quantiles[:2, 4:, 11], [[4, 5], [4.5, 5.5]])


def test_paths_are_correlated_as_past_errors_were():
    """Two groups of locations, alike within and opposed between. The prior has 8 weeks of 0.3 beside these 33."""
    generator, signs = np.random.default_rng(0), np.repeat([1, -1], 3)[:, None]
    errors = signs * generator.standard_normal((ROWS, 1, 1)) + 0.1 * generator.standard_normal((ROWS, 6, WEEKS))
    scores = np.array(
        [each.scores(8, 20_000, Stream(1), Stream(2).child(at)) for at, each in enumerate(Linkage.learned(errors))]
    )
    np.testing.assert_allclose(scores.std(axis=-1), 1, atol=0.03)
    seen = 33.3 / 41.3
    for week in (0, 7):
        found = np.corrcoef(scores[:, week])
        assert found[0, [1, 5]] == pytest.approx(
            [0.99 * seen + 0.3 * (1 - seen), -0.99 * seen + 0.3 * (1 - seen)], abs=0.04
        )
    assert np.corrcoef(scores[0, :2])[0, 1] == pytest.approx(0.99 * seen + 0.65 * (1 - seen), abs=0.03)


def test_paths_have_the_quantiles_asked_for():
    wanted = stats.lognorm(0.5).ppf([LEVELS])
    scores = np.random.default_rng(0).standard_normal((1, 500))
    drawn = at_ranks(wanted, scores)
    np.testing.assert_allclose(np.quantile(drawn, LEVELS), wanted[0], rtol=0.003)
    assert (drawn.argsort() == scores.argsort()).all()


@given(
    st.integers(0, 999), st.sampled_from(["count", "per_100k", "percent"]), st.booleans(), st.sampled_from([0, 1, 1e4])
)
def test_days_add_up_to_their_week_and_stay_in_range(seed, unit, prevalence, size):
    generator, kind = np.random.default_rng(seed), "prevalence" if prevalence else "incidence"
    measurement = Measurement(Signal("cases", ("I",), kind=kind, unit=unit, scale=1.0), 1e6)
    weekly = reshaping.possible(generator.exponential(60, (3, 20)) * (generator.random((3, 20)) < 0.8), measurement)
    people = reshaping.bent(size * generator.random((21, 20)), weekly, measurement)
    drawn = measurement.expected(generator.poisson(people).astype(float))
    days = reshaping.settled(drawn, people, weekly, measurement).reshape(3, 7, 20)
    found = {"sum": days.sum(axis=1), "mean": days.mean(axis=1), "last": days[:, -1]}[measurement.signal.weekly]
    np.testing.assert_allclose(found, weekly, atol=1e-8)
    assert days.min() >= 0 and days.max() <= measurement.unit.ceiling + 1e-9
    assert unit != "count" or (days == days.round()).all()


def test_outcomes_are_the_weeks_that_follow():
    reports = np.arange(30.0)
    reports[9] = np.nan
    system = System(Dynamics(CATALOGUE["sir"]), (Signal("cases", ("infection",)),), 1e6)
    found = np.expm1(outcomes(system, Evidence.from_array(FIRST, reports), np.array([FIRST.toordinal() + 2])))[0, 0]
    np.testing.assert_allclose(found, [sum(range(3, 9)) * 7 / 6, sum(range(10, 17)), sum(range(17, 24)), np.nan])


def test_weeks_end_on_the_origin_and_are_completed():
    reports = np.full(23, 10.0)
    reports[[3, 9, 10, 11, 12]], reports[-1] = np.nan, 5.0
    evidence = Evidence.from_array(FIRST, np.repeat(reports[:, None], 3, axis=1))
    evidence = replace(evidence, completeness=np.where(evidence.reports == 5, 0.5, 1.0), doubts=0 * evidence.lengths)
    found = weekly_values(evidence, ["sum", "mean", "last"], 4)
    np.testing.assert_allclose(found.T, [[np.nan, 70, np.nan, 70], [10] * 4, [10] * 4])
