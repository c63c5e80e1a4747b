"""The Kalman filter's log-likelihood for many parameter vectors at once, fast enough to sit inside a sampler.

This is a compiled twin of `Kalman(outlier=inf)`, for systems in which only the counts are uncertain. Between days
it holds their covariance in people, with members as the last axis.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidrift.assimilation.filters.gaussian.kalman_compiled import carry, correct
from epidrift.assimilation.filters.gaussian.tangents import declared_noise, noise_before_start, without_noise
from epidrift.assimilation.filters.quality_control import is_possible
from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.codegen.moments import flow_moments
from epidrift.models.observation.standard_scale import StandardScale
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream


def is_static(system: System) -> bool:
    """Whether the unknowns decide everything but the noise of the flows and of the reports, in one population."""
    single = system.groups in ((), (tuple(range(system.layout.compartment_count)),))
    return single and not system.level_noise and not any(each.drifting for each in system.parameters.unknowns)


def log_likelihoods(
    system: System,
    days: Sequence[Day],
    free: Array,
    precision: Array | None = None,
    closure: bool = False,
    values: Array | None = None,
) -> Array:
    """One for each column of `free` (unknowns, members); minus infinity where the model breaks down.

    Args:
        precision: ν for each member, in place of the simulator's own.
        values: (days, parameters, members): `System.values` on each day, if the caller has them already.
    """
    if not is_static(system):
        raise InputError(
            f"model {system.model.name}",
            "it has a drifting parameter or level noise, which this likelihood cannot integrate out.",
            "Use `assimilation.loop.log_likelihood`, with one vector at a time.",
        )
    noise = declared_noise(system.dynamics)
    noise = noise if precision is None else replace(noise, precision=precision)
    system, members = without_noise(system), free.shape[1]
    dynamics, layout, algebra = system.dynamics, system.layout, system.dynamics.algebra
    people, span, total = layout.compartments, np.ones(members), np.zeros(members)
    changes, rows = np.array(algebra.stoichiometry, float), np.array(layout.expected, np.intp)

    def flow(compartments: Array, p: Array) -> Array:
        """Moves the mean, and carries the covariance through the same day."""
        for each in (covariance, covariance.swapaxes(0, 1)):
            dynamics.transfer(each, p)
        mean, slopes, scatter = flow_moments(
            algebra, compartments, p, span, noise, covariance[people, people] if closure else None
        )
        compartments += changes @ mean
        carry(covariance, slopes[:, people].copy(), scatter.copy(), changes, *system.operator, p, system.calendar(day))
        return mean.copy()

    with np.errstate(all="ignore"):
        x = system.initial_from(free, days[0], Stream(0))
        covariance = noise_before_start(system, x, days[0], noise)
        for index, day in enumerate(days):
            p = system.values(x, day) if values is None else values[index]
            x = system.advance(x, day, Stream(0), values=p, flow=flow)
            seen = [each for each in day.seen if is_possible(system, each, day.reports[each])]
            scales = _scales(system, seen, x, p, day)
            correct(x, covariance, rows[seen], scales, system.log_scale, sum(map(len, system.groups)), total)
    return np.where(np.isfinite(total), total, -np.inf)


def _scales(system: System, seen: Sequence[int], x: Array, p: Array, day: Day) -> Array:
    """(members, reports, fields): each report's `StandardScale`."""
    scales, names = np.empty((x.shape[1], len(seen), len(StandardScale._fields))), system.parameters.names
    for row, index in enumerate(seen):
        name = system.signals[index].spread_name
        spread = p[names.index(name)] if name in names else system.spread(index, x, day)
        scale = system.measurements[index].scale(day.reports[index], spread, system.sampling(index, day))
        for field, numbers in enumerate(scale):
            scales[:, row, field] = numbers
    return scales
