"""The parameters of greatest marginal density, with the path integrated out by Laplace's method."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize

from epidrift.assimilation.fitting.gaussian_process.latent import Approximation, Hierarchy
from epidrift.errors import InputError
from epidrift.models.arrays import Array

_TOLERANCE = 1e-4  # of the path's search, far below the differences that give the gradient
_NUDGE = 2e-3
_REACH = 1.0  # of one leg of the search, on the free scale
_MOST_LEGS = 12
_IMPOSSIBLE = 1e12


@dataclass(frozen=True)
class Peak:
    z: Array
    approximation: Approximation
    log_density: float


class _Search:
    """Remembers the best point so far, and starts each search for the path from its."""

    def __init__(self, hierarchy: Hierarchy, best: Peak) -> None:
        self.hierarchy, self.best = hierarchy, best

    def at(self, z: Array, near: Approximation) -> Peak:
        found = self.hierarchy.approximate(z, near, _TOLERANCE)
        density = found.log_evidence + self.hierarchy.log_prior(z) if found else -math.inf
        return Peak(z.copy(), found or near, density if np.isfinite(density) else -_IMPOSSIBLE)

    def cost(self, z: Array) -> tuple[float, Array]:
        here = self.at(z, self.best.approximation)
        self.best = max(self.best, here, key=lambda peak: peak.log_density)
        sides = [[self.at(z + sign * step, here.approximation).log_density for sign in (-1, 1)] for step in self.steps]
        return -here.log_density, -np.diff(sides)[:, 0] / (2 * _NUDGE)

    @property
    def steps(self) -> Array:
        return _NUDGE * np.eye(len(self.best.z))


def find_peak(hierarchy: Hierarchy, start: Array, near: Approximation | None = None) -> Peak:
    """Quasi-Newton, in legs of bounded reach: a leap to absurd values would lose the path."""
    first = hierarchy.approximate(start, near, _TOLERANCE)
    if first is None:
        raise InputError(
            "start",
            "at the starting values, the model cannot produce the reports, or its rates are not finite.",
            "Give nearer values in `start`, and see that someone is infected on the first day.",
        )
    search = _Search(hierarchy, Peak(start, first, first.log_evidence + hierarchy.log_prior(start)))
    for _ in range(_MOST_LEGS):
        before = search.best
        bounds = np.column_stack([before.z - _REACH, before.z + _REACH])
        options = {"maxfun": 40, "gtol": 0.1, "ftol": 0.002 / max(abs(before.log_density), 1.0), "maxls": 8}
        optimize.minimize(search.cost, before.z, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        if search.best.log_density < before.log_density + 0.1:
            break
    return search.best


def covariance_at(hierarchy: Hierarchy, peak: Peak) -> Array:
    """The inverse of the curvature, from differences about one standard deviation wide. No wider than the prior."""
    search, size = _Search(hierarchy, peak), len(peak.z)

    def fall(step: Array) -> float:
        sides = (search.at(peak.z + sign * step, peak.approximation).log_density for sign in (-1, 1))
        return 2 * peak.log_density - sum(sides)

    levels = np.tile([0.16, 0.84], (size, 1))
    widest = np.minimum(np.diff(hierarchy.space.quantiles(levels))[:, 0] / 2, 2.0 * np.maximum(np.abs(peak.z), 1.0))
    axes = np.diag(0.05 * widest)
    # The second round follows the axes that the first found, so that a narrow ridge is measured along its length.
    for _ in range(2):
        falls = np.array([fall(axis) for axis in axes])
        curvature = np.diag(falls)
        for i, j in combinations(range(size), 2):
            curvature[i, j] = curvature[j, i] = (fall(axes[i] + axes[j]) - falls[i] - falls[j]) / 2
        scaled = np.linalg.inv(axes / widest)
        sharpness, directions = np.linalg.eigh(scaled @ curvature @ scaled.T)
        root = widest[:, None] * directions / np.sqrt(np.maximum(np.abs(sharpness), 1.0))
        axes = 0.5 * root.T
    return root @ root.T
