"""Makes the forecasts of a signal's strata, bands and whole add up."""

from collections.abc import Iterator

import numpy as np

from epidrift.assimilation.evidence import Evidence
from epidrift.models.arrays import Array
from epidrift.models.language.strata import narrowest
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System

_RECENT_DAYS = 35  # before a signal's last report, within which a band counts as being reported


def basis(system: System, evidence: Evidence) -> list[int]:
    """The signals that are forecast from their own reports. All others follow from them.

    They are the narrowest bands that are reported, if those hold everyone or the whole is not reported too.
    """
    if not isinstance(system, StratifiedSystem):
        return list(range(len(system.signals)))
    lasts = np.where(np.isfinite(evidence.reports), np.arange(1, len(evidence) + 1)[:, None], 0).max(axis=0)
    chosen = []
    for whole, alike in enumerate(_families(system)):
        heard = [at for at in alike if lasts[at] > max(lasts[alike].max() - _RECENT_DAYS, 0)]
        bands = [heard[at] for at in narrowest([system.covers[at] for at in heard])]
        complete = sum(len(system.covers[at]) for at in bands) == len(system.strata.names)
        chosen += bands if complete or (bands and whole not in heard) else [whole]
    return sorted(chosen)


def weights_in_whole(system: System) -> Array:
    """(signals,): what one unit of each adds to that of everyone."""
    return np.array([1.0 if each.unit.whole else each.population / system.population for each in system.measurements])


def wholes_seen_in_parts(system: System, seen: list[int]) -> Iterator[tuple[int, dict[int, float]]]:
    """Each signal for everyone that is not `seen` itself, with the weights of the parts that are and make it up."""
    if not isinstance(system, StratifiedSystem):
        return
    for whole, alike in enumerate(_families(system)):
        heard = [at for at in alike if at in seen]
        parts = [heard[at] for at in narrowest([system.covers[at] for at in heard])]
        if whole not in heard and sum(len(system.covers[at]) for at in parts) == len(system.strata.names):
            yield whole, dict(zip(parts, weights_in_whole(system)[parts].tolist(), strict=True))


def make_coherent(system: System, values: Array, people: Array, given: list[int]) -> None:
    """In place, on (signals, periods, members). Those `given` are shared out as the model's `people` are."""
    if not isinstance(system, StratifiedSystem) or not values.size:
        return
    weights = weights_in_whole(system)[:, None, None]
    for alike in _families(system):
        single = {system.covers[at][0]: at for at in alike if len(system.covers[at]) == 1}
        for band in sorted(alike, key=lambda at: at not in given):
            if len(parts := [single[stratum] for stratum in system.covers[band]]) == 1:
                continue
            if band not in given:
                values[band] = (values[parts] * weights[parts]).sum(axis=0) / weights[band]
                continue
            running = np.cumsum(people[parts] + 1e-12, axis=0)
            running *= values[band] * weights[band] / running[-1]
            running = np.rint(running) if system.measurements[band].noise.whole else running
            shared = np.diff(running, axis=0, prepend=0.0) / weights[parts]
            values[parts] = np.minimum(shared, system.measurements[band].unit.ceiling)


def _families(system: StratifiedSystem) -> list[list[int]]:
    """For each of the project's signals, the positions of its whole, its strata and its bands."""
    return [[at for at, each in enumerate(system.signals) if each.name == whole.name] for whole in system.wholes]
