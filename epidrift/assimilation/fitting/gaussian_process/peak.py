"""The parameters of greatest marginal density, with the path integrated out by Laplace's method."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from epidrift.assimilation.fitting.gaussian_process.latent import Approximation, Hierarchy
from epidrift.errors import InputError
from epidrift.models.arrays import Array

_TOLERANCE = 1e-3  # of the path's search, well below the differences that give the curvature
_PROBE = 0.25  # standard deviations
_REACH = 1.0  # of one step, on the free scale: a leap to absurd values would lose the path
_SMALLEST_GAIN = 0.05
_MOST_STEPS = 60
_STRIDES = (1.0, 0.4, 0.15, 0.04, 0.01)


@dataclass(frozen=True)
class Peak:
    """Attributes:
    root: Of the covariance that the curvature implies. Its columns are the posterior's axes.
    """

    z: Array
    approximation: Approximation
    log_density: float
    root: Array


def find_peak(hierarchy: Hierarchy, start: Array, near: Approximation | None = None) -> Peak:
    """Newton's method. Each step's differences follow the last step's axes, so a narrow ridge is measured along it."""
    if (first := hierarchy.approximate(start, near, _TOLERANCE)) is None:
        raise InputError(
            "start",
            "at the starting values, the model cannot produce the reports, or its rates are not finite.",
            "Give nearer values in `start`, and see that someone is infected on the first day.",
        )
    low, high = hierarchy.space.quantiles(np.tile([0.16, 0.84], (len(start), 1))).T
    widest = np.minimum((high - low) / 2, 2 * np.maximum(np.abs(start), 1.0))
    peak = Peak(start, first, first.log_evidence + hierarchy.log_prior(start), np.diag(0.05 * widest))
    for number in range(_MOST_STEPS):
        gradient, root = _measure(hierarchy, peak, widest)
        peak, step = replace(peak, root=root), root @ root.T @ gradient
        settled = 0.5 * gradient @ step < _SMALLEST_GAIN
        step /= max(np.abs(step / np.maximum(widest, _REACH)).max(), 1.0)
        trials = (_moved(hierarchy, peak, stride * step) for stride in _STRIDES)
        better = next((trial for trial in trials if trial.log_density > peak.log_density), None)
        peak = better or peak
        if number and (settled or better is None):
            break
    return peak


def _moved(hierarchy: Hierarchy, peak: Peak, step: Array) -> Peak:
    z = peak.z + step
    if (found := hierarchy.approximate(z, peak.approximation, _TOLERANCE)) is None:
        return replace(peak, log_density=-np.inf)
    return Peak(z, found, found.log_evidence + hierarchy.log_prior(z), peak.root)


def _measure(hierarchy: Hierarchy, peak: Peak, widest: Array) -> tuple[Array, Array]:
    """The gradient, and a new root, which is nowhere wider than the priors."""

    def fall(step: Array) -> float:
        return float(np.nan_to_num(peak.log_density - _moved(hierarchy, peak, step).log_density, nan=1e3, posinf=1e3))

    axes = _PROBE * peak.root.T
    ahead, behind = (np.array([fall(sign * axis) for axis in axes]) for sign in (1, -1))
    curvature = np.diag(ahead + behind)
    for i, j in combinations(range(len(axes)), 2):
        curvature[i, j] = curvature[j, i] = fall(axes[i] + axes[j]) - ahead[i] - ahead[j]
    unscale = np.linalg.inv(axes / widest)
    sharpness, directions = np.linalg.eigh(unscale @ curvature @ unscale.T)
    root = widest[:, None] * directions / np.sqrt(np.maximum(np.abs(sharpness), 1.0))
    return np.linalg.solve(axes, (behind - ahead) / 2), root
