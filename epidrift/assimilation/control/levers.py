"""How an intervention enters a model: as a change to one parameter, input or transfer."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.models.parameters.kinds import Piecewise
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System

Mode: TypeAlias = Literal["scale", "add", "set"]

_NO_CHANGE = {"scale": 1.0, "add": 0.0}
_LABELS = {"scale": "multiplier on {}", "add": "addition to {}", "set": "{}"}


@dataclass(frozen=True)
class Change:
    """Multiplies a parameter or an input by `value`, adds `value` to it, or sets it to `value`.

    It holds from `start` (by default the first day after the origin) to `end`, both included. A change to a pulse,
    which is how a transfer is dated, acts on its first day alone unless it is a scaling of the model's own pulses.
    """

    parameter: str
    mode: Mode
    value: float
    start: date | None = None
    end: date | None = None

    def __post_init__(self) -> None:
        _check_mode(self.parameter, self.mode, self.value)
        if self.start and self.end and self.end < self.start:
            raise InputError(self.parameter, f"the change ends on {self.end}, before it starts.", "Move its end.")


@dataclass(frozen=True)
class Lever:
    """A `Change` whose value is to be chosen between `low` and `high`.

    A setting v costs `cost` × |v - `free`|^`power` / `power`; in a schedule, that much for each week.

    Attributes:
        free: The setting that costs nothing. By default 1 for "scale" and 0 for "add"; "set" has no default.
    """

    parameter: str
    mode: Mode
    low: float
    high: float
    cost: float = 1.0
    free: float | None = None
    power: Literal[1, 2] = 2

    def __post_init__(self) -> None:
        place = f"levers.{self.parameter}"
        for bound in (self.low, self.high):
            _check_mode(place, self.mode, bound)
        if not self.low < self.high:
            raise InputError(place, f"its bounds are {self.low:g} and {self.high:g}.", "Give the lower one first.")
        if not 0 < self.cost < math.inf or self.power not in (1, 2):
            raise InputError(place, "its cost will not do.", "Give a cost above 0, and a power of 1 or 2.")
        if self.free is None and self.mode == "set":
            raise InputError(
                place,
                "a lever that sets a value needs the value that costs nothing.",
                "Add it: free = 1 for a protection level, say.",
            )

    @property
    def label(self) -> str:
        return _LABELS[self.mode].format(self.parameter)

    @property
    def costless(self) -> float:
        return _NO_CHANGE[self.mode] if self.free is None else self.free

    @property
    def cheapest(self) -> float:
        """The cheapest setting within the bounds."""
        return min(max(self.costless, self.low), self.high)

    @property
    def extremes(self) -> tuple[Change, Change]:
        return self.at(self.low), self.at(self.high)

    def price(self, setting: Array) -> Array:
        """(3, ...): the cost of each setting, and its first and second derivatives."""
        distance = setting - self.costless
        if self.power == 2:
            return self.cost * np.array([distance**2 / 2, distance, np.ones_like(distance)])
        # At the costless setting itself, the slope is that of a move into the bounds.
        inwards = float(self.costless <= self.low) - float(self.costless >= self.high)
        slope = np.where(distance == 0, inwards, np.sign(distance))
        return self.cost * np.array([np.abs(distance), slope, np.zeros_like(distance)])

    def at(self, setting: float, start: date | None = None, end: date | None = None) -> Change:
        return Change(self.parameter, self.mode, float(setting), start, end)


def changed(values: Array, mode: Mode, by: Array | float) -> Array | float:
    return values * by if mode == "scale" else values + by if mode == "add" else by


def row_of(system: System, parameter: str, mode: Mode = "scale") -> int:
    """Where a parameter is among a day's values. Refuses one that could not alter the epidemic from here on."""
    model, algebra = system.model, system.dynamics.algebra
    read = {symbol for formula in (*algebra.rates, *algebra.noise_sizes.values()) for symbol in formula.free_symbols}
    fractions = {transfer.fraction for transfer in model.transfers}
    usable = [name for name in (*model.parameters, *model.inputs) if algebra.names[name] in read or name in fractions]
    if isinstance(system, StratifiedSystem):
        own = [in_stratum(name, stratum) for name in usable for stratum in system.strata.names]
        usable += [*own, *system.strata.multipliers, *(move.parameter for move in system.strata.moves)]
        name = split_stratum(parameter)[0]
        # One of the two is a plain multiplier, to which nothing can be added.
        if mode != "scale" and name in system.common and (name in system.further) == (name == parameter):
            cause = f"{name} is given {'by stratum' if name == parameter else 'for all'}, so this can only be scaled."
            raise InputError(parameter, cause, "Use scale.")
    if parameter not in usable:
        known = parameter in system.parameters.names or parameter in algebra.names
        raise InputError(
            parameter,
            "changing it cannot alter the course of the epidemic: only a parameter or an input that a rate or a "
            "transfer reads can."
            if known
            else f"model {model.name} has no such parameter or input.",
            choose_from(parameter, usable),
        )
    return system.parameters.names.index(parameter)


def acts_once(system: System, parameter: str, mode: Mode) -> bool:
    spec = system.model.parameters.get(parameter)
    return isinstance(spec, Piecewise) and spec.shape == "pulse" and mode != "scale"


def _check_mode(place: str, mode: Mode, value: float) -> None:
    if mode not in _LABELS:
        raise InputError(place, f'"{mode}" is not a way to change it.', choose_from(mode, _LABELS))
    if not math.isfinite(value) or (mode == "scale" and value < 0):
        raise InputError(
            place, f"it cannot be changed by {value:g}.", "Give a finite number. A cut of 30% is a scale of 0.7."
        )
