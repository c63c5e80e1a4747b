"""A Bayesian regression, pooled over locations, as it stood in each week."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.forecast.forecasters.series import fading_sum, lagged
from epidrift.models.arrays import Array

MEMORY = 0.995  # per week
_WILD = 3.0  # standard deviations, at which an error is cut


class Predictor(NamedTuple):
    """Its coefficient has a normal prior."""

    values: Array  # broadcasts to (weeks, locations)
    mean: float
    sd: float


def regressed(predictors: Sequence[Predictor], target: Array, variance: Array, ahead: int, independent: float) -> Array:
    """(weeks, locations): each week's `target`, as predicted from the targets that were known by then.

    A target is known `ahead` weeks after its own week. A week's errors are much alike between locations, so together
    they count as no more than `independent` ones.
    """
    x = np.nan_to_num(np.stack([np.broadcast_to(each.values, target.shape) for each in predictors], axis=-1))
    mean, sd = np.array([(each.mean, each.sd) for each in predictors]).T
    error = np.clip(target - x @ mean, -_WILD * np.sqrt(variance), _WILD * np.sqrt(variance))
    known = ~np.isnan(error)
    # Errors h weeks ahead overlap with those of the h - 1 origins beside them.
    share = np.minimum(independent / known.sum(axis=1, keepdims=True).clip(1), 1.0) / ahead
    weighted = (x * np.where(known, share / variance, 0.0)[..., None]).transpose(0, 2, 1)
    precision, pull = (
        fading_sum(lagged(weighted @ each, ahead), MEMORY) for each in (x, np.nan_to_num(error)[..., None])
    )
    return (x @ (mean[:, None] + np.linalg.solve(precision + np.diag(sd**-2), pull)))[..., 0]
