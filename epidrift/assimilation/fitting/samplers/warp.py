"""A change of scale, learned from draws, under which each coordinate is close to N(0, 1).

A rate that may be zero has, on the log scale, a long tail on one side and a cliff on the other. No proposal suits
both. After the warp there is neither.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import special

from epidrift.models.arrays import Array
from epidrift.models.vector_math import OPTIONS

_REACH, _SPACING = 2.8, 0.35
_GRID = np.linspace(-_REACH, _REACH, 1 + round(2 * _REACH / _SPACING))


@dataclass(frozen=True)
class Warp:
    """z is linear in u between `knots` (dimensions, grid), which are its values on an even grid of u, and beyond."""

    knots: Array

    @classmethod
    def linear(cls, centre: Array, sd: Array) -> "Warp":
        return cls(centre[:, None] + sd[:, None] * _GRID)

    def learned(self, z: Array, weight: float) -> "Warp":
        """Moved towards the quantiles of `z` (dimensions, draws), by a `weight` below 1."""
        knots = weight * np.quantile(z, special.ndtr(_GRID), axis=1).T + (1 - weight) * self.knots
        # The outermost pieces rest on few draws, and go on for ever: a tail that is too short traps walkers.
        knots[:, 0] = np.minimum(knots[:, 0], 2 * knots[:, 1] - knots[:, 2])
        knots[:, -1] = np.maximum(knots[:, -1], 2 * knots[:, -2] - knots[:, -3])
        return Warp(knots)

    def to_z(self, u: Array) -> tuple[Array, Array]:
        """From (dimensions, points): z, and each point's log |dz/du|."""
        return _to_z(self.knots, np.log(np.diff(self.knots)), u)

    def to_u(self, z: Array) -> Array:
        u = np.empty_like(z)
        for row, knots in enumerate(self.knots):
            piece = np.clip(np.searchsorted(knots, z[row]) - 1, 0, len(knots) - 2)
            u[row] = _GRID[piece] + _SPACING * (z[row] - knots[piece]) / (knots[piece + 1] - knots[piece])
        return u


@njit(**OPTIONS)
def _to_z(knots: Array, log_widths: Array, u: Array) -> tuple[Array, Array]:
    z, log_slope = np.empty(u.shape), np.zeros(u.shape[1])
    for row in range(len(u)):
        for i in range(u.shape[1]):
            place = (u[row, i] + _REACH) / _SPACING
            piece = int(min(place, knots.shape[1] - 2.0)) if place > 0 else 0
            z[row, i] = knots[row, piece] + (place - piece) * (knots[row, piece + 1] - knots[row, piece])
            log_slope[i] += log_widths[row, piece]
    return z, log_slope
