"""The one time loop, which serves every filter."""

import contextvars
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epidrift.assimilation.filters.base import Filter, State, Step
from epidrift.errors import RunError
from epidrift.models.day import Day
from epidrift.models.flags import NO_TROUBLE, Trouble
from epidrift.models.state_space import StateSpace
from epidrift.models.streams import Stream

# Tension is a running mean of a signal's innovations. For a sound filter its sd is 0.42, so that the threshold
# is three of those; one wild report does not reach it, and two on the same side do.
_TENSION_GAIN = 0.3
_TENSION_THRESHOLD = 1.25
_LARGEST_INNOVATION = 4.0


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
    pending = sorted((changes or {}).items(), reverse=True)
    # NumPy's warnings are off within a step alone. Entering `errstate` afresh would cost a tenth of a quick day.
    with np.errstate(all="ignore"):
        quietly = contextvars.copy_context().run
    for day in days:
        while pending and pending[-1][0] <= day.ordinal:
            system = pending.pop()[1]
        if state is None:
            calm = np.zeros(len(day.reports))
            state = {**method.start(system, day, stream.child("start")), "tension": calm, "silence": calm}
        tension, silence = state["tension"].tolist(), state["silence"].tolist()
        trouble = [NO_TROUBLE] * len(tension)
        if recover and tension and (max(tension) > _TENSION_THRESHOLD or min(tension) < -_TENSION_THRESHOLD):
            day = replace(day, unrest=tuple(map(_unrest, tension, silence)))
        if day.unrest:
            trouble = [Trouble.DIVERGED if each else NO_TROUBLE for each in day.unrest]
        try:
            step = quietly(method.step, system, state, day, stream.child(day.ordinal))
        except (RunError, np.linalg.LinAlgError) as error:
            raise RunError(f"on {day.date}, {error}") from error
        innovations, met = step.diagnostics.innovations.tolist(), step.diagnostics.trouble
        for signal in range(len(silence)):
            silence[signal] += 1.0
        for index, signal in enumerate(day.seen):
            if (miss := innovations[index]) == miss:
                capped = miss if abs(miss) < _LARGEST_INNOVATION else math.copysign(_LARGEST_INNOVATION, miss)
                tension[signal] += _TENSION_GAIN * (capped - tension[signal])
            silence[signal] = 0.0
            if met[index]:
                trouble[signal] |= met[index]
        state = {**step.state, "tension": np.array(tension), "silence": np.array(silence)}
        yield Moment(day, system, step, state, tuple(trouble))


def log_likelihood(method: Filter, system: StateSpace, days: Iterable[Day], stream: Stream) -> float:
    """Of the model as declared. Give `method` an infinite `outlier`, so that every report counts in full."""
    return sum(
        moment.step.diagnostics.log_density for moment in assimilate(method, system, days, stream, recover=False)
    )


def _unrest(tension: float, silence: float) -> float:
    """Fades between reports, so that a gap after a surprise does not widen the spread without end."""
    return math.copysign(max(abs(tension) - _TENSION_THRESHOLD, 0.0), tension) / math.sqrt(silence + 1)
