"""Maps named parameters to one flat vector of unknowns, and that vector to each day's values."""

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np

from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.compiled import natural_values
from epidrift.models.parameters import Drifting, Estimated, Fixed, Matched, Parameter, Piecewise, Seasonal
from epidrift.models.priors import LogNormal, Prior
from epidrift.models.streams import Stream

Scalar = Fixed | Estimated | Matched | Drifting
_NEW_YEAR = date(2000, 1, 1).toordinal()


@dataclass(frozen=True)
class Unknown:
    """One row of the vector. A part of a parameter has a suffix: `beta_0`, `beta_amplitude`, `beta_peak`."""

    name: str
    prior: Prior
    drifting: Drifting | None = None


@dataclass(frozen=True)
class ParameterMap:
    """`free` arrays are (unknowns, members) on the free scale; values are (parameters, members), natural.

    A `pinned` unknown keeps its row, so that states keep their shape, but takes the given value.
    """

    specs: Mapping[str, Parameter]
    pinned: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.specs)

    @cached_property
    def scalars(self) -> dict[str, Scalar]:
        """Every number that makes up a parameter, known or not, by name."""
        return {part: scalar for name, spec in self.specs.items() for part, scalar in _parts(name, spec)}

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        return tuple(
            Unknown(name, LogNormal(spec.median, spec.sd))
            if isinstance(spec, Matched)
            else Unknown(name, spec.prior, spec if isinstance(spec, Drifting) else None)
            for name, spec in self.scalars.items()
            if not isinstance(spec, Fixed)
        )

    @cached_property
    def rows(self) -> dict[str, int]:
        return {unknown.name: row for row, unknown in enumerate(self.unknowns)}

    def draw(self, members: int, stream: Stream) -> Array:
        """Draws from the priors, on the free scale."""
        free = stream.uniform(len(self.unknowns), members)
        for row, unknown in zip(free, self.unknowns, strict=True):
            row[:] = unknown.prior.transform.to_free(unknown.prior.quantile(row))
        return free

    def medians(self) -> Array:
        """The priors' medians on the free scale, as one member."""
        free = [each.prior.transform.to_free(each.prior.quantile(0.5)) for each in self.unknowns]
        return np.array(free, dtype=float).reshape(-1, 1)

    def value(self, name: str, free: Array, ordinal: int) -> Array | float:
        """One parameter's value during the day `ordinal`: a number, if it is the same for all members."""
        return self._value(name, self.specs[name], free, ordinal)

    def values(self, free: Array, ordinal: int) -> Array:
        values = natural_values(np.ascontiguousarray(free), self._table)
        for row, name in self._dated:
            values[row] = self.value(name, free, ordinal)
        return values

    def season(self, name: str, free: Array, ordinal: int) -> Array | float:
        """The log of a parameter's seasonal factor; 0 if it has none."""
        spec = self.specs.get(name)
        if not isinstance(spec, Seasonal):
            return 0.0
        phase = 2 * math.pi / spec.period * (ordinal - _NEW_YEAR + 1 - self._scalar(f"{name}_peak", free))
        return self._scalar(f"{name}_amplitude", free) * np.cos(phase)

    def amended(self, changes: Mapping[str, float]) -> "ParameterMap":
        """With new numbers, and the same rows. Keys are scalars' names, `NAME.drift` or `NAME.half_life`."""
        specs, pinned = dict(self.specs), dict(self.pinned)
        for key, value in changes.items():
            name, _, setting = key.partition(".")
            if name not in self.scalars:
                raise InputError(key, "there is no such parameter.", choose_from(name, self.scalars))
            if not setting:
                pinned[name] = value
            elif setting in ("drift", "half_life") and isinstance(self.scalars[name], Drifting):
                specs[name] = _with_setting(specs[name], {setting: value})
            else:
                raise InputError(key, "it cannot be set.", "Only a drifting parameter has .drift and .half_life.")
        return ParameterMap(specs, pinned)

    @cached_property
    def _known(self) -> dict[str, float]:
        fixed = {name: spec.value for name, spec in self.scalars.items() if isinstance(spec, Fixed)}
        return {name: float(value) for name, value in (fixed | dict(self.pinned)).items()}

    @cached_property
    def _entries(self) -> dict[str, Array]:
        """Each scalar as a one-row table for `natural_values`."""
        entries = {
            each.name: (row, each.prior.transform.low, each.prior.transform.high)
            for row, each in enumerate(self.unknowns)
        }
        entries |= {name: (-1, value, value) for name, value in self._known.items()}
        return {name: np.array([entry], dtype=float) for name, entry in entries.items()}

    @cached_property
    def _dated(self) -> tuple[tuple[int, str], ...]:
        return tuple(
            (row, name) for row, name in enumerate(self.specs) if isinstance(self.specs[name], Seasonal | Piecewise)
        )

    @cached_property
    def _table(self) -> Array:
        return np.array([self._entries.get(name, [[-1, 0, 0]])[0] for name in self.specs], dtype=float).reshape(-1, 3)

    def _scalar(self, name: str, free: Array) -> Array | float:
        if name in self._known:
            return self._known[name]
        return natural_values(np.ascontiguousarray(free), self._entries[name])[0]

    def _value(self, name: str, spec: Parameter, free: Array, ordinal: int) -> Array | float:
        if isinstance(spec, Seasonal):
            return self._value(name, spec.base, free, ordinal) * np.exp(self.season(name, free, ordinal))
        if isinstance(spec, Piecewise):
            weights = piece_weights(spec, ordinal).items()
            return sum((weight * self._scalar(f"{name}_{piece}", free) for piece, weight in weights), 0.0)
        return self._scalar(name, free)


def piece_weights(spec: Piecewise, ordinal: int) -> dict[int, float]:
    """The weight of each piece in a day's value. A line is read at midday, which gives its mean over the day."""
    days = [day.toordinal() for day in spec.dates]
    if spec.shape == "pulse":
        return {days.index(ordinal): 1.0} if ordinal in days else {}
    if spec.shape == "constant":
        return {bisect.bisect_right(days, ordinal): 1.0}
    after = bisect.bisect_left(days, ordinal)
    if after in (0, len(days)):
        return {max(after - 1, 0): 1.0}
    share = (ordinal - 0.5 - days[after - 1]) / (days[after] - days[after - 1])
    return {after - 1: 1 - share, after: share}


def _parts(name: str, spec: Parameter) -> Iterator[tuple[str, Scalar]]:
    if isinstance(spec, Seasonal):
        yield from _parts(name, spec.base)
        yield f"{name}_amplitude", spec.amplitude
        yield f"{name}_peak", spec.peak
    elif isinstance(spec, Piecewise):
        yield from ((f"{name}_{piece}", value) for piece, value in enumerate(spec.values))
    else:
        yield name, spec


def _with_setting(spec: Parameter, setting: Mapping[str, float]) -> Parameter:
    if isinstance(spec, Seasonal):
        return replace(spec, base=replace(spec.base, **setting))  # type: ignore[arg-type]
    return replace(spec, **setting)  # type: ignore[arg-type]
