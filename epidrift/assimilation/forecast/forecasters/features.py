"""The trees' features. None depends on a signal's scale, but for the size of a count."""

import numpy as np

from epidrift.assimilation.forecast.forecasters.series import (
    change,
    correlation,
    fading_mean,
    fading_sum,
    highest,
    lagged,
    lowest,
    mean_of,
    ratio,
    since,
)
from epidrift.assimilation.forecast.forecasters.trends import Trends, pace_of, weeks_from_christmas, weeks_from_easter
from epidrift.models.arrays import Array

Features = dict[str, Array]  # each broadcasts to (weeks, locations)
_ALWAYS = 260  # weeks
_POOLED = ("below_recent", "below_record", "above_year", "above_mean")


def at_origin(trends: Trends) -> Features:
    """Those that are the same for every week ahead."""
    history, logs, level, common, weights = trends.history, trends.filled, trends.level, trends.common, trends.weights
    weeks = np.cumsum(np.isfinite(history.logs), axis=0)
    growth, apart = change(level), level - common
    features = {
        "off_level": logs - level,
        "stale": trends.stale,
        "count": np.minimum(level, 8.0) if history.unit == "count" else np.full((1, 1), np.nan),
        "noise": np.sqrt(trends.noise),
        "likeness": _likeness(change(logs, 2), weights),
        "growing": mean_of(np.sign(change(logs, 2)), weights),
        "unlike": np.sqrt(mean_of((change(level, 2) - change(common, 2)) ** 2, weights)),
        "front": _front(growth - lagged(fading_mean(growth, 0.55), 1), trends.noise),
        "trend": fading_mean(growth, 0.55),
        "turn": growth - lagged(fading_mean(growth, 0.55), 1),
        "fastest": _front(change(level, 2), trends.noise),
        "common_trend": fading_mean(trends.common_growth, 0.4),
        "common_turn": trends.common_growth - lagged(fading_mean(trends.common_growth, 0.4), 1),
        "common_bend": change(change(trends.common_curve, 2), 2),
        "swing": fading_mean(np.abs(change(level, 4)), 0.97),
        "yearliness": trends.yearliness,
        "leader_gap": trends.leader[0],
        "leader_common_gap": mean_of(trends.leader[0], weights),
        "leader_worth": trends.leader[1],
    }
    features |= {f"growth_{lag}": change(logs, lag) for lag in (1, 2, 3, 5, 8)}
    features |= {f"common_growth_{lag}": change(trends.common_curve, lag) for lag in (1, 2, 4)}
    features |= {f"apart_{memory}": apart - fading_mean(apart, memory / 100) for memory in (60, 85, 97)}
    linear = np.exp(level)
    spent = fading_sum(linear, 0.92)
    heights = {
        "below_recent": level - highest(level, 8),
        "below_season": level - highest(level, 30),
        "below_record": np.where(weeks > 30, level - lagged(highest(level, _ALWAYS), 16), np.nan),
        "above_recent": level - lowest(level, 16),
        "above_year": level - lowest(level, 60),
        "above_mean": level - np.log(fading_mean(linear, 0.99)),
        "spent": np.where(weeks > 30, np.log(ratio(spent, lagged(highest(spent, _ALWAYS), 20))), np.nan),
        "since_peak": since(level >= highest(level, 30)).clip(max=30),
        "above_usual": level - trends.in_earlier_years(fading_mean(trends.own_curve, 0.6), 2),
    }
    features |= heights | {f"common_{name}": mean_of(heights[name], weights) for name in _POOLED}
    per_head = level + np.log(history.offsets) - (np.log(history.populations) if history.unit == "count" else np.nan)
    features["per_head"] = per_head - mean_of(per_head, weights)
    features["christmas"] = _near(weeks_from_christmas(history.days), -7, 7)
    return features


def for_week(trends: Trends, ahead: int) -> Features:
    """Those that look to the week `ahead`."""
    days, pace = trends.history.days + 7 * ahead, pace_of(ahead)
    usual = trends.usual_growth(trends.common_curve, ahead, blur=4) / pace
    return {
        "ahead": np.full((1, 1), float(ahead)),
        "last_year": trends.usual_growth(trends.common_curve, ahead, years=1) / pace,
        "usual": usual,
        "usual_trusted": usual * np.maximum(trends.yearliness, 0.0),
        "usual_own": trends.usual_growth(trends.own_curve, ahead, blur=3) / pace,
        "to_usual": mean_of(
            trends.in_earlier_years(fading_mean(trends.own_curve, 0.6), ahead + 2) - trends.level, trends.weights
        )
        / pace,
        "own_holiday": trends.own_holiday(ahead) / pace,
        "christmas_ahead": _near(weeks_from_christmas(days), -2, 4),
        "easter_ahead": _near(weeks_from_easter(days), -2, 2),
    }


def table(features: Features, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(cases, features), for those weeks and locations."""
    return np.stack(
        [np.broadcast_to(each, shape)[rows, columns] for each in features.values()], axis=1, dtype=np.float32
    )


def _near(weeks: Array, first: float, last: float) -> Array:
    return np.where((weeks >= first) & (weeks < last), weeks, np.nan)


def _likeness(growth: Array, weights: Array) -> Array:
    """How closely each location's growth has followed that of the others: a running correlation about zero."""
    weights = np.where(np.isnan(growth + weights), 0.0, weights)
    weighted = weights * np.nan_to_num(growth)
    others = ratio(weighted.sum(1, keepdims=True) - weighted, weights.sum(1, keepdims=True) - weights - 1e-9)
    return correlation(growth, others, 0.96)


def _front(values: Array, noise: Array) -> Array:
    """How far the leading locations stand above the mean: a new wave shows there first. Noisy ones count less."""
    weights = 1 / (noise + 0.01) ** 2
    return mean_of(values, weights * np.exp(4 * np.clip(values, -1, 0.5))) - mean_of(values, weights)
