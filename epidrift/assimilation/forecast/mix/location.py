"""One location's part in the mix: what it gives to be learned from, and the paths that it then draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.assimilation.forecast.mix import reshaping
from epidrift.assimilation.forecast.mix.hindcasts import Hindcasts, hindcast, outcomes
from epidrift.assimilation.forecast.mix.weeks import KEPT, weekly_values
from epidrift.assimilation.forecast.paths import Linkage, at_ranks
from epidrift.assimilation.forecast.trajectories import ExpectedPaths, Forecast, reported, run_ahead
from epidrift.assimilation.quantiles import quantiles
from epidrift.assimilation.tracking import Tracker, variant_state
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream


class Reach(NamedTuple):
    """How far ahead: `days` for daily paths, and `far_weeks`, if they go further, for weekly ones."""

    days: int
    far_weeks: int = 0

    @property
    def near_weeks(self) -> int:
        return max(-(-self.days // 7), WEEKS)

    @property
    def weeks(self) -> int:
        return max(self.near_weeks, self.far_weeks)


@dataclass(frozen=True)
class Contribution:
    """Attributes:
    values: (weeks, signals): the reports by week, to the origin.
    quantiles: (variants, signals, weeks ahead, levels): each model's own forecast, in the signals' units.
    """

    values: Array
    hindcasts: Hindcasts
    quantiles: Array


class Guide(NamedTuple):
    """The mix for one signal at one location. `quantiles` is (weeks, levels), of log(1 + value / `offset`)."""

    quantiles: Array
    offset: float
    linkage: Linkage
    shared: Stream  # among all locations


def contribution_of(tracker: Tracker, state: State, reach: Reach) -> Contribution:
    """From the `state` at the origin."""
    evidence, system = tracker.evidence, tracker.system_on(tracker.evidence.last)
    origin, notes, ahead = evidence.last.toordinal(), [], []
    past = state["hindcast_days"] < origin
    for each, own in [
        (tracker, state),
        *((each, variant_state(state, name)) for name, each in tracker.variants.items()),
    ]:
        day = next(each.evidence.days(evidence.last - timedelta(1)))
        tomorrow, stream = each.system_on(evidence.last + timedelta(1)), each.stream.child("hindcast", origin)
        now = hindcast(tomorrow, _members(each, own), day, evidence.usual_lengths(), stream)
        notes.append(np.concatenate([own["hindcasts"][past], [now]]))
        ahead.append(quantiles(_weeks_of(each, _run(each, own, 7 * reach.weeks, with_rt=False), reach)))
    days = np.append(state["hindcast_days"][past], origin)
    values = weekly_values(evidence, [signal.weekly for signal in system.signals], min(-(-len(evidence) // 7), KEPT))
    hindcasts = Hindcasts(days, np.array(notes), outcomes(system, evidence, days), system.population)
    return Contribution(values, hindcasts, np.array(ahead, float))


def forecast_from(
    tracker: Tracker, state: State, reach: Reach, guides: Sequence[Guide | None] = ()
) -> tuple[Forecast, Array]:
    """From the `state` at the origin: the daily paths, and the same paths as (signals, `far_weeks`, members).

    A signal with no guide follows the model alone.
    """
    if not any(guides):
        paths = _run(tracker, state, max(reach.days, 7 * reach.weeks * bool(reach.far_weeks)))
        made = _reported(tracker, _between(paths, 0, reach.days))
        if not reach.far_weeks:
            return made, made.weekly[:-1, :0]
        far = _weeks_of(tracker, paths, reach)
        far[:, : reach.days // 7] = made.weekly[:-1]
        return made, far[:, : reach.far_weeks]
    system, near = tracker.system_on(tracker.evidence.last), reach.near_weeks
    paths, stream = _run(tracker, state, 7 * near), _stream(tracker).child("mix")
    members, weekly = paths.rt.shape[-1], dict[int, Array]()
    for index, (guide, measurement) in enumerate(zip(guides, system.measurements, strict=True)):
        if guide:
            scores = guide.linkage.scores(reach.weeks, members, guide.shared, stream.child(index))
            values = guide.offset * np.expm1(at_ranks(guide.quantiles, scores).clip(0, 50))
            weekly[index] = reshaping.possible(values, measurement)
    first = min(weekly)
    order = reshaping.paired(paths.expected[first], weekly[first][:near])
    paths = ExpectedPaths(*(each[..., order] for each in paths))
    for index, wanted in weekly.items():
        paths.expected[index] = reshaping.bent(paths.expected[index], wanted[:near], system.measurements[index])
    made = _reported(tracker, paths)
    far = np.full((len(guides), reach.far_weeks, members), np.nan)
    for index, wanted in weekly.items():
        made.daily[index] = reshaping.settled(
            made.daily[index], paths.expected[index], wanted[:near], system.measurements[index]
        )
        far[index] = wanted[: reach.far_weeks]
    return replace(made, daily=made.daily[:, : reach.days]), far


def _run(tracker: Tracker, state: State, days: int, with_rt: bool = True) -> ExpectedPaths:
    system = tracker.system_on(tracker.evidence.last + timedelta(1))
    return run_ahead(
        system, np.array(_members(tracker, state), order="C"), tracker.evidence.future(days), _stream(tracker), with_rt
    )


def _reported(tracker: Tracker, paths: ExpectedPaths, *labels: str) -> Forecast:
    evidence, stream = tracker.evidence, _stream(tracker).child(*labels)
    return reported(tracker.system_on(evidence.last), paths, evidence.future(1)[0], evidence.usual_lengths(), stream)


def _weeks_of(tracker: Tracker, paths: ExpectedPaths, reach: Reach) -> Array:
    """(signals, weeks, members). The far weeks draw their own noise, so that asking for them changes no near one."""
    near = 7 * reach.near_weeks
    parts = [_reported(tracker, _between(paths, 0, near))]
    parts += [_reported(tracker, _between(paths, near, None), "far")] if reach.weeks > reach.near_weeks else []
    return np.concatenate([each.weekly[:-1] for each in parts], axis=1)


def _between(paths: ExpectedPaths, first: int, stop: int | None) -> ExpectedPaths:
    return ExpectedPaths(*(each[:, first:stop] for each in paths))


def _stream(tracker: Tracker) -> Stream:
    return tracker.stream.child("forecast", tracker.evidence.last.toordinal())


def _members(tracker: Tracker, state: State) -> Array:
    return tracker.method.ensemble(tracker.system_on(tracker.evidence.last), state)
