"""The mix of all locations' forecasts from one origin, and what it tells each location's paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epidrift.assimilation.forecast.mix.blend import Blend
from epidrift.assimilation.forecast.mix.location import Contribution, Guide, forecast_stream
from epidrift.assimilation.forecast.mix.members import history_of
from epidrift.assimilation.forecast.strata import weights_in_whole
from epidrift.assimilation.totals.paths import reconciling_factors
from epidrift.assimilation.tracking import Tracker
from epidrift.models.arrays import Array
from epidrift.models.naming import in_stratum
from epidrift.models.streams import Stream
from epidrift.project import Project
from epidrift.project.totals import Totals


@dataclass(frozen=True)
class MixedSignal:
    """`columns` gives the place in the `blend` of each series, by its location and its stratum."""

    blend: Blend
    offsets: Array
    columns: Mapping[tuple[str, str], int]


@dataclass(frozen=True)
class Mixed:
    """Attributes:
    signals: A monthly one is not among them, and follows the model alone.
    notes: They tell of forecasters that failed.
    factors: By location and signal, where a total has a row of its own.
    """

    seed: int
    signals: Mapping[str, MixedSignal] = field(default_factory=dict)
    notes: Sequence[str] = ()
    factors: dict[tuple[str, str], Array] = field(default_factory=dict)

    def guides(self, location: str, tracker: Tracker) -> list[Guide | None]:
        """For each of the tracker's signals."""
        shared, guides = Stream(self.seed).child("paths", tracker.evidence.last.toordinal()), list[Guide | None]()
        for index, signal in enumerate(tracker.system.signals):
            mixed = self.signals.get(signal.name)
            if mixed is None or (column := mixed.columns.get((location, signal.stratum))) is None:
                guides.append(None)
                continue
            own = mixed.blend.quantiles[column], float(mixed.offsets[column]), mixed.blend.linkages[column]
            stream, factors = (
                forecast_stream(tracker).child("mix", index),
                self.factors.get((location, signal.name), 1.0),
            )
            guides.append(Guide(*own, shared, stream, factors))
        return guides


def mix_locations(
    project: Project, trackers: Mapping[str, Tracker], contributions: Mapping[str, Contribution], totals: Totals
) -> Mixed:
    seed, failures, signals = project.settings.seed, dict[str, str](), {}
    for name, signal in project.settings.signals.items() if contributions else ():
        if signal.every != "month":
            signals[name], failed = _mix_signal(project, name, trackers, contributions)
            failures = failed | failures
    notes = [
        f'The forecaster "{name}" was left out of the mix: {cause.rstrip(".")}.' for name, cause in failures.items()
    ]
    mixed = Mixed(seed, signals, notes)
    for name, total in totals.by_name.items():
        if total.reported and contributions.keys() >= {name, *total.parts}:
            _reconcile(mixed, trackers, totals, name, project.settings.filter.members)
    return mixed


def _mix_signal(
    project: Project, name: str, trackers: Mapping[str, Tracker], contributions: Mapping[str, Contribution]
) -> tuple[MixedSignal, dict[str, str]]:
    """Each stratum that is reported is one more series to learn from. Its leaders are of that stratum if possible."""
    declared = project.settings.signals
    others, parts = [each for each in declared if each != name], dict[tuple[str, str], Contribution]()
    for location, whole in sorted(contributions.items()):
        positions = {each: at for at, each in enumerate(declared)} | {
            in_stratum(*x[:2]): at for at, x in whole.basis.items()
        }
        for at, (signal, stratum, _) in whole.basis.items():
            if signal == name:
                leaders = [positions.get(in_stratum(each, stratum), positions[each]) for each in others]
                parts[location, stratum] = whole.narrowed([at, *leaders])
    sizes = [
        np.nan if trackers[location].system.nominal else each.hindcasts.population
        for (location, _), each in parts.items()
    ]
    origin, units = trackers[min(contributions)].evidence.last, {each: declared[each].unit for each in (name, *others)}
    history = history_of(origin, {in_stratum(*key): each for key, each in parts.items()}, units, np.array(sizes))
    stream = Stream(project.settings.seed).child("forecasters", origin.toordinal(), name)
    blend, failed = project.mix.of(history, list(parts.values()), stream)
    return MixedSignal(blend, history.offsets, {key: column for column, key in enumerate(parts)}), failed


def _reconcile(mixed: Mixed, trackers: Mapping[str, Tracker], totals: Totals, name: str, members: int) -> None:
    """Adds to `mixed.factors`, so that the parts' sum heeds the forecast of the total's own row."""

    def paths(location: str, signal: str) -> Array:
        system = trackers[location].system
        own = zip(system.signals, weights_in_whole(system), mixed.guides(location, trackers[location]), strict=True)
        return np.sum(
            [weight * guide.paths(members) for each, weight, guide in own if guide and each.name == signal], axis=0
        )

    own = trackers[name]
    for signal in mixed.signals:
        columns = [at for at, each in enumerate(own.system.signals) if each.name == signal]
        if not np.isfinite(own.evidence.reports[-28:, columns]).any():
            continue
        sizes = totals.sizes(name, signal)
        weights = sizes**0 if own.system.measurements[columns[0]].unit.whole else sizes / sizes.sum()
        factors = reconciling_factors(
            sum((weights[part] * paths(part, signal) for part in sizes.index), np.zeros(1)), paths(name, signal)
        )
        for part in sizes.index:
            mixed.factors[part, signal] = factors * mixed.factors.get((part, signal), 1.0)
