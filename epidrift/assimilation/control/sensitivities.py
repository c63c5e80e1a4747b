"""The net flow into E on each day ahead, with its first and second derivatives with respect to a lever."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.control.levers import Lever, acts_once, changed, row_of
from epidrift.assimilation.control.outlook import Futures
from epidrift.assimilation.control.quantities import check_no_one_is_owed, entry_flows, entry_rows
from epidrift.models.arrays import Array
from epidrift.models.codegen.second_order import second_order_kernel

Draws = NDArray[np.intp]


@dataclass(frozen=True)
class NetInflow:
    """G(t) on the model's ODE, as each day begins, from the day on which the lever is set: `lead` days ahead."""

    futures: Futures
    lever: Lever
    lead: int = 0

    def __call__(self, settings: Array, draws: Draws | None = None) -> Array:
        """(3, days, draws): G in people a day, ∂G/∂u and ∂²G/∂u², where each of `draws` has its own setting u."""
        return self._follow(settings, draws, with_outflow=False)

    def with_outflow(self, settings: Array) -> tuple[Array, Array]:
        """G, and the flow out of E that gives it a scale. Both are (days, draws)."""
        results = self._follow(settings, None, with_outflow=True)
        return results[0], results[3]

    @cached_property
    def _start(self) -> Array:
        x = self.futures.start
        for _, (later, _) in zip(range(self.lead), self.futures.run(), strict=False):
            x = later
        return x[self.futures.outlook.system.layout.compartments]

    @cached_property
    def _values(self) -> list[Array]:
        return list(self.futures.values(first=self.lead))

    def _follow(self, settings: Array, draws: Draws | None, with_outflow: bool) -> Array:
        system, lever = self.futures.outlook.system, self.lever
        algebra, row = system.dynamics.algebra, row_of(system, lever.parameter)
        advance, entries = second_order_kernel(algebra, row), entry_rows(algebra)
        once = acts_once(system, lever.parameter, lever.mode)
        draws = np.arange(len(settings)) if draws is None else draws
        y, change = np.zeros((2, 3, len(algebra.x), len(draws)))
        y[0] = self._start[:, draws]
        results = np.empty((3 + with_outflow, len(self._values), len(draws)))
        for ahead, values in enumerate(self._values):
            p, slope = values.take(draws, axis=1), np.zeros(len(draws))
            if ahead == 0 or not once:
                slope[:] = p[row] if lever.mode == "scale" else 1.0
                p[row] = changed(p[row], lever.mode, settings)
            self._transfer(y, p, slope)
            if with_outflow:
                check_no_one_is_owed(system, y[0])
                results[3, ahead] = entry_flows(algebra, algebra.flow_rates(y[0], p))[1]
            advance(y.reshape(-1, len(draws)), p, slope, change.reshape(-1, len(draws)))
            results[:3, ahead] = change[:, entries].sum(axis=1)
        return results

    def _transfer(self, y: Array, p: Array, slope: Array) -> None:
        """`Dynamics.transfer`, carried through to the derivatives by the product rule."""
        dynamics = self.futures.outlook.system.dynamics
        for each in dynamics.model.transfers:
            source, target = map(dynamics.model.compartments.index, (each.source, each.target))
            asked = p[dynamics.row_of(each.fraction)]
            fraction = np.clip(asked, 0.0, 1.0)
            moved = y[:, source] * fraction
            if each.fraction == self.lever.parameter:
                moved[1:] += np.array([[1.0], [2.0]]) * y[:2, source] * (slope * (asked == fraction))
            y[:, source] -= moved
            y[:, target] += moved
