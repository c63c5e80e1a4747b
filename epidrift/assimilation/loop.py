"""The one time loop, which serves every filter."""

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
    advance = np.errstate(all="ignore")(method.step)
    for day in days:
        while pending and pending[-1][0] <= day.ordinal:
            system = pending.pop()[1]
        if state is None:
            quiet = np.zeros(len(day.reports))
            state = {**method.start(system, day, stream.child("start")), "tension": quiet, "silence": quiet}
        tension, silence = state["tension"].tolist(), [days + 1 for days in state["silence"].tolist()]
        trouble = [NO_TROUBLE] * len(tension)
        if recover and max(map(abs, tension), default=0.0) > _TENSION_THRESHOLD:
            day = replace(day, unrest=tuple(map(_unrest, tension, silence)))
        if day.unrest:
            trouble = [Trouble.DIVERGED if each else NO_TROUBLE for each in day.unrest]
        try:
            step = advance(system, state, day, stream.child(day.ordinal))
        except (RunError, np.linalg.LinAlgError) as error:
            raise RunError(f"on {day.date}, {error}") from error
        innovations = step.diagnostics.innovations.tolist()
        for signal, innovation, met in zip(day.seen, innovations, step.diagnostics.trouble, strict=True):
            if not math.isnan(innovation):
                capped = max(min(innovation, _LARGEST_INNOVATION), -_LARGEST_INNOVATION)
                tension[signal] += _TENSION_GAIN * (capped - tension[signal])
            silence[signal] = 0.0
            if met:
                trouble[signal] |= met
        state = {**step.state, "tension": np.array(tension), "silence": np.array(silence)}
        yield Moment(day, system, step, state, tuple(trouble))


def log_likelihood(method: Filter, system: StateSpace, days: Iterable[Day], stream: Stream) -> float:
    """Of the model as declared. Give `method` an infinite `outlier`, so that every report counts in full."""
    return sum(
        moment.step.diagnostics.log_density for moment in assimilate(method, system, days, stream, recover=False)
    )


def _unrest(tension: float, silence: float) -> float:
    """Fades between reports, so that a gap after a surprise does not widen the spread without end."""
    return math.copysign(max(abs(tension) - _TENSION_THRESHOLD, 0.0), tension) / math.sqrt(silence)
