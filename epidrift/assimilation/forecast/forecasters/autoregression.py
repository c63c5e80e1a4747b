"""An autoregression of weekly logs, pooled over locations, with a yearly cycle and holidays."""

from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import (
    WEEKS,
    ByQuantiles,
    Prediction,
    anchors,
    between_weeks,
    student,
)
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.regression import Predictor, regressed
from epidrift.assimilation.forecast.forecasters.series import change, fading_mean, fading_sum, lagged, leading, mean_of
from epidrift.assimilation.forecast.forecasters.trends import (
    YEAR,
    Trends,
    pace_of,
    weeks_from_christmas,
    weeks_from_easter,
)
from epidrift.models.arrays import Array

_INDEPENDENT = 8.0
_HARMONIC_SDS = (0.04, 0.02, 0.02)
_SHAPE = student(5)
_MEMORY = 0.93  # per week, of the size of errors
_PRIOR_WEEKS, _PRIOR_ERROR = 3.0, 0.8


@dataclass(frozen=True)
class Autoregression(ByQuantiles):
    """Each week ahead has its own regression. `season` is whether it has a yearly cycle."""

    season: bool = True

    def predict(self, history: History, weeks: int, origins: int) -> Prediction:
        trends, aheads = Trends(history), anchors(weeks)
        made = np.array([self._week(trends, ahead) for ahead in aheads.tolist()])
        centres, spreads = made[:, :, len(history.values) - origins - 1 :].transpose(1, 2, 3, 0)
        now = centres[-1, ..., None] + spreads[-1, ..., None] * _SHAPE
        return Prediction(between_weeks(now, aheads, weeks), centres[:-1, :, :WEEKS], spreads[:-1, :, :WEEKS])

    def _week(self, trends: Trends, ahead: int) -> tuple[Array, Array]:
        """The centre and spread from every origin."""
        pace = float(pace_of(ahead))
        target = (leading(trends.history.logs, ahead) - trends.level) / pace
        variance = 1.6 * trends.noise / pace**2 + 0.02
        predictors = [
            *_momentum(trends, ahead),
            *_holidays(trends, ahead),
            *(_cycle(trends, ahead) if self.season else ()),
        ]
        expected = regressed(predictors, target, variance, ahead, _INDEPENDENT)
        errors = lagged(
            mean_of(np.minimum(np.abs(target - expected) / np.sqrt(variance), 4.0), trends.weights > 1), ahead
        )
        usual = (fading_sum(errors, _MEMORY) + _PRIOR_WEEKS * _PRIOR_ERROR) / (
            fading_sum(0 * errors + 1, _MEMORY) + _PRIOR_WEEKS
        )
        return trends.level + pace * expected, 1.25 * pace * usual * np.sqrt(variance + 0.02 * trends.stale / pace**2)


def _momentum(trends: Trends, ahead: int) -> list[Predictor]:
    """Growth lasts, a location moves with the others, and a high level falls back. Other signals may lead."""
    level, lasting = trends.level, min(WEEKS / ahead, 1.0)
    common, apart = fading_mean(trends.common_growth, 0.4), level - trends.common
    height = level - fading_mean(level, 0.99)
    common_height = mean_of(height, trends.weights)
    predictors = [
        Predictor(trends.filled - level, 0.25 / ahead, 0.2),
        Predictor(fading_mean(change(level), 0.55), 0.3 * lasting, 0.3),
        Predictor(common, 0.4 * lasting, 0.3),
        Predictor(trends.common_growth - lagged(common, 1), -0.05, 0.2),
        Predictor(apart - fading_mean(apart, 0.85), 0.0, 0.1),
        Predictor(height - common_height, -0.03, 0.06),
        Predictor(common_height, -0.02 / lasting**0.8, 0.04),
    ]
    for gap in trends.gaps:
        predictors += [Predictor(gap, 0.0, 0.3), Predictor(mean_of(gap, trends.weights), 0.0, 0.3)]
    return predictors


def _holidays(trends: Trends, ahead: int) -> list[Predictor]:
    """The weeks of Christmas, New Year and Easter may be reported high or low, which the weeks after are not."""
    days, pace = trends.history.days, pace_of(ahead)
    predictors = [Predictor(trends.own_holiday(ahead) / pace, 0.2, 0.2)]
    for weeks_from, after in ((weeks_from_christmas, 0.5), (weeks_from_christmas, 1.5), (weeks_from_easter, 0.5)):
        now, then = (np.exp(-0.5 * ((weeks_from(each) - after) / 0.6) ** 2) for each in (days, days + 7 * ahead))
        predictors.append(Predictor((then - now) / pace, 0.0, 0.5 if weeks_from is weeks_from_christmas else 0.1))
    return predictors


def _cycle(trends: Trends, ahead: int) -> list[Predictor]:
    """Until a whole year has been seen, a cycle cannot be told from one wave, and is left out."""
    usual = trends.usual_growth(trends.common_curve, ahead, blur=4) / pace_of(ahead)
    predictors = [
        Predictor(usual * np.maximum(trends.yearliness, 0.0), float(np.interp(ahead, [WEEKS, 12], [0.3, 0.8])), 0.4)
    ]
    if np.isfinite(trends.common_growth).sum() > YEAR:
        phase = 2 * np.pi * (trends.history.days[:, None] / 7 + ahead / 2) / YEAR
        waves = (
            (wave(harmonic * phase), sd) for harmonic, sd in enumerate(_HARMONIC_SDS, 1) for wave in (np.cos, np.sin)
        )
        predictors += [Predictor(values, 0.0, sd) for values, sd in waves]
    return predictors
