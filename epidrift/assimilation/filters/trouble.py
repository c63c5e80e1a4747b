"""Defences that the filters share, against wild reports and broken members."""

import numpy as np

from epidrift.errors import RunError
from epidrift.models.arrays import Array
from epidrift.models.flags import Trouble


def replace_broken(x: Array) -> Trouble:
    """In place: members that hold NaN or infinity become copies of sound ones."""
    if np.isfinite(x.sum()):
        return Trouble(0)
    sound = np.isfinite(x).all(axis=0)
    if sound.sum() < 2:
        raise RunError(
            "the model gave NaN or infinity for every member. Look for a rate that divides by zero."
        )
    x[:, ~sound] = x[:, np.resize(np.flatnonzero(sound), (~sound).sum())]
    return Trouble.NOT_FINITE


def tempering(misses: Array, variances: Array, limit: float) -> Array:
    """For each report, the factor (at most 1) that scales it and its predictions to give it less weight.

    `misses` and the predictions' `variances` are on the scale of unit noise. A miss beyond `limit` standard
    deviations has its noise widened until it moves the state as far as one of `limit` would (Huber's rule).
    """
    total = variances + 1.0
    excess = np.maximum(np.abs(misses) / (limit * np.sqrt(total)), 1.0)
    return 1.0 / np.sqrt(1.0 + total * (excess - 1.0))


def normal_log_density(misses: Array, covariance: Array) -> float:
    if len(misses) == 1:
        return float(-0.5 * (misses[0] ** 2 / covariance[0, 0] + np.log(2 * np.pi * covariance[0, 0])))
    return float(
        -0.5 * (misses @ np.linalg.solve(covariance, misses) + np.linalg.slogdet(2 * np.pi * covariance)[1])
    )
