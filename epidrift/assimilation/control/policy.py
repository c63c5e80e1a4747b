"""One policy for all draws: the cheapest weekly schedule that meets its goals with a stated probability."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from epidrift.assimilation.control.goals import Capacity, Goal, StopGrowth
from epidrift.assimilation.control.levers import Change, Lever
from epidrift.assimilation.control.outlook import Baseline, Futures, Outlook
from epidrift.assimilation.control.scenarios import Outcome, outcomes
from epidrift.assimilation.control.schedules import Plan, Trial
from epidrift.assimilation.control.search import Search
from epidrift.errors import InputError
from epidrift.models.arrays import Array

MAX_SETTINGS = 200  # levers × weeks
_GUIDE_SHARE = 4  # one draw in this many is also run for derivatives
_MOST_SLOPES = 200_000_000  # settings × checks × draws: 800 MB


@dataclass(frozen=True)
class Policy:
    """A schedule, and how it fares on fresh draws: members and random numbers that the search never saw.

    Attributes:
        schedule: (levers, weeks): each lever's setting in each week.
        feasible: Whether the search found a schedule that suffices. If not, this is the nearest.
        required: The probability that was asked for.
    """

    plan: Plan
    schedule: Array
    feasible: bool
    required: float
    fresh: Futures

    @property
    def cost(self) -> float:
        return self.plan.cost(self.plan.positions(self.schedule))[0]

    @property
    def changes(self) -> list[Change]:
        """The schedule as a scenario."""
        return self.plan.changes(self.plan.positions(self.schedule))

    @cached_property
    def probability(self) -> float:
        """The share of fresh draws in which every goal is met."""
        return self.probability_of(self.changes)

    @property
    def standard_error(self) -> float:
        """Of `probability`. It errs high where members were used more than once, each with new noise."""
        return _standard_error(self.probability, self.fresh)

    def probability_of(self, changes: Sequence[Change], baseline: Baseline | None = None) -> float:
        """The same figure for other changes (none, for doing nothing), or under another baseline."""
        fresh = self.fresh
        if baseline not in (None, fresh.outlook.baseline):
            fresh = replace(fresh, outlook=replace(fresh.outlook, baseline=baseline))
        with np.errstate(all="ignore"):
            return float(np.mean(Trial(self.plan, fresh).misses(changes) <= 0))

    def outcomes(self, show: Sequence[str] = ()) -> dict[str, Outcome]:
        """Of "nothing" and of "policy", on the fresh draws."""
        limited = [goal.quantity for goal in self.plan.goals if isinstance(goal, Capacity)]
        return outcomes(self.fresh, {"policy": self.changes}, [*limited, *show])


def cheapest_policy(
    outlook: Outlook,
    levers: Sequence[Lever],
    goals: Sequence[Goal] = (StopGrowth(),),
    probability: float = 0.9,
    weeks: int = 6,
    start: date | None = None,
    draws: int = 2000,
    guess: Array | None = None,
) -> Policy:
    """The search sees `draws` futures of half the members. Twice as many of the other half check its answer.

    It aims one standard error above `probability`, since its own draws are only a sample. `guess` (levers, weeks)
    is where it begins: last week's schedule, say.
    """
    lead = outlook.lead(start)
    plan, days = Plan(tuple(levers), tuple(goals), outlook.day(lead + 1), weeks), lead + 7 * weeks
    _check(plan, probability, draws)
    outlook.check([change for lever in levers for change in lever.extremes], days)
    seen, unseen = outlook.halves()
    judge, fresh = seen.futures(days, draws, "judge"), unseen.futures(days, 2 * draws, "fresh")
    guide = _smooth(seen).futures(days, draws // _GUIDE_SHARE, "guide")
    level = min(probability + _standard_error(probability, judge), 1.0)
    search = Search(Trial(plan, guide), Trial(plan, judge), level)
    with np.errstate(all="ignore"):
        positions = search.best(None if guess is None else plan.positions(guess))
        feasible = replace(search, level=probability).miss(positions) <= 0
    return Policy(plan, plan.settings(positions), feasible, probability, fresh)


def _smooth(outlook: Outlook) -> Outlook:
    """Whole people give no derivatives. The diffusion with the same mean and variance does."""
    dynamics = outlook.system.dynamics
    if not dynamics.whole_people:
        return outlook
    dynamics = replace(dynamics, simulator="diffusion", step=None, precision=1.0)
    return replace(outlook, system=replace(outlook.system, dynamics=dynamics))


def _standard_error(probability: float, futures: Futures) -> float:
    """Draws that share a member are not independent, unless the outlook is one known state."""
    distinct = np.unique(futures.start, axis=1).shape[1]
    return math.sqrt(probability * (1 - probability) / (distinct if distinct > 1 else futures.start.shape[1]))


def _check(plan: Plan, probability: float, draws: int) -> None:
    if not 0 < probability < 1:
        raise InputError("probability", f"it is {probability:g}.", "Give a value between 0 and 1, such as 0.9.")
    if draws < (needed := math.ceil(round(10 / (1 - probability), 6))):
        raise InputError(
            "draws", f"{draws:,} cannot show a probability of {probability:g}.", f"Ask for {needed:,} or more."
        )
    settings = len(plan.levers) * plan.weeks
    if settings > MAX_SETTINGS or settings * 7 * plan.weeks * len(plan.goals) * draws > _MOST_SLOPES * _GUIDE_SHARE:
        raise InputError(
            "weeks",
            f"{len(plan.levers)} levers for {plan.weeks} weeks on {draws:,} draws are too large a search.",
            f"Ask for fewer. Levers × weeks is at most {MAX_SETTINGS}.",
        )
