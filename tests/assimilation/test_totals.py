"""The arithmetic of totals and thresholds, against closed forms."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from epidrift import LEVELS
from epidrift.assimilation.forecast.thresholds import exceedance, peak, watched_paths
from epidrift.assimilation.forecast.trajectories import Forecast
from epidrift.assimilation.totals import estimates
from epidrift.assimilation.totals.paths import PartialSum, reconciling_factors


@pytest.mark.parametrize("alike", [0.0, 0.4, 1.0])
def test_the_sum_of_normal_parts_is_exact(alike):
    means, sds = np.array([10.0, 50, 5]), np.array([1.0, 4, 2])
    parts = stats.norm(means[:, None], sds[:, None]).ppf(LEVELS)
    covariance = np.outer(sds, sds) * (alike + (1 - alike) * np.eye(3))
    found = estimates.weighted_sum(parts[None], 1.0, np.array([alike]))[0]
    np.testing.assert_allclose(found, stats.norm(65, covariance.sum() ** 0.5).ppf(LEVELS))
    assert estimates.chance_above(found[None], 67.0)[0] == pytest.approx(stats.norm(65, covariance.sum() ** 0.5).sf(67))


@pytest.mark.parametrize("alike", [0.1, 0.7])
def test_the_correlation_is_learned_from_the_last_nine_weeks(alike):
    random = np.random.default_rng(0)
    surprises = alike**0.5 * random.normal(size=(4000, 1)) + (1 - alike) ** 0.5 * random.normal(size=(4000, 10))
    found = estimates.correlations(surprises)
    assert found[100:].mean() == pytest.approx((57 / 7 * alike + 3 * 0.3) / (57 / 7 + 3), abs=0.04)
    assert estimates.correlations(surprises[-estimates.WINDOW :])[-1] == found[-1]


def test_paths_add_up_in_any_order_and_rates_are_weighted():
    random = np.random.default_rng(0)
    made = [
        Forecast(("a", "b", "rt"), (True,) * 3, random.lognormal(0, 3, (3, 7, 50)), ("count", "per_100k", "1"))
        for _ in range(3)
    ]
    parts = [
        PartialSum.of(each, each.daily[:2, :0], np.full(2, size), new)
        for each, size, new in zip(made, (1, 2, 7), (5, 5, 0), strict=True)
    ]
    first, *others = ((a + b + c).whole()[0].daily for a, b, c in permutations(parts))
    assert all((each == first).all() for each in others)
    weights = np.array([[1, 1, 1], [0.1, 0.2, 0.7], [0.5, 0.5, 0]])
    np.testing.assert_allclose(first, np.einsum("np,pndm->ndm", weights, [each.daily for each in made]), rtol=1e-6)


def test_reconciling_gives_the_mean_of_the_two_distributions_on_logs():
    scores = stats.norm.ppf(np.linspace(0.001, 0.999, 999))[None]
    summed, own = np.exp(7 + 0.1 * np.random.default_rng(0).permutation(scores.T).T), np.exp(7.4 + 0.3 * scores)
    joined = np.log(summed * reconciling_factors(summed, own))
    np.testing.assert_allclose(np.sort(joined), 7.2 + 0.2 * scores, atol=2e-3)
    assert (joined.argsort() == summed.argsort()).all()


def test_the_chance_of_passing_is_that_of_the_running_maximum():
    """For independent days it is 1 - F^n, and the highest day is any of them."""
    paths = np.random.default_rng(0).random((28, 20_000))
    np.testing.assert_allclose(
        exceedance(paths, [0.9, 0.99]), 1 - np.array([[0.9], [0.99]]) ** np.arange(1, 29), atol=0.015
    )
    found = peak(paths)
    np.testing.assert_allclose(found.size, np.array(LEVELS) ** (1 / 28), atol=0.01)
    assert found.at_end == pytest.approx(0.25, abs=0.015) and found.day[11] in (14, 15)


def test_a_weekly_signal_passes_at_the_end_of_a_week():
    paths = watched_paths(Forecast(("a",), (True,), np.arange(21.0).reshape(1, 21, 1)), "a", weekly=True)
    assert exceedance(paths, [60])[0].tolist() == [0] * 13 + [1] * 8
