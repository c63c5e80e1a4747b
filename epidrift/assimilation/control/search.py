"""Searches for the cheapest schedule under a joint chance constraint, by successive linearisation.

The constraint is that a quantile, over draws, of each draw's greatest excess is at most 0. Each round linearises
every draw's excesses in the schedule, and solves that model of the problem within a trust region. The model's
maximum and quantile are smoothed, which gives it a gradient, and it is shifted to agree with the exact quantile on
a larger set of draws at the present schedule. The answer is a local optimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.control.schedules import Plan, Trial
from epidrift.models.arrays import Array

Smooth = Callable[[Array], tuple[float, Array]]  # a value and its gradient

_SOFTNESS = 0.001  # of the maximum over checks, in log units
_SLACK = 5e-4  # how far inside the limits the search aims, in log units
_SETTLED = 4e-3  # the step, as a share of a lever's range, at which linearising stops
_EFFORTS = (0.2, 0.4, 0.6, 0.8)  # constant schedules to start from, as shares of the way to the strongest
_MOST_ROUNDS = 20
_MOST_CORRECTIONS = 8
_TIE_BREAK = 1e-3  # the weight of cost in the search for the nearest schedule


@dataclass(frozen=True)
class _Linear:
    """Every draw's excesses, as linear in the positions about `centre`."""

    centre: Array
    excess: Array
    slopes: NDArray[np.float32]

    def at(self, positions: Array) -> Array:
        step = (positions - self.centre).astype(np.float32)
        return self.excess + np.tensordot(step, self.slopes, 1)

    def gradient(self, weights: Array) -> Array:
        """Of the excesses' weighted sum."""
        return np.tensordot(self.slopes, weights.astype(np.float32), 2).astype(float)

    def quantile(self, positions: Array, rank_weights: Array) -> tuple[float, Array]:
        excess = self.at(positions)
        greatest = excess.max(axis=0)
        shares = np.exp(np.maximum((excess - greatest) / _SOFTNESS, -30.0))
        sums = shares.sum(axis=0)
        misses, weights = greatest + _SOFTNESS * np.log(sums), np.empty(len(sums))
        weights[misses.argsort()] = rank_weights
        return float(weights @ misses), self.gradient(shares * (weights / sums))

    def overshoot(self, positions: Array) -> tuple[float, Array]:
        """The mean over checks and draws of the excess above 0, with its corner rounded."""
        excess = self.at(positions)
        weights = np.clip(excess / _SOFTNESS + 1.0, 0.0, 1.0)
        heights = np.where(excess > 0, excess + _SOFTNESS / 2, weights**2 * _SOFTNESS / 2)
        return float(heights.mean()), self.gradient(weights / weights.size)


