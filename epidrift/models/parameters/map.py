"""Maps named parameters to one flat vector of unknowns, and that vector to each day's values."""

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.parameters.kinds import Drifting, Estimated, Fixed, Matched, Parameter, Piecewise, Seasonal
from epidrift.models.parameters.priors import LogNormal, Prior
from epidrift.models.parameters.values import NEW_YEAR, fill_scalar, fill_values
from epidrift.models.streams import Stream

Scalar = Fixed | Estimated | Matched | Drifting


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
        """One parameter's value during the day `ordinal`: a number, found with no compiled code, if it is known."""
        return self._value(name, self.specs[name], free, ordinal)

    def values(self, free: Array, ordinal: int) -> Array:
        values = np.empty((len(self.specs), free.shape[1]))
        fill_values(np.ascontiguousarray(free, float), self.table, float(ordinal), values)
        for row, name in self.piecewise:
            values[row] = self.value(name, free, ordinal)
        return values

    @cached_property
    def table(self) -> Array:
        """As `fill_values` takes it. The rows of `piecewise` are only placeholders."""
        rows = []
        for name, spec in self.specs.items():
            season = (0.0,) * 7
            if isinstance(spec, Seasonal):
                season = (spec.period, *self._entries[f"{name}_amplitude"], *self._entries[f"{name}_peak"])
            rows.append((*self._entries.get(name, (-1, 1.0, 1.0)), *season))
        return np.array(rows, float).reshape(-1, 10)

    @cached_property
    def piecewise(self) -> tuple[tuple[int, str], ...]:
        """The rows and names of the parameters that follow dated values, under a season or not."""
        bases = (spec.base if isinstance(spec, Seasonal) else spec for spec in self.specs.values())
        return tuple((row, self.names[row]) for row, base in enumerate(bases) if isinstance(base, Piecewise))

    def amended(self, changes: Mapping[str, float]) -> "ParameterMap":
        """With new numbers, and the same rows. Keys are scalars' names, `NAME.drift` or `NAME.half_life`."""
        specs, pinned = dict(self.specs), dict(self.pinned)
        for key, value in changes.items():
            name, _, setting = (key, "", "") if key in self.scalars or "." not in key else key.rpartition(".")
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
    def _entries(self) -> dict[str, tuple[float, float, float]]:
        """Each scalar, as `fill_scalar` takes it."""
        entries: dict[str, tuple[float, float, float]] = {
            each.name: (row, each.prior.transform.low, each.prior.transform.high)
            for row, each in enumerate(self.unknowns)
        }
        return entries | {name: (-1, value, value) for name, value in self._known.items()}

    def _scalar(self, name: str, free: Array) -> Array | float:
        if name in self._known:
            return self._known[name]
        values = np.empty(free.shape[1])
        fill_scalar(np.ascontiguousarray(free, float), np.array(self._entries[name], float), values)
        return values

    def _value(self, name: str, spec: Parameter, free: Array, ordinal: int) -> Array | float:
        if isinstance(spec, Seasonal):
            phase = 2 * math.pi / spec.period * (ordinal - NEW_YEAR + 1 - self._scalar(f"{name}_peak", free))
            season = np.exp(self._scalar(f"{name}_amplitude", free) * np.cos(phase))
            return self._value(name, spec.base, free, ordinal) * season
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
        return replace(spec, base=_with_setting(spec.base, setting))  # type: ignore[arg-type]
    assert isinstance(spec, Drifting)
    return spec.given(**setting)
