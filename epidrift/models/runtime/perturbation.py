"""What chance does as a day begins: parameters drift, and the number infected takes a shock."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epidrift.models.arrays import Array
from epidrift.models.parameters.map import ParameterMap
from epidrift.models.parameters.values import PERIOD, log_season
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.dynamics import Dynamics
from epidrift.models.simd import native
from epidrift.models.simd.vector_math import bounded_exp, log

_SMALLEST_RT = 0.02  # below it, the pull towards the threshold grows no stronger
_JOLT_PER_UNREST = 0.25
_WITHIN_AN_SD = (0.158655, 0.5, 0.841345)
_NOTHING = np.empty((0, 0))

# The columns of a drifting parameter's line.
(
    _ROW,  # among the unknowns
    _SD,
    _PULL,
    _ANCHOR,  # NaN for the threshold
    _WATCHER,  # the signal whose unrest widens it
    _PARAMETER,
    _PRIOR_SD,  # 0 unless its steps keep it to its prior, which is then centred on the anchor
) = range(7)


class Perturbation:
    """It takes a standard normal for each drifting parameter, and then one for the level.

    `watchers` names the signal whose unrest widens a parameter's steps, if that is not the first.

    Attributes:
        learned: For each parameter whose drift a filter may learn: its row among the unknowns, and its prior's centre
            and sd on the unbounded scale.
        reverting_ahead: For each that reverts in forecasts alone: its row, its drift and its daily pull.
    """

    def __init__(
        self, dynamics: Dynamics, parameters: ParameterMap, watchers: Mapping[str, int], level_noise: float
    ) -> None:
        self._dynamics, self._parameters, self._level_noise = dynamics, parameters, level_noise
        self._infected = np.array(dynamics.algebra.infected, np.int64)
        self._sources = np.array([-1 if row is None else row for row in dynamics.algebra.sources], np.int64)
        ahead, past = [], []
        for row, unknown in enumerate(parameters.unknowns):
            if spec := unknown.drifting:
                towards = spec.prior.quantile(0.5) if isinstance(spec.towards, str) else spec.towards
                anchor = math.nan if spec.towards == "threshold" else float(spec.prior.transform.to_free(towards))
                places = watchers.get(unknown.name, 0), parameters.names.index(unknown.name)
                ahead.append([row, spec.drift, 1 - 0.5 ** (1 / spec.half_life), anchor, *places, 0.0])
                low, centre, high = spec.prior.transform.to_free(spec.prior.quantile(_WITHIN_AN_SD))
                free = [row, spec.drift, 0.0, centre, *places, (high - low) / 2 * spec.learned]
                past.append(free if spec.ahead_only else ahead[-1])
        self._lines = tuple(np.array(lines, float).reshape(-1, 7) for lines in (past, ahead))
        self._needs_rt = tuple(bool(np.isnan(lines[:, _ANCHOR]).any()) for lines in self._lines)
        self._calm = np.zeros(max(watchers.values(), default=0) + 1)
        self.reverting_ahead = [
            (int(line[_ROW]), line[_SD], line[_PULL])
            for line, before in zip(ahead, past, strict=True)
            if line[_PULL] and line[_SD] and not before[_PULL]
        ]
        self.learned = [(int(line[_ROW]), line[_ANCHOR], line[_PRIOR_SD]) for line in past if line[_PRIOR_SD]]

    def needs_rt(self, day: Day) -> bool:
        """Whether a drift pulls towards Rt = 1."""
        return self._needs_rt[day.is_ahead]

    def shock_count(self, day: Day | None = None) -> int:
        """The normals that are used on `day`, or at most."""
        return len(self._lines[0]) + bool(day is None or self._level_noise or day.unrest)

    def drift(self, free: Array, rt: Array | None, day: Day, shocks: Array) -> None:
        """In place, to the unknowns. `rt` is each member's, if it `needs_rt`."""
        if len(lines := self._lines[day.is_ahead]):
            unrest, rt = np.array(day.unrest, float) if day.unrest else self._calm, _NOTHING if rt is None else rt[None]
            _drift(free, lines, self._parameters.table, float(day.ordinal), unrest, rt, shocks)

    def jolt(self, people: Array, unrest: Array | float, shocks: Array) -> None:
        """In place, to the compartments: one set of members side by side for each number in `unrest`."""
        unrest = np.array(unrest, float, ndmin=1)
        if self._level_noise or unrest.any():
            whole, shock = self._dynamics.whole_people, shocks[len(self._lines[0])]
            _jolt(people, self._infected, self._sources, whole, self._level_noise, unrest, shock)


@native
def _drift(
    free: Array, lines: Array, parameters: Array, ordinal: float, unrest: Array, rt: Array, shocks: Array
) -> None:
    for k in range(len(lines)):
        z, pull, anchor, shock = free[int(lines[k, _ROW])], lines[k, _PULL], lines[k, _ANCHOR], shocks[k]
        sd = lines[k, _SD] * (1.0 + abs(unrest[int(lines[k, _WATCHER])]))
        whole = lines[k, _PRIOR_SD]
        if whole > 0.0:  # A step of any size leaves a normal prior as it is. The largest is a fresh draw from it.
            share = min(sd / whole, 1.0)
            for i in range(len(z)):
                z[i] = anchor + math.sqrt(1.0 - share * share) * (z[i] - anchor) + share * whole * shock[i]
            continue
        if not math.isnan(anchor):
            for i in range(len(z)):
                z[i] += sd * shock[i] - pull * (z[i] - anchor)
            continue
        parameter, plain = parameters[int(lines[k, _PARAMETER])], rt[0]
        if parameter[PERIOD]:  # The season is left to push Rt off 1.
            plain = log_season(free, parameter, ordinal)
            for i in range(len(z)):
                plain[i] = rt[0, i] * bounded_exp(-plain[i], 700.0)
        for i in range(len(z)):
            z[i] += sd * shock[i] - pull * log(plain[i] if plain[i] > _SMALLEST_RT else _SMALLEST_RT)


@native
def _jolt(
    x: Array,
    infected: NDArray[np.int64],
    sources: NDArray[np.int64],
    whole: bool,
    noise: float,
    unrest: Array,
    shocks: Array,
) -> None:
    """Scales each infected compartment, with seeds for any unrest, by a log-normal factor.

    The people come from the compartment's own source, or go back to it. -1 is outside the population.
    """
    members = len(shocks)
    factor, outside = np.empty(members), np.full(members, np.inf)
    for part in range(len(unrest)):
        sd, seeds = math.sqrt(noise**2 + (_JOLT_PER_UNREST * unrest[part]) ** 2), max(unrest[part], 0.0)
        for i in range(members):
            factor[i] = bounded_exp(sd * shocks[i], 700.0)
        for k in range(len(infected)):
            people = x[infected[k], part * members : (part + 1) * members]
            pool = x[sources[k], part * members : (part + 1) * members] if sources[k] >= 0 else outside
            for i in range(members):
                moved = (people[i] + seeds) * factor[i] - people[i]
                moved = np.rint(moved) if whole else moved
                moved = pool[i] if pool[i] < moved else moved
                people[i] += moved
                pool[i] -= moved
