"""Newton's method for many one-dimensional problems at once, kept safe by a bracket around each minimum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epidrift.models.arrays import Array

# From settings, and the problems that they belong to, to (3, problems): the objective and its two derivatives.
Objective = Callable[[Array, NDArray[np.intp]], Array]

_SCAN_POINTS = 9
_TOLERANCE = 1e-10  # as a share of the range
_MOST_STEPS = 80


class Minima(NamedTuple):
    settings: Array
    objective: Array
    steps: NDArray[np.int64]  # after the scan


def minimise(objective: Objective, low: float, high: float, problems: int) -> Minima:
    """The objective must have a continuous slope. Its curvature may jump, vanish or be negative.

    A coarse scan brackets the lowest minimum that it can see. Where growth has stopped on every day, only the cost
    is left in the objective, and Newton's step would leap back over the kink. So a step that leaves the bracket, or
    fails to shrink, gives way to one down the gradient to the bracket's middle. A problem with no finite objective
    gives NaN.
    """
    every, grid = np.arange(problems), np.linspace(low, high, _SCAN_POINTS)
    scan = np.stack([objective(np.full(problems, setting), every) for setting in grid], axis=1)
    best = np.where(np.isfinite(scan).all(axis=0), scan[0], np.inf).argmin(axis=0)
    settings, state = grid[best], scan[:, best, every]
    lows, highs = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _SCAN_POINTS - 1)]
    moves = np.full((2, problems), np.inf)  # the last two
    steps, sound = np.zeros(problems, np.int64), np.isfinite(state).all(axis=0)
    unsolved = sound.copy()
    for _ in range(_MOST_STEPS):
        _, slope, curvature = state
        lows, highs = np.where(slope <= 0, settings, lows), np.where(slope >= 0, settings, highs)
        with np.errstate(all="ignore"):
            newton = np.where(curvature > 0, -slope / curvature, np.inf)
        unsolved &= np.minimum(np.abs(newton), highs - lows) > _TOLERANCE * (high - low)
        if not unsolved.any():
            break
        safe = (lows < settings + newton) & (settings + newton < highs) & (np.abs(newton) < moves[0] / 2)
        move = np.where(safe, newton, (lows + highs) / 2 - settings) * unsolved
        settings, moves = settings + move, np.array([moves[1], np.abs(move)])
        state[:, unsolved] = objective(settings[unsolved], every[unsolved])
        steps += unsolved
    return Minima(np.where(sound, settings, np.nan), state[0], steps)
