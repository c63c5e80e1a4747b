"""One location's part in the mix: what it gives to be learned from, and the paths that it then draws."""

from collections.abc import Mapping, Sequence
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
from epidrift.assimilation.forecast.strata import basis, make_coherent, weights_in_whole
from epidrift.assimilation.forecast.trajectories import ExpectedPaths, Forecast, reported, run_ahead
from epidrift.assimilation.quantiles import quantiles
from epidrift.assimilation.tracking import Tracker, variant_state
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

OUTSIDE = "outside"  # with travel, the part of the state at the origin that `run_ahead` takes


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

    @property
    def all_days(self) -> int:
        return 7 * self.weeks


@dataclass(frozen=True)
class Contribution:
    """Attributes:
    values: (weeks, signals): the reports by week, to the origin.
    quantiles: (variants, signals, weeks ahead, levels): each model's own forecast, in the signals' units.
    basis: The signals that are to be mixed, as their name, their stratum and their population, by position.
    """

    values: Array
    hindcasts: Hindcasts
    quantiles: Array
    basis: Mapping[int, tuple[str, str, float]]

    def narrowed(self, signals: list[int]) -> "Contribution":
        """With these signals alone. The first one's population is taken for the location's."""
        past = self.hindcasts
        past = Hindcasts(past.days, past.notes[:, :, signals], past.outcomes[:, signals], self.basis[signals[0]][2])
        return Contribution(self.values[:, signals], past, self.quantiles[:, signals], {})


class Guide(NamedTuple):
    """The mix for one signal at one location. `quantiles` is (weeks, levels), of log(1 + value / `offset`)."""

    quantiles: Array
    offset: float
    linkage: Linkage
    shared: Stream  # among all locations
    own: Stream
    factors: Array | float = 1.0  # (weeks, members), which bring it into line with a total

    def paths(self, members: int) -> Array:
        """(weeks, members)."""
        scores = self.linkage.scores(len(self.quantiles), members, self.shared, self.own)
        return self.factors * self.offset * np.expm1(at_ranks(self.quantiles, scores).clip(0, 50))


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
        ahead.append(quantiles(_weeks_of(each, _run(each, own, reach.all_days, with_rt=False), reach)))
    days = np.append(state["hindcast_days"][past], origin)
    values = weekly_values(evidence, [signal.weekly for signal in system.signals], min(-(-len(evidence) // 7), KEPT))
    hindcasts = Hindcasts(days, np.array(notes), outcomes(system, evidence, days), system.population)
    mixed = {at: system.measurements[at] for at in basis(system, evidence)}
    weights = weights_in_whole(system)
    for whole, signal in enumerate(system.signals):
        if whole not in mixed and not signal.stratum:  # as a leading indicator for the other signals
            parts = [at for at, each in mixed.items() if each.signal.name == signal.name]
            values[:, whole] = values[:, parts] @ weights[parts]
    described = {at: (each.signal.name, each.signal.stratum, each.population) for at, each in mixed.items()}
    return Contribution(values, hindcasts, np.array(ahead, float), described)


def forecast_from(
    tracker: Tracker, state: State, reach: Reach, guides: Sequence[Guide | None] = ()
) -> tuple[Forecast, Array]:
    """From the `state` at the origin: the daily paths, and the same paths as (signals, `far_weeks`, members).

    A signal with no guide follows the model alone.
    """
    system, guided = tracker.system_on(tracker.evidence.last), any(guides)
    days = 7 * reach.near_weeks if guided else max(reach.days, 7 * reach.weeks * bool(reach.far_weeks))
    paths, given = _run(tracker, state, days), basis(system, tracker.evidence)
    made, far, paths = _guided(tracker, paths, reach, guides) if guided else _unguided(tracker, paths, reach)
    make_coherent(system, made.daily[:-1], paths.expected[:, : made.daily.shape[1]], given)
    if reach.far_weeks and len(given) < len(system.signals):
        far[:, : made.weekly.shape[1]] = made.weekly[:-1, : reach.far_weeks]
        make_coherent(
            system,
            far[:, made.weekly.shape[1] :],
            paths.expected[:, [-1] * (reach.far_weeks - made.weekly.shape[1])],
            given,
        )
    return replace(made, daily=made.daily[:, : reach.days]), far


def forecast_stream(tracker: Tracker) -> Stream:
    return tracker.stream.child("forecast", tracker.evidence.last.toordinal())


def _unguided(tracker: Tracker, paths: ExpectedPaths, reach: Reach) -> tuple[Forecast, Array, ExpectedPaths]:
    made = _reported(tracker, _between(paths, 0, reach.days))
    if not reach.far_weeks:
        return made, made.weekly[:-1, :0], paths
    far = _weeks_of(tracker, paths, reach)
    far[:, : reach.days // 7] = made.weekly[:-1]
    return made, far[:, : reach.far_weeks], paths


def _guided(
    tracker: Tracker, paths: ExpectedPaths, reach: Reach, guides: Sequence[Guide | None]
) -> tuple[Forecast, Array, ExpectedPaths]:
    measurements, near, members = (
        tracker.system_on(tracker.evidence.last).measurements,
        reach.near_weeks,
        paths.rt.shape[-1],
    )
    weekly = {
        at: reshaping.possible(guide.paths(members), measurements[at]) for at, guide in enumerate(guides) if guide
    }
    first = [at for at in weekly if measurements[at].signal.name == measurements[min(weekly)].signal.name]
    order = reshaping.paired(paths.expected[first].sum(axis=0), np.sum([weekly[at][:near] for at in first], axis=0))
    paths = ExpectedPaths(*(each[..., order] for each in paths))
    for index, wanted in weekly.items():
        paths.expected[index] = reshaping.bent(paths.expected[index], wanted[:near], measurements[index])
    made, far = _reported(tracker, paths), np.full((len(guides), reach.far_weeks, members), np.nan)
    for index, wanted in weekly.items():
        made.daily[index] = reshaping.settled(
            made.daily[index], paths.expected[index], wanted[:near], measurements[index]
        )
        far[index] = wanted[: reach.far_weeks]
    return made, far, paths


def _run(tracker: Tracker, state: State, days: int, with_rt: bool = True) -> ExpectedPaths:
    system = tracker.system_on(tracker.evidence.last + timedelta(1))
    members, future = np.array(_members(tracker, state), order="C"), tracker.evidence.future(days)
    return run_ahead(system, members, future, forecast_stream(tracker), with_rt, state.get(OUTSIDE))


def _reported(tracker: Tracker, paths: ExpectedPaths, *labels: str) -> Forecast:
    evidence, stream = tracker.evidence, forecast_stream(tracker).child(*labels)
    return reported(tracker.system_on(evidence.last), paths, evidence.future(1)[0], evidence.usual_lengths(), stream)


def _weeks_of(tracker: Tracker, paths: ExpectedPaths, reach: Reach) -> Array:
    """(signals, weeks, members). The far weeks draw their own noise, so that asking for them changes no near one."""
    near = 7 * reach.near_weeks
    parts = [_reported(tracker, _between(paths, 0, near))]
    parts += [_reported(tracker, _between(paths, near, None), "far")] if reach.weeks > reach.near_weeks else []
    return np.concatenate([each.weekly[:-1] for each in parts], axis=1)


def _between(paths: ExpectedPaths, first: int, stop: int | None) -> ExpectedPaths:
    return ExpectedPaths(*(each[:, first:stop] for each in paths))


def _members(tracker: Tracker, state: State) -> Array:
    return tracker.method.ensemble(tracker.system_on(tracker.evidence.last), state)
