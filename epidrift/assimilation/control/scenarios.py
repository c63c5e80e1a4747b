"""Named what-ifs beside doing nothing, on common random numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.control.levers import Change
from epidrift.assimilation.control.outlook import Futures, Outlook
from epidrift.assimilation.control.quantities import check_no_one_is_owed, is_flow, reading
from epidrift.assimilation.quantiles import quantiles
from epidrift.errors import InputError, RunError
from epidrift.models.arrays import Array

NOTHING = "nothing"
_MOST_BROKEN = 0.01  # the share of draws that may fail, and be left out, before the rest mislead


@dataclass(frozen=True)
class Outcome:
    """One scenario. The dictionaries are by quantity.

    Attributes:
        trajectory: (days, the 23 levels).
        total: (draws,): the sum over the horizon, for quantities that count events.
        averted: (draws,): doing nothing's total less this one's, draw by draw.
        peak_size: (draws,): the highest day.
        peak_day: (draws,): its days after the origin. The horizon's last day means that it is still rising.
    """

    trajectory: dict[str, NDArray[np.float32]]
    total: dict[str, Array]
    averted: dict[str, Array]
    peak_size: dict[str, Array]
    peak_day: dict[str, Array]


def compare_scenarios(
    outlook: Outlook,
    scenarios: Mapping[str, Sequence[Change]],
    weeks: int = 6,
    draws: int = 2000,
    show: Sequence[str] = (),
) -> dict[str, Outcome]:
    """The outcome of "nothing" and of each scenario: for `infections`, `rt`, the signals, and what is in `show`."""
    outlook.check([change for changes in scenarios.values() for change in changes], 7 * weeks)
    return outcomes(outlook.futures(7 * weeks, draws, "scenarios"), scenarios, show)


def outcomes(futures: Futures, scenarios: Mapping[str, Sequence[Change]], show: Sequence[str]) -> dict[str, Outcome]:
    if NOTHING in scenarios:
        raise InputError(f"scenarios.{NOTHING}", "doing nothing is always included.", "Rename this scenario.")
    system = futures.outlook.system
    names = list(dict.fromkeys(("infections", "rt", *(signal.name for signal in system.signals), *show)))
    readings = [reading(system, name) for name in names]
    paths = np.empty((len(names), futures.length, futures.start.shape[1]))
    results: dict[str, Outcome] = {}
    for scenario, changes in {NOTHING: (), **scenarios}.items():
        with np.errstate(all="ignore"):
            for ahead, (x, p) in enumerate(futures.run(changes)):
                paths[:, ahead] = [read(x, p) for read in readings]
        check_no_one_is_owed(system, system.people(x))
        sound = np.isfinite(paths[0]).all(axis=0)
        if sound.mean() < 1 - _MOST_BROKEN:
            raise RunError(f'under "{scenario}", the model gave NaN or infinity in {1 - sound.mean():.0%} of draws.')
        by_name = dict(zip(names, paths, strict=True))
        total = {name: path.sum(axis=0) for name, path in by_name.items() if is_flow(system, name)}
        untouched = results[NOTHING].total if results else total
        results[scenario] = Outcome(
            trajectory={name: quantiles(path[:, sound]) for name, path in by_name.items()},
            total=total,
            averted={name: untouched[name] - total[name] for name in total},
            peak_size={name: path.max(axis=0) for name, path in by_name.items()},
            peak_day={name: np.where(sound, path.argmax(axis=0) + 1.0, np.nan) for name, path in by_name.items()},
        )
    return results