@dataclass(frozen=True)
class Search:
    """Attributes:
    guide: Few and smooth draws, which give the derivatives.
    judge: The draws on which a schedule must meet the goals with probability `level`.
    """

    guide: Trial
    judge: Trial
    level: float

    @property
    def plan(self) -> Plan:
        return self.judge.plan

    def miss(self, positions: Array) -> float:
        """At most 0 if the schedule suffices."""
        return float(np.quantile(self.judge.misses(self.plan.changes(positions)), self.level, method="inverted_cdf"))

    def best(self, guess: Array | None = None) -> Array:
        """The cheapest schedule that suffices, or else the nearest."""
        idle = self.plan.cheapest
        if self.miss(idle) <= 0:
            return idle
        if guess is not None and (found := self._cheapest(guess)) is not None:
            return found
        # Set out from the safe side. Where an epidemic burns out, the derivatives point to doing still less.
        strongest = self._strongest()
        constants = (idle + effort * (strongest - idle) for effort in _EFFORTS)
        found = self._cheapest(next((each for each in constants if self.miss(each) <= 0), strongest))
        return self._nearest(strongest) if found is None else found

    def _strongest(self) -> Array:
        """Each lever at the bound that, acting alone, gives the lower excess on the worst day from the first on."""
        plan = replace(self.plan, goals=tuple(replace(goal, within=1) for goal in self.plan.goals))
        trial, bounds = Trial(plan, self.guide.futures), []
        for lever in plan.levers:
            low, high = (trial.misses([lever.at(each, plan.start)]).mean() for each in (lever.low, lever.high))
            bounds.append(lever.cheapest == lever.low if low == high else high < low)
        return np.repeat(np.array(bounds, dtype=float), plan.weeks)

    def _cheapest(self, positions: Array) -> Array | None:
        """From a first guess. None if no schedule that it tried suffices."""
        sufficient: list[Array] = []

        def judged(positions: Array) -> float:
            if (miss := self.miss(positions)) <= 0:
                sufficient.append(positions)
            return miss

        positions, linear = self._descend(
            positions, lambda linear, radius: self._solve(linear, linear.centre, judged(linear.centre), radius)
        )
        # The derivatives have settled. What remains is to land just inside the limits.
        slack = _SLACK
        for _ in range(_MOST_CORRECTIONS):
            if -4 * slack <= (miss := judged(positions)) <= 0:
                break
            positions = self._solve(linear, positions, miss + slack - _SLACK, radius=0.1)
            slack *= 2
        return min(sufficient, key=lambda each: self.plan.cost(each)[0], default=None)

    def _nearest(self, strongest: Array) -> Array:
        """The strongest schedule, eased wherever that adds nothing to the expected excess, summed over days.

        Easing is never counted as a gain. It could only be one by infecting people sooner.
        """
        easing = (1 - 2 * strongest).astype(np.float32)[:, None, None]

        def step(linear: _Linear, radius: float) -> Array:
            linear = replace(linear, slopes=easing * np.abs(linear.slopes))
            scale = max(linear.overshoot(linear.centre)[0], 1e-3)

            def objective(positions: Array) -> tuple[float, Array]:
                (overshoot, slope), (cost, rise) = linear.overshoot(positions), self._cost(positions)
                return overshoot / scale + _TIE_BREAK * cost, slope / scale + _TIE_BREAK * rise

            return _minimise(objective, linear.centre, radius)

        return self._descend(strongest, step)[0]

    def _descend(self, positions: Array, solve: Callable[[_Linear, float], Array]) -> tuple[Array, _Linear]:
        """The trust region halves whenever a step turns back on the one before."""
        radius, previous = 0.5, np.zeros_like(positions)
        for _ in range(_MOST_ROUNDS):
            linear = _Linear(positions, *self.guide.linearised(positions))
            positions = solve(linear, radius)
            step = positions - linear.centre
            if np.abs(step).max() < _SETTLED:
                break
            radius, previous = min(radius, np.abs(step).max()) / 2 if step @ previous < 0 else radius, step
        return positions, linear

    def _solve(self, linear: _Linear, positions: Array, miss: float, radius: float) -> Array:
        """The model's cheapest schedule near `positions`, or its safest if none there suffices."""
        shift = miss + _SLACK - linear.quantile(positions, self._rank_weights)[0]

        def constraint(positions: Array) -> tuple[float, Array]:
            value, gradient = linear.quantile(positions, self._rank_weights)
            return value + shift, gradient

        if miss + _SLACK > 0 and constraint(safest := _minimise(constraint, positions, radius, enough=0.0))[0] > 0:
            return safest
        return _minimise(self._cost, positions, radius, constraint)

    def _cost(self, positions: Array) -> tuple[float, Array]:
        cost, gradient = self.plan.cost(positions)
        return cost / self._cost_scale, gradient / self._cost_scale

    @cached_property
    def _cost_scale(self) -> float:
        """The mean cost of a lever at its dearest for a week, which brings the curvature near 1."""
        return self.plan.cost((self.plan.cheapest < 0.5).astype(float))[0] / len(self.plan.cheapest)

    @cached_property
    def _rank_weights(self) -> Array:
        """A bell over the sorted draws, centred on the quantile."""
        draws = self.guide.futures.start.shape[1]
        width = max(min(self.level, 1 - self.level) / 2.5, 1 / draws)
        weights = np.exp(-0.5 * (((np.arange(draws) + 0.5) / draws - self.level) / width) ** 2)
        return weights / weights.sum()


def _minimise(
    objective: Smooth, start: Array, radius: float, constraint: Smooth | None = None, enough: float = -math.inf
) -> Array:
    """Within `radius` of `start`, keeping `constraint` at or below 0. It stops once the objective is below `enough`."""
    from scipy.optimize import Bounds, minimize

    def floored(positions: Array) -> tuple[float, Array]:
        value, gradient = objective(positions)
        return (value, gradient) if value > enough else (enough, np.zeros_like(gradient))

    bounds = Bounds(np.maximum(start - radius, 0.0), np.minimum(start + radius, 1.0))
    if constraint is None:
        options = {"maxiter": 50, "ftol": 1e-10, "gtol": 1e-7}
        return minimize(floored, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    known: dict[bytes, tuple[float, Array]] = {}

    def recalled(positions: Array) -> tuple[float, Array]:
        if (key := positions.tobytes()) not in known:
            known[key] = constraint(positions)
        return known[key]

    inside = {"type": "ineq", "fun": lambda each: -recalled(each)[0], "jac": lambda each: -recalled(each)[1]}
    options = {"maxiter": 60, "ftol": 1e-5}
    found = minimize(objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=inside, options=options)
    return np.clip(found.x, bounds.lb, bounds.ub)
