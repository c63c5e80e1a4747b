"""Profiles: the best that the other parameters can do, for each value of one."""

from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.fitting.mode import Mode, climb
from epidrift.assimilation.fitting.samplers.base import Density
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

DROP = 1.920729  # half the 95% point of χ² with one degree of freedom
_MOST_POINTS = 20  # on each side
_LONGEST_STEP = 3.0
_FARTHEST = 2.7


def profile(density: Density, mode: Mode, row: int) -> tuple[Array, Array]:
    """Values of coordinate `row` in order, and the highest log-density at each, until it is well past `DROP`."""
    covariance = mode.root @ mode.root.T
    ridge = covariance[row] / covariance[row, row]
    points = {float(mode.z[row]): mode.log_density}
    for side in (-1, 1):
        z, step, fallen = mode.z, side * min(0.6 * np.sqrt(covariance[row, row]), _LONGEST_STEP), 0.0
        for _ in range(_MOST_POINTS):
            trials = z[:, None] + step * np.column_stack([ridge, np.eye(len(z))[row]])
            trial = trials[:, density(trials).argmax()]
            if len(z) > 1:
                trial = np.insert(climb(_Held(density, row, trial[row]), np.delete(trial, row)).z, row, trial[row])
            height = float(density(trial[:, None])[0])
            # In standard errors, had the profile been a parabola. Steps are kept near 0.6 of them.
            fall = np.sqrt(2 * max(mode.log_density - height, 0.0))
            if fall - fallen > 1.0:
                step /= 2
                continue
            points[float(trial[row])] = height
            if fall > _FARTHEST:
                break
            z, step, fallen = trial, side * min(abs(step) * (1 + (fall - fallen < 0.3)), _LONGEST_STEP), fall
    return np.array(sorted(points)), np.array([points[value] for value in sorted(points)])


def interval(values: Array, heights: Array) -> tuple[float, float]:
    """Where a profile falls by `DROP`; infinite on a side where it does not. Its root is nearly straight."""
    top = int(heights.argmax())
    roots = np.sqrt(np.minimum(heights[top] - heights, 1e6))
    sides = ((slice(top, None, -1), -np.inf), (slice(top, None), np.inf))
    low, high = (
        float(np.interp(np.sqrt(DROP), np.maximum.accumulate(roots[side]), values[side], right=beyond))
        for side, beyond in sides
    )
    return low, high


@dataclass(frozen=True)
class _Held:
    density: Density
    row: int
    value: float

    def __call__(self, z: Array, stream: Stream | None = None) -> Array:
        return self.density(np.insert(z, self.row, self.value, axis=0))
