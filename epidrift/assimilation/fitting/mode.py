"""Finds a density's highest point, and its curvature there, with every derivative from one vectorised call."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.samplers.base import Density
from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_GAIN_LEFT = 1e-5  # a search ends when Newton's step would add less than this to the log-density
_GAIN_CONVERGED = 1e-2
_MOST_STEPS = 400
_LEAST_CURVATURE = 1e-2  # a flat direction is given an sd of 10 on the free scale
_NO_DENSITY = 1e300


@dataclass(frozen=True)
class Mode:
    """`z` is (dimensions,), and `curvature` is minus the Hessian of the log-density there."""

    z: Array
    log_density: float
    curvature: Array
    converged: bool

    @property
    def root(self) -> Array:
        """`root` @ `root`.T is the covariance of the normal approximation."""
        return covariance_root(self.curvature)


def covariance_root(curvature: Array, least: float = _LEAST_CURVATURE) -> Array:
    values, axes = np.linalg.eigh(curvature)
    return axes / np.sqrt(np.maximum(np.abs(values), least))


def starting_points(density: Density, guess: Array, spread: Array, count: int, tries: int, stream: Stream) -> Array:
    """(dimensions, at most `count`): the guess, then the best of `tries` points scattered about it."""
    z = guess[:, None] + spread[:, None] * stream.normal(len(guess), tries + 1)
    z[:, 0] = guess
    heights = density(z)
    order = [0, *(1 + np.argsort(-heights[1:], kind="stable"))]
    if not (kept := [column for column in order if heights[column] > -np.inf][:count]):
        raise InputError(
            "start",
            "the reports are impossible under the starting values, and under all that were tried near them.",
            "Give `start` values or priors that suit the data, and check that the model begins with someone infected.",
        )
    return z[:, kept]


def find_mode(density: Density, starts: Array, runner: Runner | None = None) -> Mode:
    """The best of a trust-region Newton search from each of `starts` (dimensions, searches). For smooth densities."""
    modes = (runner or Runner()).map(partial(climb, density), list(starts.T))
    highest = max(mode.log_density for mode in modes)
    return max(modes, key=lambda mode: (mode.converged and mode.log_density > highest - 0.1, mode.log_density))


def climb(density: Density, start: Array) -> Mode:
    local = Derivatives(density, len(start))

    def stop_when_level(intermediate_result: Any) -> None:
        if local.gain(intermediate_result.x) < _GAIN_LEFT:
            raise StopIteration

    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda z: local.at(z)[0],
            start,
            jac=lambda z: local.at(z)[1],
            hess=lambda z: local.at(z)[2],
            method="trust-exact",
            callback=stop_when_level,
            options={"initial_trust_radius": 0.5, "max_trust_radius": 4.0, "gtol": 1e-9, "maxiter": _MOST_STEPS},
        )
    depth, _, curvature = local.at(found.x)
    if depth == _NO_DENSITY:
        return Mode(found.x, -np.inf, curvature, False)
    return Mode(found.x, -depth, curvature, local.gain(found.x) < _GAIN_CONVERGED)


class Derivatives:
    """Central differences of minus the log-density. Their steps follow the curvature that was last seen."""

    def __init__(self, density: Density, size: int) -> None:
        self._density, self._steps = density, np.full(size, 1e-3)
        self._pairs = np.triu_indices(size, 1)
        unit = np.eye(size)
        half = np.hstack([unit, unit[:, self._pairs[0]] + unit[:, self._pairs[1]]])
        self._stencil = np.hstack([np.zeros((size, 1)), half, -half])
        self._known: dict[bytes, tuple[float, Array, Array]] = {}

    def at(self, z: Array) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian."""
        if (key := z.tobytes()) not in self._known:
            self._known[key] = self._differences(z)
        return self._known[key]

    def gain(self, z: Array) -> float:
        """What Newton's step would add."""
        _, gradient, hessian = self.at(z)
        return float(0.5 * np.sum((gradient @ covariance_root(hessian, 1e-4)) ** 2))

    def _differences(self, z: Array) -> tuple[float, Array, Array]:
        size, h = len(z), self._steps
        depths = -self._density(z[:, None] + h[:, None] * self._stencil)
        if not (np.abs(depths) < 1e100).all():
            return _NO_DENSITY, np.zeros(size), np.eye(size)
        up, down = np.split(depths[1:] - depths[0], 2)
        bends, (rows, columns) = up + down, self._pairs
        hessian = np.diag(bends[:size])
        hessian[rows, columns] = hessian[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
        hessian /= np.outer(h, h)
        wanted = max(2e-2, 1e-4 * np.sqrt(abs(depths[0])))
        self._steps = np.clip(wanted / np.sqrt(np.abs(hessian.diagonal()) + 1e-12), 1e-8, 2e-2)
        return float(depths[0]), (up - down)[:size] / (2 * h), hessian
