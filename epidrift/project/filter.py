"""`[filter]`: the method, its own settings, and those of the time loop."""

from dataclasses import fields
from typing import Annotated, get_type_hints

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from epidrift.assimilation.filters import FILTERS
from epidrift.assimilation.filters.base import Filter
from epidrift.assimilation.filters.hybrid.filter import Hybrid
from epidrift.assimilation.filters.split.enkf import SplitEnKF
from epidrift.assimilation.filters.split.islands import Islands
from epidrift.errors import InputError, choose_from
from epidrift.project.section import Section

_SMALLEST_BLOCK = 32


class FilterSettings(Section):
    """Other keys are fields of the filters. Those of other methods are passed over, so that methods can be swapped."""

    model_config = ConfigDict(extra="allow", frozen=True)

    method: str = "auto"
    members: Annotated[int, Field(ge=2)] = 1000
    lag: Annotated[int, Field(ge=0, le=365)] | None = None
    recover: bool = True
    blocks: Annotated[int, Field(ge=1, le=4096)] = 1

    def settled(self, learns_drift: bool, learns_level: bool, travel: bool = False) -> "FilterSettings":
        """With "auto" replaced: by the one filter that can learn a drift, unless a setting belongs to another."""
        written, method = self.model_extra or {}, self.method
        if method == "auto":
            suits = self.blocks == 1 and set(written) <= {field.name for field in fields(Hybrid)}
            method = "etkf" if travel else "hybrid" if learns_drift and suits else "enkf"
        level = {"learn_level": learns_level} if method == "hybrid" else {}
        return self.model_copy(update={"method": method, **level, **written})

    def build(self, place: str = "filter") -> Filter:
        if self.method not in FILTERS:
            raise InputError(f"{place}.method", f'"{self.method}" is not a filter.', choose_from(self.method, FILTERS))
        known = {field.name for each in FILTERS.values() for field in fields(each)}  # type: ignore[arg-type]
        kind, settings = FILTERS[self.method], {"members": self.members}
        hints = get_type_hints(kind, include_extras=True)
        for key, value in (self.model_extra or {}).items():
            if key not in known:
                raise InputError(
                    f"{place}.{key}", "unknown key.", choose_from(key, known | set(type(self).model_fields))
                )
            try:
                settings |= {key: TypeAdapter(hints[key]).validate_python(value)} if key in hints else {}
            except ValidationError as error:
                raise InputError(f"{place}.{key}", f"{value!r} will not do.", error.errors()[0]["msg"] + ".") from None
        return kind(**settings) if self.blocks == 1 else self._split(kind(**settings), f"{place}.blocks")

    def _split(self, whole: Filter, place: str) -> Filter:
        kinds = {"enkf": SplitEnKF, "particle": Islands}
        if self.method not in kinds or getattr(whole, "relaxation", False):
            raise InputError(place, "only enkf (with no relaxation) and particle can be split.", "Set it to 1.")
        if self.members % self.blocks or self.members < _SMALLEST_BLOCK * self.blocks:
            raise InputError(
                place,
                f"{self.members:,} members do not make {self.blocks} equal blocks of {_SMALLEST_BLOCK} or more.",
                "Make filter.members a multiple of it.",
            )
        return kinds[self.method](whole, self.blocks)
