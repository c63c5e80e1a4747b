"""Writes a system and its days as the numbers that the compiled loops read."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.compiled import plan
from epidrift.models.day import Day
from epidrift.models.kernels.reproduction import rt_address
from epidrift.models.noise import DEFAULT_DISPERSION, POISSON_SIZE
from epidrift.models.parameters import Fixed
from epidrift.models.signals import Signal

if TYPE_CHECKING:
    from epidrift.models.system import System


class Plan:
    """Attributes:
    needs_rt: Whether a drift pulls towards Rt = 1.
    advances_whole: Whether `whole_day` serves. Dated values, transfers and an Rt with no closed form need Python.
    knows_spreads: Whether every signal's spread is fixed, or learned from the reports.
    is_plain: Whether compiled code alone can advance a day, observe it and update the members.
    """

    def __init__(self, system: "System") -> None:
        dynamics, signals, unknowns = system.dynamics, system.signals, system.parameters.unknowns
        self.tables = _tables(system)
        self.needs_rt = any(each.drifting and each.drifting.towards == "threshold" for each in unknowns)
        lacks_rt = self.needs_rt and dynamics.algebra.rt_formula is None
        self.advances_whole = not (system.parameters.piecewise or system.model.transfers or lacks_rt)
        self.knows_spreads = all(each.spread is None or isinstance(each.spread, Fixed) for each in signals)
        self.is_plain = self.advances_whole and self.knows_spreads and not dynamics.whole_people
        self._dynamics, self._spreads = dynamics, [_constant_spread(system, each) for each in signals]
        self._ones, self._zeros = (1.0,) * len(signals), (0.0,) * len(signals)

    def kernels(self) -> tuple[int, int]:
        """The addresses that `whole_day` takes. They are not kept here, since a plan travels between processes."""
        return self._dynamics.address, rt_address(self._dynamics.algebra) if self.needs_rt else 0

    def today(self, day: Day) -> Array:
        """As the loops of `advancing` take it."""
        return np.array(self._today(day), float)

    def reading(self, day: Day, spreads: Sequence[float] | None = None) -> Array:
        """As `observing.observe` takes it. A plan that does not know the spreads must be given them."""
        return np.array(self._reading(day, spreads or self._spreads), float)

    def reading_and_today(self, day: Day) -> Array:
        numbers = self._reading(day, self._spreads) + self._today(day)
        return np.fromiter(numbers, float, len(numbers))

    def _reading(self, day: Day, spreads: Sequence[float | None]) -> list[float]:
        numbers: list[float] = []
        for index in day.seen:
            if (spread := spreads[index]) is None:
                spread = day.dispersion[index] if day.dispersion else DEFAULT_DISPERSION
            numbers += [index, day.reports[index], spread]
        return numbers

    def _today(self, day: Day) -> list[float]:
        ones, zeros = self._ones, self._zeros
        numbers = [day.ordinal, *(day.weekday or ones), *(day.continues or zeros), *(day.unrest or zeros)]
        if len(numbers) != 1 + 3 * len(ones):
            cause = f"it does not have the system's {len(ones)} signals."
            raise InputError("evidence", cause, "Give it a column for each, with NaN where there is no report.")
        return [*numbers, *day.inputs] if day.inputs else numbers


def _constant_spread(system: "System", signal: Signal) -> float | None:
    if signal.noise == "poisson":
        return POISSON_SIZE
    if isinstance(signal.spread, Fixed):
        return float(system.parameters.value(signal.spread_name, np.empty((0, 0)), 0))
    return system.amendments.get(signal.spread_name)


def _tables(system: "System") -> Array:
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
