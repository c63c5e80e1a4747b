"""Week-by-week schedules of levers: what they cost, and by how much each draw then misses the goals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.control.goals import Goal
from epidrift.assimilation.control.levers import Change, Lever
from epidrift.assimilation.control.outlook import Futures
from epidrift.errors import InputError
from epidrift.models.arrays import Array

_NUDGE = 1e-3  # of a lever's range, for differences on common random numbers
_WORST_EXCESS = 50.0  # given to a draw that breaks, which so counts as a miss


@dataclass(frozen=True)
class Plan:
    """What is to be chosen, and to what end.

    The search works on `positions` (levers × weeks), in which each lever's bounds are 0 and 1.
    """

    levers: tuple[Lever, ...]
    goals: tuple[Goal, ...]
    start: date
    weeks: int

    def __post_init__(self) -> None:
        if not self.levers or not self.goals or self.weeks < 1:
            raise InputError("policy", "it lacks a lever, a goal or a week.", "Give at least one of each.")
        for goal in self.goals:
            if not 1 <= goal.within <= 7 * self.weeks:
                raise InputError(
                    "within", f"day {goal.within} is outside the policy.", f"Give a day from 1 to {7 * self.weeks}."
                )

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        lows, highs = np.array([[[each.low] for each in self.levers], [[each.high] for each in self.levers]], float)
        return lows, highs - lows

    @cached_property
    def cheapest(self) -> Array:
        return self.positions(np.array([[lever.cheapest] * self.weeks for lever in self.levers]))

    def settings(self, positions: Array) -> Array:
        """(levers, weeks)."""
        lows, ranges = self._bounds
        return lows + ranges * np.clip(positions, 0.0, 1.0).reshape(len(self.levers), self.weeks)

    def positions(self, settings: Array) -> Array:
        lows, ranges = self._bounds
        return np.clip((settings - lows) / ranges, 0.0, 1.0).ravel()

    def cost(self, positions: Array) -> tuple[float, Array]:
        """With its gradient."""
        prices = np.array([lever.price(row) for lever, row in zip(self.levers, self.settings(positions), strict=True)])
        return float(prices[:, 0].sum()), (prices[:, 1] * self._bounds[1]).ravel()

    def changes(self, positions: Array) -> list[Change]:
        return [
            lever.at(setting, self.start + timedelta(7 * week), self.start + timedelta(7 * week + 6))
            for lever, row in zip(self.levers, self.settings(positions), strict=True)
            for week, setting in enumerate(row)
        ]


@dataclass(frozen=True)
class Trial:
    """A plan's goals on a fixed set of futures. A check is one goal on one day, and checks are in order of day."""

    plan: Plan
    futures: Futures

    def misses(self, changes: Sequence[Change]) -> Array:
        """(draws,): each draw's greatest excess. The goals are met where it is at most 0."""
        return np.max([excess for _, checks in self._days(changes) for excess in checks], axis=0)

    def linearised(self, positions: Array) -> tuple[Array, NDArray[np.float32]]:
        """The excesses (checks, draws), and their derivatives (positions, checks, draws)."""
        plan = self.plan
        states, checks = zip(*self._days(plan.changes(positions)), strict=True)
        excess = np.array([each for day in checks for each in day])
        slopes = np.zeros((len(positions), *excess.shape), np.float32)
        for index, position in enumerate(positions):
            nudged, nudge = positions.copy(), _NUDGE if position < 0.5 else -_NUDGE
            nudged[index] += nudge
            # A week's setting cannot alter the days before it, so the run resumes from there.
            first = self._lead + 7 * (index % plan.weeks)
            days = self._days(plan.changes(nudged), first, states[first - 1] if first else None)
            later = np.array([each for _, day in days for each in day])
            slopes[index, -len(later) :] = (later - excess[-len(later) :]) / nudge
        return excess, slopes

    @cached_property
    def _lead(self) -> int:
        return self.futures.outlook.lead(self.plan.start)

    def _days(
        self, changes: Sequence[Change], first: int = 0, x: Array | None = None
    ) -> Iterator[tuple[Array, list[Array]]]:
        goals = [(self._lead + goal.within, goal.excess(self.futures.outlook.system)) for goal in self.plan.goals]
        for day, (state, p) in enumerate(self.futures.run(changes, first, x), start=first + 1):
            yield state, [np.fmin(excess(state, p), _WORST_EXCESS) for since, excess in goals if day >= since]
