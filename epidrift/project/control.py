"""`[control.NAME]`: a question of the form "what would it take?", or "what if?"."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from epidrift.assimilation.control import Capacity, Change, Lever, Outlook, StopGrowth
from epidrift.assimilation.control.goals import Goal
from epidrift.assimilation.control.levers import Mode, row_of
from epidrift.assimilation.control.outlook import Baseline
from epidrift.assimilation.control.quantities import reading
from epidrift.assimilation.control.travel import opened
from epidrift.errors import InputError
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System
from epidrift.models.runtime.travel import TravelSystem
from epidrift.project.parameters import Number
from epidrift.project.section import Names, Section

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MAX_WEEKS = 104
MAX_SCENARIOS = 50
_OWN_KEYS = {
    "policy": {"levers", "start", "show", "probability", "stop_growth", "within", "growth", "capacity"},
    "per_draw": {"levers", "start", "scenarios"},
    "scenarios": {"scenarios", "show"},
}


def _when(given: object) -> dt.date | int | str:
    if isinstance(given, str):
        if given.lower() in WEEKDAYS:
            return given.lower()
        if given[:1].isdigit():
            return dt.date.fromisoformat(given)
    if type(given) is dt.date or (type(given) is int and 1 <= given <= 7 * MAX_WEEKS):
        return given
    raise ValueError('give a date, a weekday such as "monday", or the days after the origin, from 1')


When = Annotated[Any, PlainValidator(_when), PlainSerializer(lambda when: when)]
Positive = Annotated[Number, Field(gt=0)]


def date_of(when: dt.date | int | str | None, origin: dt.date, earliest: dt.date | None = None) -> dt.date | None:
    """A weekday is the next one after the origin, or the first from `earliest` on."""
    if isinstance(when, str):
        earliest = earliest or origin + dt.timedelta(1)
        return earliest + dt.timedelta((WEEKDAYS.index(when) - earliest.weekday()) % 7)
    return origin + dt.timedelta(when) if isinstance(when, int) else when


class _OneMode(Section):
    """A table with just one of the keys scale, add and set."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: Any) -> Any:
        if not isinstance(given, dict | cls):
            raise ValueError("write a table, such as { scale = ... }, { add = ... } or { set = ... }")
        return given

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if sum(getattr(self, mode) is not None for mode in get_args(Mode)) != 1:
            raise ValueError("give one of scale, add and set")
        return self

    @property
    def mode(self) -> Mode:
        return next(mode for mode in get_args(Mode) if getattr(self, mode) is not None)


class ChangeSettings(_OneMode):
    scale: Annotated[Number, Field(ge=0)] | None = None
    add: Number | None = None
    set: Number | None = None
    first: When = Field(None, alias="from")
    last: When = Field(None, alias="to")

    def build(self, parameter: str, origin: dt.date) -> Change:
        start = date_of(self.first, origin)
        return Change(parameter, self.mode, getattr(self, self.mode), start, date_of(self.last, origin, start))


# By parameter: one change, or a list of them.
Changes = dict[
    str,
    Annotated[tuple[ChangeSettings, ...], BeforeValidator(lambda each: each if isinstance(each, list) else [each])],
]


class LeverSettings(_OneMode):
    scale: tuple[Number, Number] | None = None
    add: tuple[Number, Number] | None = None
    set: tuple[Number, Number] | None = None
    cost: Positive = 1.0
    free: Number | None = None
    power: Literal[1, 2] = 2

    def build(self, parameter: str) -> Lever:
        low, high = getattr(self, self.mode)
        return Lever(parameter, self.mode, low, high, self.cost, self.free, self.power)


class CapacitySettings(Section):
    """A bare number is short for `limit`. A location's own entry comes before `limit` or `per_100k`."""

    limit: Positive | None = None
    per_100k: Positive | None = None
    locations: dict[str, Positive] = Field(default_factory=dict)
    within: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"limit": given}

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if (self.limit and self.per_100k) or not (self.limit or self.per_100k or self.locations):
            raise ValueError("give either limit or per_100k, or a limit for each of the locations")
        return self

    def build(self, quantity: str, location: str, population: float) -> Capacity:
        limit = self.locations.get(location) or self.limit or (self.per_100k or 0.0) * population / 100_000
        if not limit:
            raise InputError(
                f"capacity.{quantity}", f'it has no limit for location "{location}".', "Add one, or give per_100k."
            )
        return Capacity(quantity, limit, self.within)


