"""The ODE of a stratified system over a window, stepped day by day. `p` is (days, parameters, members).

A solution is laid out as the `Solver`'s, with the strata's own rows for its compartments. Their delays are among those.
"""

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.naming import in_stratum
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.streams import Stream

_NUDGE = 1e-6  # the most by which a difference changes any parameter, as a share of it
_UNUSED = Stream(0)


def solve(system: StratifiedSystem, p: Array) -> Array:
    own, x = system.layout.compartments, np.zeros((system.layout.rows, p.shape[2]))
    solution = np.zeros((len(p) + 2, *x[own].shape))
    with np.errstate(all="ignore"):
        system.seed(x, p[0], _UNUSED)
        solution[1] = x[own]
        for day, values in enumerate(p):
            system.advance_strata(x, values, _UNUSED)
            solution[day + 2] = x[own]
    return solution


def solve_with_slopes(system: StratifiedSystem, both: Array) -> Array:
    """`both` has the parameters and then their slopes, and so has the solution. They are central differences."""
    p, slopes = np.split(both, 2, axis=1)
    steps = _NUDGE / (np.abs(slopes) / np.where(p, np.abs(p), 1.0)).max(axis=(0, 1)).clip(_NUDGE)
    up, down = np.split(solve(system, np.concatenate([p + steps * slopes, p - steps * slopes], axis=2)), 2, axis=2)
    return np.hstack([(up + down) / 2, (up - down) / (2 * steps)])


def course(system: StratifiedSystem, solution: Array, p: Array) -> dict[str, Array]:
    """The compartments, `rt` and infections of everyone, and each stratum's infections. Each is (days, members)."""
    own = np.array([system.split(x) for x in solution[1:]])
    series = dict(zip(system.model.compartments, own[1:].sum(axis=2).transpose(1, 0, 2), strict=False))
    infections, seeds = (
        own[1:, system.inner.infections],
        own[0, list(system.dynamics.algebra.infected)].sum(axis=(0, 1)),
    )
    series["rt"] = np.array([system.rt(x, values) for x, values in zip(solution[2:], p, strict=True)])
    series |= {"infections": infections.sum(axis=1), "total_infected": seeds + infections.sum(axis=1).cumsum(axis=0)}
    return series | {in_stratum("infections", name): infections[:, at] for at, name in enumerate(system.strata.names)}
