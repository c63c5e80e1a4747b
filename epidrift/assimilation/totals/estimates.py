"""A total's past, from its parts' quantiles. Arrays are (days, parts, ..., levels).

Each part's filter has members of its own, and adding those up would treat the parts' errors as independent. They are
not: a holiday or a new measure misleads all filters at once. So the errors are taken to be as correlated as the
filters' recent surprises were.
"""

import numpy as np
from scipy import special

from epidrift.assimilation.quantiles import LEVELS, MEDIAN
from epidrift.models.arrays import Array

WINDOW = 63  # days of surprises that bear on a day's correlation
_PRIOR, _PRIOR_WEEKS = 0.3, 3.0
_MASSES = np.diff([0.0, *np.convolve(LEVELS, [0.5, 0.5], "valid"), 1.0])  # the probability that each level stands for


def correlations(innovations: Array) -> Array:
    """(days,): the mean correlation of two parts' weekly surprises, from (days, parts) in standard deviations."""
    weeks = _running(np.nan_to_num(innovations).clip(-3, 3), 7)
    squares = (weeks**2).sum(axis=1)
    products, possible = (_running(each, WINDOW - 6) for each in (weeks.sum(axis=1) ** 2 - squares, squares))
    found = products / np.maximum(possible * (innovations.shape[1] - 1), 1e-9)
    seen = _running((squares > 0) / 7, WINDOW - 6)
    return ((seen * found + _PRIOR_WEEKS * _PRIOR) / (seen + _PRIOR_WEEKS)).clip(0, 1)


def weighted_sum(quantiles: Array, weights: Array | float, correlation: Array) -> Array:
    """(days, ..., levels). It is exact for normal parts, and for any that move as one. `weights` has no levels."""
    weighted = quantiles * np.asarray(weights)[..., None]
    means = weighted @ _MASSES
    sds, alike = np.sqrt((weighted - means[..., None]) ** 2 @ _MASSES), correlation.reshape(-1, *[1] * (means.ndim - 2))
    widest, centre = sds.sum(axis=1), means.sum(axis=1)[..., None]
    kept = np.sqrt(alike + (1 - alike) * (sds**2).sum(axis=1) / np.maximum(widest**2, 1e-300))
    return centre + kept[..., None] * (weighted.sum(axis=1) - centre)


def infectiousness(infections: Array, rt: Array) -> Array:
    """(days, parts, ...), adding up to 1. With these weights, the total's Rt is all infections over all infectors."""
    weights = infections[..., MEDIAN] / np.maximum(rt[..., MEDIAN], 1e-3) + 1e-9
    return weights / weights.sum(axis=1, keepdims=True)


def chance_above(quantiles: Array, value: float) -> Array:
    """(days,), from (days, levels). Past the outer levels it is half of their tail."""
    scores = special.ndtri(LEVELS)
    below = [np.interp(value, each, scores, -2.576, 2.576) if np.isfinite(each).all() else np.nan for each in quantiles]
    return special.ndtr(-np.array(below))


def _running(values: Array, days: int) -> Array:
    """Sums of the last `days`. Each is added up afresh, so that it does not depend on where the array begins."""
    padded = np.concatenate([np.zeros((days - 1, *values.shape[1:])), values])
    return sum((padded[lag : lag + len(values)] for lag in range(days)), np.zeros(values.shape))