class ControlSettings(Section):
    """Errors from its methods name a key of this section."""

    method: Literal["policy", "per_draw", "scenarios"] = "policy"
    refit: str | None = None
    origin: dt.date | None = None
    locations: Names | None = None
    weeks: Annotated[int, Field(ge=1, le=MAX_WEEKS)] = 6
    draws: Annotated[int, Field(ge=1, le=100_000)] = 2000
    baseline: Baseline = "persists"
    travel: dict[str, Number] | None = None
    assume: Changes = Field(default_factory=dict)

    levers: dict[str, LeverSettings] = Field(default_factory=dict)
    start: When = None
    scenarios: Annotated[dict[str, Changes], Field(max_length=MAX_SCENARIOS)] = Field(default_factory=dict)
    show: Names = ()

    probability: Annotated[float, Field(gt=0, lt=1)] = 0.9
    stop_growth: bool | None = None  # by default, unless there is a capacity
    within: Annotated[int, Field(ge=1)] = 7
    growth: Literal["rt", "inflow"] = "rt"
    capacity: dict[str, CapacitySettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _suits_its_method(self) -> Self:
        given = self.model_fields_set
        for key in sorted(given & {key for keys in _OWN_KEYS.values() for key in keys} - _OWN_KEYS[self.method]):
            owners = " or ".join(f'"{method}"' for method, keys in _OWN_KEYS.items() if key in keys)
            raise InputError("", f'the method "{self.method}" has no {key}.', f"Remove it, or set method to {owners}.")
        if self.method == "scenarios" and not self.scenarios:
            raise InputError("", "it has no scenario.", "Add one, such as scenarios.cut.beta = { scale = 0.7 }.")
        if self.method != "scenarios" and not self.levers:
            raise InputError("", "it has no lever.", "Add one, such as levers.beta = { scale = [0.2, 1] }.")
        if self.method == "policy" and not (self._stops_growth or self.capacity):
            raise InputError("", "it has no goal.", "Add a capacity, or set stop_growth = true.")
        if given & {"within", "growth"} and not self._stops_growth:
            raise InputError(
                "", "within and growth belong to stop_growth.", "Set stop_growth = true, or give capacity.NAME.within."
            )
        if self.origin and not self.refit:
            raise InputError("", "only a refit can start from an earlier origin.", "Remove origin, or name a refit.")
        for name in {"nothing", "baseline"} & self.scenarios.keys():
            raise InputError("", f'the scenario "{name}" is always included.', "Give yours another name.")
        return self

    def check(self, system: System) -> None:
        """Refuses what does not suit `system`, without compiling it."""
        if isinstance(system, StratifiedSystem | TravelSystem) and (
            self.method == "per_draw" or self.travel is not None
        ):
            cause = 'the method "per_draw", and arrivals by travel, are for one well-mixed population.'
            raise InputError("method", cause, 'With [strata] or [travel], use "policy" or "scenarios".')
        if self.travel is not None:
            system = replace(system, dynamics=replace(system.dynamics, model=opened(system.model, self.travel)))
        self.build_levers()
        for parameter in (*self.levers, *self.assume, *(name for each in self.scenarios.values() for name in each)):
            row_of(system, parameter)
        for quantity in (*self.capacity, *self.show):
            reading(system, quantity)

    def applied_to(self, outlook: Outlook) -> Outlook:
        """With this section's baseline, travel and assumptions."""
        outlook = outlook if self.travel is None else outlook.with_travel(**self.travel)
        return replace(outlook, baseline=self.baseline, assume=_built(self.assume, outlook.origin))

    def build_levers(self) -> list[Lever]:
        return [lever.build(parameter) for parameter, lever in self.levers.items()]

    def build_scenarios(self, origin: dt.date) -> dict[str, tuple[Change, ...]]:
        return {name: _built(changes, origin) for name, changes in self.scenarios.items()}

    def build_goals(self, location: str, population: float) -> list[Goal]:
        growth = [StopGrowth(self.within, self.growth)] if self._stops_growth else []
        return [*growth, *(each.build(name, location, population) for name, each in self.capacity.items())]

    @property
    def _stops_growth(self) -> bool:
        return not self.capacity if self.stop_growth is None else self.stop_growth


def _built(changes: Mapping[str, tuple[ChangeSettings, ...]], origin: dt.date) -> tuple[Change, ...]:
    return tuple(change.build(parameter, origin) for parameter, listed in changes.items() for change in listed)
