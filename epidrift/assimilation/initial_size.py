"""Sets the size of the epidemic from the first reports: the scale of an index, and the priors of initial sizes."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from epidrift.assimilation.evidence import Evidence
from epidrift.models.observation.measurement import Measurement
from epidrift.models.observation.signal import Signal
from epidrift.models.parameters.kinds import Matched
from epidrift.models.runtime.system import System
from epidrift.models.streams import Stream

_LONGEST_WAIT = 14  # days, or a longer first interval; a report later than this says little about the start
_LARGEST_SHARE = 0.05  # of the population


def match_first_report(system: System, evidence: Evidence) -> System:
    """Gives each `Matched` parameter its median. Only the first usable report is read, so later ones change nothing."""
    system = match_scales(system, evidence)
    matched = {name: spec for name, spec in system.model.parameters.items() if isinstance(spec, Matched)}
    if not matched:
        return system
    size = min(_size_for_first_report(system, evidence, list(matched)), _LARGEST_SHARE * system.population)
    resolved = {name: replace(spec, median=size) for name, spec in matched.items()}
    return replace(system, dynamics=replace(system.dynamics, model=system.model.with_parameters(**resolved)))


def match_scales(system: System, evidence: Evidence) -> System:
    """Gives a number to each signal whose scale is "matched", from its first report above zero.

    That report is set equal, at the median ascertainments, to what a signal of known scale had last shown. If there is
    none, the epidemic's size cannot be known. The report then stands for √(N/100) people a day, which is as many times
    one person as it is short of 1% of the population: the most room before either chance or depletion takes over.
    """
    if all(signal.scale != "matched" for signal in system.signals):
        return system
    signals = list(system.signals)
    for name in dict.fromkeys(signal.name for signal in signals if signal.scale == "matched"):
        alike = [index for index, signal in enumerate(signals) if signal.name == name]
        series = [_daily_people(replace(signals[index], scale=1.0), index, system, evidence) for index in alike]
        days, own = min(series, key=lambda each: each[0].min(initial=len(evidence)))
        wanted = math.sqrt(system.population / 100) / _median(system, signals[alike[0]].ascertainment_name)
        for other in (other for other, signal in enumerate(signals) if signal.scale != "matched"):
            then, theirs = _daily_people(signals[other], other, system, evidence)
            if len(days) and len(then):
                wanted = float(theirs[then <= max(days[0], then[0])][-7:].mean())
                break
        for index in alike:
            signals[index] = replace(signals[index], scale=float(own[0]) / wanted if len(days) else 1.0)
    return replace(system, signals=tuple(signals))


def _daily_people(signal: Signal, index: int, system: System, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The days of a signal's reports that are inside its range, and the people a day whom those stand for.

    A stratum's are scaled up to everyone.
    """
    measurement, reports = Measurement(signal, system.measurements[index].population), evidence.reports[:, index]
    days = np.flatnonzero((reports > 0) & (reports < measurement.unit.ceiling))
    lengths = evidence.lengths[days, index] if signal.kind == "incidence" else 1.0
    people = measurement.people(reports[days], lengths) / lengths / _median(system, signal.ascertainment_name)
    return days, people * (system.population / measurement.population)


def _median(system: System, name: str) -> float:
    return float(np.median(system.parameters.value(name, system.parameters.medians(), 1))) or 1.0


def _size_for_first_report(system: System, evidence: Evidence, names: list[str]) -> float:
    """Early on, reports less their background are proportional to the initial size: simulate one size, and scale it."""
    trial = 1e-4 * system.population
    probe = replace(system, dynamics=replace(system.dynamics, simulator="ode", step=None), level_noise=0.0)
    probes = [probe.amended(dict.fromkeys(names, trial))]
    if backgrounds := [signal.background_name for signal in system.signals if signal.background]:
        probes.append(probes[0].amended(dict.fromkeys(backgrounds, 0.0)))
    days = list(islice(evidence.days(), max(_LONGEST_WAIT, int(evidence.lengths[:31].max(initial=0)))))
    states = [each.initial_from(each.parameters.medians(), days[0], Stream(0)) for each in probes]
    reported = evidence.in_people(system.measurements)
    for day in days:
        states = [each.advance_calmly(x, day) for each, x in zip(probes, states, strict=True)]
        for index in day.seen:
            strata = [at for at in day.seen if system.signals[at].name == system.signals[index].name]
            rows = [probe.layout.expected[at] for at in strata]
            whole, own = (float(x[rows, 0].sum()) for x in (states[0], states[-1]))
            # A count of the susceptible, say, is not proportional to the initial size.
            if 0 < own < 0.1 * system.population:
                people = max(reported[day.ordinal - days[0].ordinal, strata].sum(), 0.5)
                return max(people - (whole - own), 0.1 * people) / own * trial
    return 1.0
