"""Corrects the model's forecast, by a regression of its past errors on what one location's filter cannot see."""

from collections.abc import Collection

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.assimilation.forecast.forecasters.regression import Predictor, regressed
from epidrift.assimilation.forecast.forecasters.series import mean_of
from epidrift.assimilation.forecast.mix.record import Record
from epidrift.models.arrays import Array

_INDEPENDENT = 2.0
_FAR = 2.5  # on the log scale: a place further from the others than this has a different epidemic
_BUILD_UP = 1.25  # a steady push on growth moves a log by this power of the weeks ahead


def pooling(record: Record, ahead: int) -> list[Predictor]:
    """Growth moves towards that of all locations, and a place far below the others, per head, tends to catch up."""
    growth = record.centre[..., ahead - 1] - record.level
    common = mean_of(growth, 1 / record.variance[..., ahead - 1])
    per_head = record.level - np.log(record.population)
    return [
        Predictor(common - growth, mean=0.3, sd=0.1),
        Predictor(common, mean=0.15, sd=0.05),
        Predictor(np.clip(per_head - mean_of(per_head), -_FAR, _FAR), mean=0.0, sd=0.05 * ahead**_BUILD_UP),
    ]


def damping(record: Record, ahead: int) -> list[Predictor]:
    """Waves turn: growth falls short as a location, and the others with it, near their highest levels so far."""
    height = np.exp(2 * (record.level - np.fmax.accumulate(record.level, axis=0)))
    return [Predictor(0.5 * (height + mean_of(height)) * ahead**_BUILD_UP, mean=-0.12, sd=0.02)]


CORRECTIONS = {"pooling": pooling, "damping": damping}


def shifts(record: Record, corrections: Collection[str]) -> Array:
    """(rows, locations, WEEKS): what to add to each centre, learned from the outcomes known at its origin."""
    shifted, errors = np.zeros(record.centre.shape), record.outcome - record.centre
    for week in range(WEEKS) if corrections else ():
        predictors = [each for name in corrections for each in CORRECTIONS[name](record, week + 1)]
        shifted[..., week] = regressed(
            predictors, errors[..., week], record.variance[..., week], week + 1, _INDEPENDENT
        )
    return shifted
