"""Where a control problem starts, and what the future holds if nothing is done."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from epidrift.assimilation.control.levers import Change, Mode, acts_once, changed, row_of
from epidrift.assimilation.control.travel import opened
from epidrift.assimilation.tracking import Tracker
from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

Baseline: TypeAlias = Literal["persists", "frozen", "reverts"]

BASELINES: dict[Baseline, str] = {
    "persists": "drifting parameters, such as transmission, go on fluctuating about their present levels",
    "frozen": "drifting parameters, such as transmission, stay exactly where they are now",
    "reverts": "drifting parameters revert as in the forecast, where growth may fade with no one acting",
}
MAX_VALUES = 100_000_000  # days × draws × (parameters + rows) held at once: 800 MB


@dataclass(frozen=True)
class Outlook:
    """What is believed about one location at the end of the day `origin`.

    Attributes:
        members: (the system's rows, members), equally weighted: a filter's ensemble, or a posterior's states.
        inputs: The value at which each of the model's inputs is held.
        baseline: What drifting parameters do from here on: a key of `BASELINES`.
        assume: Changes that happen whatever is decided.
    """

    system: System
    members: Array
    origin: date
    stream: Stream = Stream(1)  # noqa: RUF009
    inputs: tuple[float, ...] = ()
    baseline: Baseline = "persists"
    assume: tuple[Change, ...] = ()

    def __post_init__(self) -> None:
        rows, inputs = self.system.layout.rows, self.system.model.inputs
        if self.members.ndim != 2 or len(self.members) != rows or not self.members.size:
            raise InputError("members", f"their shape is {self.members.shape}.", f"Give ({rows}, members).")
        if not np.isfinite(self.members).all():
            raise InputError("members", "some hold NaN or infinity.", "Leave those members out.")
        if len(self.inputs) != len(inputs):
            raise InputError("inputs", f"the model reads {len(inputs)}.", f"Give one value for each of {inputs}.")
        if self.baseline not in BASELINES:
            raise InputError("baseline", f'"{self.baseline}" is not known.', choose_from(self.baseline, BASELINES))

    @classmethod
    def after(cls, tracker: Tracker, baseline: Baseline = "persists") -> "Outlook":
        """Runs a filter through all its reports, and starts from where it ends."""
        origin = tracker.evidence.last
        for moment in tracker.moments():
            state = moment.state
        system = tracker.system_on(origin)
        inputs = tracker.evidence.future(1)[0].inputs
        return cls(system, tracker.method.ensemble(system, state), origin, tracker.stream, inputs, baseline)

    @property
    def drifts(self) -> bool:
        """Whether the baseline matters."""
        return any(unknown.drifting for unknown in self.system.parameters.unknowns)

    def day(self, ahead: int) -> date:
        return self.origin + timedelta(ahead)

    def lead(self, start: date | None) -> int:
        """The days that pass untouched before something begins on `start`."""
        if start is not None and start <= self.origin:
            raise InputError(
                "start", f"{start} is not after the origin, {self.origin}.", "Give a later date, or leave it out."
            )
        return 0 if start is None else (start - self.origin).days - 1

    def with_travel(self, **values: float) -> "Outlook":
        """The same beliefs in a system that is opened to travel from here on (see `opened`)."""
        dynamics = replace(self.system.dynamics, model=opened(self.system.model, values))
        return replace(self, system=replace(self.system, dynamics=dynamics))

    def check(self, changes: Sequence[Change], days: int) -> None:
        """Refuses a change that misses the next `days`, or that would make people flow backwards."""
        system = self.system
        x = self.members
        p = system.values(self.members, Day(self.origin.toordinal() + 1, inputs=self.inputs))
        with np.errstate(all="ignore"):
            forwards = system.flow_rates(x, p) >= 0
            for change in (*self.assume, *changes):
                if not all((day - self.origin).days >= 1 for day in (change.start, change.end) if day) or (
                    change.start and change.start > self.day(days)
                ):
                    raise InputError(
                        change.parameter,
                        f"the change does not begin within the horizon, {self.day(1)} to {self.day(days)}.",
                        "Move its dates. What began earlier is already part of the estimates.",
                    )
                row, edited = row_of(system, change.parameter, change.mode), p.copy()
                edited[row] = changed(p[row], change.mode, change.value)
                if (backwards := forwards & (system.flow_rates(x, edited) < 0)).any():
                    raise InputError(
                        change.parameter,
                        f"with {change.mode} = {change.value:g}, the rate of "
                        f"{system.model.transitions[backwards.any(axis=1).argmax()].name} is negative.",
                        "Give a value that the model allows.",
                    )

    def halves(self) -> tuple["Outlook", "Outlook"]:
        """Two outlooks with no member in common, unless all members are the same. Copies stay together."""
        _, kinds = np.unique(self.members, axis=1, return_inverse=True)
        first = (self.stream.child("halves").generator().permutation(kinds.max() + 1) % 2 == 0)[kinds.ravel()]
        if first.all():
            return self, self
        return replace(self, members=self.members[:, first]), replace(self, members=self.members[:, ~first])

    def futures(self, days: int, draws: int, purpose: str, noise: bool = True) -> "Futures":
        """`draws` futures, for which the members are used in turn. Each `purpose` has random numbers of its own."""
        if (
            days < 1
            or draws < 1
            or days * draws * (len(self.system.parameters.names) + self.system.layout.rows) > MAX_VALUES
        ):
            raise InputError(
                "draws",
                f"{draws:,} draws of {days:,} days are too many to hold, or are none.",
                "Ask for fewer draws or a shorter horizon.",
            )
        stream = self.stream.child("control", self.origin.toordinal(), purpose)
        count = self.members.shape[1]
        order = stream.child("members").generator().permutation(count) if draws < count else np.arange(count)
        return Futures(self, np.ascontiguousarray(self.members[:, np.resize(order, draws)]), days, stream, noise)


@dataclass(frozen=True)
class Futures:
    """Draws of the days ahead with all their chance settled, so that interventions meet common random numbers.

    Parameters follow the paths that they take when nothing is done. A parameter that reverts to Rt = 1 therefore
    cannot answer an intervention by undoing it.
    """

    outlook: Outlook
    start: Array
    length: int
    stream: Stream
    noise: bool

    @cached_property
    def days(self) -> list[Day]:
        first = self.outlook.origin.toordinal() + 1
        return [Day(first + ahead, inputs=self.outlook.inputs) for ahead in range(self.length)]

    def values(self, changes: Sequence[Change] = (), first: int = 0) -> Iterator[Array]:
        """Each day's (parameters, draws) from the day numbered `first`, under what is assumed and then `changes`."""
        edits = [self._edit(change) for change in (*self.outlook.assume, *changes)]
        for ahead in range(first, self.length):
            p = self._untouched[ahead].copy()
            for row, days, mode, value in edits:
                if ahead in days:
                    p[row] = changed(p[row], mode, value)
            yield p

    def run(
        self, changes: Sequence[Change] = (), first: int = 0, x: Array | None = None
    ) -> Iterator[tuple[Array, Array]]:
        """The state at the end of each day, with that day's values. `x` is the state as the day `first` begins."""
        system, x = self._still, self.start if x is None else x
        for ahead, p in enumerate(self.values(changes, first), start=first):
            x = system.advance(x, self.days[ahead], self._streams[ahead], shocks=self._shocks[ahead], values=p)
            yield x, p

    def _edit(self, change: Change) -> tuple[int, range, Mode, float]:
        if change.parameter not in self._rows:
            self._rows[change.parameter] = row_of(self.outlook.system, change.parameter)
        origin = self.outlook.origin
        first = (change.start - origin).days - 1 if change.start else 0
        stop = (change.end - origin).days if change.end else self.length
        once = acts_once(self.outlook.system, change.parameter, change.mode)
        return self._rows[change.parameter], range(first, first + 1 if once else stop), change.mode, change.value

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {}

    @cached_property
    def _streams(self) -> list[Stream]:
        return [self.stream.child(day.ordinal) for day in self.days]

    @cached_property
    def _shocks(self) -> list[Array]:
        shape = self.outlook.system.perturbation.shock_count(), self.start.shape[1]
        return [each.child("shocks").normal(*shape) if self.noise else np.zeros(shape) for each in self._streams]

    @cached_property
    def _still(self) -> System:
        """The system with its drift turned off."""
        system = self.outlook.system
        if not self.noise:
            system = replace(system, dynamics=replace(system.dynamics, simulator="ode", step=None))
        names = [unknown.name for unknown in system.parameters.unknowns if unknown.drifting]
        stopped = {f"{name}.{key}": value for name in names for key, value in (("drift", 0.0), ("half_life", math.inf))}
        return system.amended(stopped)

    @cached_property
    def _untouched(self) -> list[Array]:
        system, baseline = self.outlook.system, self.outlook.baseline
        first = system.layout.unknowns.start
        drifting = [
            (first + row, each.drifting) for row, each in enumerate(system.parameters.unknowns) if each.drifting
        ]
        x, values, unhindered = self.start.copy(), [], replace(system, dynamics=self._still.dynamics)
        for day, shocks, stream in zip(self.days, self._shocks, self._streams, strict=True):
            if baseline == "reverts":
                x = unhindered.advance(x, day, stream, shocks=shocks)
            elif baseline == "persists":
                for (row, motion), shock in zip(drifting, shocks, strict=False):
                    x[row] += (1 - 0.5 ** (1 / motion.half_life)) * (self.start[row] - x[row]) + motion.drift * shock
            values.append(system.values(x, day))
        return values
