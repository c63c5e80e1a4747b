"""The one time loop, which serves every filter."""

import contextvars
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epidrift.assimilation.divergence import DivergenceWatch
from epidrift.assimilation.filters.base import Filter, State, Step
from epidrift.errors import RunError
from epidrift.models.flags import Trouble
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.state_space import StateSpace
from epidrift.models.streams import Stream


@dataclass(slots=True)
class Moment:
    """One day of a run.

    Attributes:
        state: The filter's state and the loop's own: everything needed to go on from here.
        trouble: For each signal, seen or not.
    """

    day: Day
    system: StateSpace
    step: Step
    state: State
    trouble: tuple[Trouble, ...]


class Loop:
    """All of a day but the filter's own step, which comes between `begin` and `end`. See `assimilate`."""

    def __init__(
        self,
        method: Filter,
        system: StateSpace,
        stream: Stream,
        state: State | None = None,
        recover: bool = True,
        changes: Mapping[int, StateSpace] | None = None,
    ) -> None:
        self.method, self.system, self.stream, self.state, self._recover = method, system, stream, state or {}, recover
        self._pending = sorted((changes or {}).items(), reverse=True)
        self._watch = DivergenceWatch(*(state[key].tolist() if state else [] for key in ("tension", "silence")))

    def begin(self, day: Day) -> Day:
        """Brings `system` and `state` to the start of the day, and returns it with any unrest."""
        while self._pending and self._pending[-1][0] <= day.ordinal:
            self.system = self._pending.pop()[1]
        if not self.state:
            self._watch = DivergenceWatch([0.0] * len(day.reports), [0.0] * len(day.reports))
            self.state = self._watch.added_to(self.method.start(self.system, day, self.stream.child("start")))
        return replace(day, unrest=self._watch.unrest) if self._recover and self._watch.alarmed else day

    def end(self, day: Day, step: Step) -> Moment:
        trouble = self._watch.take_in(day, step.diagnostics)
        self.state = self._watch.added_to(step.state)
        return Moment(day, self.system, step, self.state, trouble)

    def over(self, days: Iterable[Day]) -> Iterator[Moment]:
        # NumPy's warnings are off within a step alone. Entering `errstate` afresh would cost a tenth of a quick day.
        with np.errstate(all="ignore"):
            quietly = contextvars.copy_context().run
        for day in map(self.begin, days):
            try:
                step = quietly(self.method.step, self.system, self.state, day, self.stream.child(day.ordinal))
            except (RunError, np.linalg.LinAlgError) as error:
                raise RunError(f"on {day.date}, {error}") from error
            yield self.end(day, step)


def assimilate(
    method: Filter,
    system: StateSpace,
    days: Iterable[Day],
    stream: Stream,
    state: State | None = None,
    *,
    recover: bool = True,
    changes: Mapping[int, StateSpace] | None = None,
) -> Iterator[Moment]:
    """Runs `method` over `days`, from the start or from the `state` of the day before them.

    With `recover`, predictions that keep missing on one side widen the model's noise until they stop. Turn it off
    for the likelihood of the model as declared. `changes` gives the system in force from each day's ordinal on.
    """
    return Loop(method, system, stream, state, recover, changes).over(days)


def log_likelihood(method: Filter, system: StateSpace, days: Iterable[Day], stream: Stream) -> float:
    """Of the model as declared. Give `method` an infinite `outlier`, so that every report counts in full."""
    return sum(
        moment.step.diagnostics.log_density for moment in assimilate(method, system, days, stream, recover=False)
    )
