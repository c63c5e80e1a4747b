"""What a policy must achieve. A goal measures each day's excess on a log scale, and is met when none is above 0."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from epidrift.assimilation.control.quantities import Reading, entry_flows, reading
from epidrift.errors import InputError
from epidrift.models.arrays import Array
from epidrift.models.runtime.system import System

_FLOOR = 0.01  # as a share of the limit: keeps the log finite at zero, and leaves its sign alone


@dataclass(frozen=True)
class StopGrowth:
    """From the policy's day `within` to its last, Rt is at most 1; or, by "inflow", the net flow into E is at most 0.

    Rt does not count infected arrivals. The net flow does.
    """

    within: int = 7
    measure: Literal["rt", "inflow"] = "rt"

    def excess(self, system: System) -> Reading:
        if self.measure == "rt":
            return Capacity("rt", 1.0).excess(system)

        def log_ratio(x: Array, p: Array) -> Array:
            entering, leaving = entry_flows(system.dynamics.algebra, system.flow_rates(x, p))
            return np.log((entering + _FLOOR) / (leaving + _FLOOR))

        return log_ratio

    def __str__(self) -> str:
        what = "Rt at or below 1" if self.measure == "rt" else "the net inflow of infections at or below 0"
        return f"{what} from day {self.within}"


@dataclass(frozen=True)
class Capacity:
    """From the policy's day `within` to its last, a signal, a compartment or `infections` is at most `limit`."""

    quantity: str
    limit: float
    within: int = 1

    def __post_init__(self) -> None:
        if not 0 < self.limit < math.inf:
            raise InputError(f"capacity.{self.quantity}", f"it is {self.limit:g}.", "Give a limit above 0.")

    def excess(self, system: System) -> Reading:
        read = reading(system, self.quantity)
        return lambda x, p: np.log((read(x, p) / self.limit + _FLOOR) / (1 + _FLOOR))

    def __str__(self) -> str:
        return f"{self.quantity} at or below {self.limit:,.6g} from day {self.within}"


Goal: TypeAlias = StopGrowth | Capacity
