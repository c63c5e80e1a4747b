"""Writes a system's numbers into the tables that its compiled loops read."""

import math
from typing import TYPE_CHECKING

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.compiled import plan

if TYPE_CHECKING:
    from epidrift.models.system import System


def plan_of(system: "System") -> Array:
    dynamics, layout, algebra = system.dynamics, system.layout, system.dynamics.algebra
    facts = {
        plan.ROWS: layout.rows,
        plan.COMPARTMENTS: layout.compartment_count,
        plan.COUNTS: layout.counts.stop,
        plan.CONSERVED: system.conserved,
        plan.LOG_SCALE: system.log_scale,
        plan.WHOLE_PEOPLE: dynamics.whole_people,
        plan.FIRST_INPUT: len(system.model.parameters),
        plan.INPUTS: len(system.model.inputs),
        plan.SUSCEPTIBLE: -1 if algebra.susceptible is None else algebra.susceptible,
        plan.LEVEL_NOISE: system.level_noise,
        plan.STEP: dynamics.longest_step,
        plan.PRECISION: dynamics.precision,
    }
    infections = np.isin(np.arange(len(algebra.rates)), algebra.infections)
    tables = {
        plan.VALUES: system.parameters.table.tolist(),
        plan.DRIFTS: _drifts(system),
        plan.INFECTED: [[row] for row in algebra.infected],
        plan.WEIGHTS: [each.tolist() for each in (infections, *system.weights)],
        plan.CHAINS: _chains(system),
    }
    return plan.stacked(facts, tables)


def _drifts(system: "System") -> list[list[float]]:
    watchers = {name: index for index, signal in enumerate(system.signals) for name in signal.parameters}
    drifts = []
    for row, unknown in enumerate(system.parameters.unknowns, start=system.layout.unknowns.start):
        if spec := unknown.drifting:
            towards = spec.prior.quantile(0.5) if isinstance(spec.towards, str) else spec.towards
            anchor = math.nan if spec.towards == "threshold" else float(spec.prior.transform.to_free(towards))
            pull, parameter = 1 - 0.5 ** (1 / spec.half_life), system.parameters.names.index(unknown.name)
            drifts.append([row, spec.drift, pull, anchor, watchers.get(unknown.name, 0), parameter])
    return drifts


def _chains(system: "System") -> list[list[float]]:
    shares = [system.parameters.names.index(signal.ascertainment_name) for signal in system.signals]
    return [
        [row, signal.stages, signal.passing, share, signal.kind == "incidence", signal.family.scale]
        for signal, row, share in zip(system.signals, system.layout.expected, shares, strict=True)
    ]
