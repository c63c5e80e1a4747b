"""The one way from a model's flows to expected reports: delay, ascertainment, stay, background, weekday, interval.

Expected reports are in people here; `Measurement` takes them to the signal's unit. But for the background, the operator
is linear. Arrays are (rows, members).
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra
from epidrift.models.observation.delay import describe, stage_chances
from epidrift.models.observation.measurement import Measurement
from epidrift.models.simd import inlined, native

# The columns of a signal's line. A parameter is given by its row in `p`, or -1 for none.
(
    _EXPECTED,  # the row of its expected report, which the rows of its delay come just before
    _WAITING,  # how many of those there are
    _INCIDENCE,
    _ASCERTAINMENT,
    _STAY,
    _BACKGROUND,
    _GAIN,  # with the bend, as in `Measurement.conversion`
    _BEND,
    _IS_KERNEL,
    _MEAN_ROW,
    _MEAN,
    _VARIANCE,
    _SHAPE,  # from here on: a kernel's shares, or a chain's stages
) = range(13)
_WEEKDAY, _CONTINUES = range(2)  # the rows of a day's calendar, (2, signals)


class Operator(NamedTuple):
    """Attributes:
    lines: (signals, columns).
    weights: For the day's infections, and then for each signal: its weights on the compartments, then on the flows.
    compartments: How many there are. The row of the day's infections follows theirs.
    """

    lines: Array
    weights: Array
    compartments: int

    @classmethod
    def of(
        cls, measurements: Sequence[Measurement], algebra: Algebra, parameters: Sequence[str], expected: Sequence[int]
    ) -> "Operator":
        size = len(algebra.model.compartments)
        weights = np.zeros((1 + len(measurements), size + len(algebra.rates)))
        weights[0, size + np.array(algebra.infections, int)] = 1.0
        for signal, own in zip((each.signal for each in measurements), weights[1:], strict=True):
            own[slice(size, None) if signal.of_events else slice(size)] = signal.weights(algebra)
        return cls(_lines(measurements, parameters, expected, summing=False), weights, size)

    @classmethod
    def of_sums(
        cls, measurements: Sequence[Measurement], weights: Array, parameters: Sequence[str], expected: Sequence[int]
    ) -> "Operator":
        """Adds up rows that already hold a day's expected reports. Only background, weekday and interval are left."""
        return cls(_lines(measurements, parameters, expected, summing=True), weights, weights.shape[1])


def _lines(
    measurements: Sequence[Measurement], parameters: Sequence[str], expected: Sequence[int], summing: bool
) -> Array:
    rows, lines = {name: row for row, name in enumerate(parameters)}, []
    for measurement, row in zip(measurements, expected, strict=True):
        signal = measurement.signal
        waiting, mean, variance, shape = describe(0.0 if summing else signal.delay)
        share, stay, mean_row = (
            rows[name] if name in signal.parameters and not summing else -1
            for name in (signal.ascertainment_name, signal.stay_name, signal.delay_name)
        )
        background = (rows[signal.background_name], *measurement.conversion()) if signal.background else (-1, 1, 0)
        delay = isinstance(signal.delay, tuple), mean_row, mean, variance, *shape
        lines.append((row, waiting, signal.kind == "incidence", share, stay, *background, *delay))
    table = np.zeros((len(lines), max(map(len, lines), default=_SHAPE)))
    for into, line in zip(table, lines, strict=True):
        into[: len(line)] = line
    return table


@cache
def plain_calendar(signals: int) -> Array:
    """For a day with no weekday factors, which is an interval of its own."""
    return np.array([[1.0], [0.0]]).repeat(signals, axis=1)


@native
def fill_delays(lines: Array, weights: Array, compartments: int, x: Array, rates: Array, p: Array) -> None:
    """In place: fills each delay as flows at these `rates` would have, had they always been so."""
    arriving = np.empty(x.shape[1])
    for k in range(len(lines)):
        _observe(weights[1 + k], x[:compartments], rates, arriving, 0.0)
        _fill(lines[k], arriving, _rows(lines[k], x), p)


@native
def report(
    lines: Array, weights: Array, compartments: int, x: Array, flows: Array, p: Array, calendar: Array, linear: bool
) -> None:
    """In place: counts the day's infections, and takes what each signal observes through to its expected report.

    With `linear`, `x` and `flows` are deviations: nothing is cut at zero, and no background is added.
    """
    least, passing = -np.inf if linear else 0.0, np.empty(x.shape[1])
    _observe(weights[0], x[:compartments], flows, x[compartments], least)
    for k in range(len(lines)):
        _observe(weights[1 + k], x[:compartments], flows, passing, least)
        adds = lines[k, _INCIDENCE] != 0.0 and calendar[_CONTINUES, k] != 0.0
        _pass_day(lines[k], passing, _rows(lines[k], x), p, calendar[_WEEKDAY, k], adds, linear)


@native
def observe_window(weights: Array, compartments: int, solution: Array, least: float) -> Array:
    """(entries, members): what one signal observes of a `solution` (entries, compartments then flows, members)."""
    observed = np.empty((len(solution), solution.shape[2]))
    for entry in range(len(solution)):
        _observe(weights, solution[entry, :compartments], solution[entry, compartments:], observed[entry], least)
    return observed


@native
def report_window(line: Array, observed: Array, p: Array, weekday: Array, continues: Array) -> Array:
    """(days, members): one signal's expected report on each day. `p` is (days, parameters, members).

    `observed` holds all that came before the window, the rate as it begins, and then each day's own. If the first day
    continues an interval, it goes on from all that was reported earlier.
    """
    members, waiting = observed.shape[1], int(line[_WAITING])
    expected, rows, passing = np.empty((len(p), members)), np.empty((waiting + 1, members)), np.empty(members)
    _fill(line, observed[1], rows, p[0])
    for i in range(members if line[_STAY] < 0 else 0):
        earlier = observed[0, i]
        for row in range(waiting):  # These are counted when they pass.
            earlier -= rows[row, i]
        rows[waiting, i] = earlier * p[0, int(line[_ASCERTAINMENT]), i]
    for day in range(len(p)):
        for i in range(members):
            passing[i] = observed[day + 2, i]
        _pass_day(line, passing, rows, p[day], weekday[day], line[_INCIDENCE] != 0.0 and continues[day] != 0.0, False)
        for i in range(members):
            expected[day, i] = rows[waiting, i]
    return expected


@inlined
def _rows(line: Array, x: Array) -> Array:
    """A signal's own: those of its delay, and then its expected report."""
    return x[int(line[_EXPECTED] - line[_WAITING]) : int(line[_EXPECTED]) + 1]


@inlined
def _observe(weights: Array, people: Array, flows: Array, out: Array, least: float) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(weights)):
        weight = weights[k]
        if weight != 0.0:
            row = people[k] if k < len(people) else flows[k - len(people)]
            for i in range(len(out)):
                out[i] += weight * row[i]
    for i in range(len(out)):
        out[i] = least if out[i] < least else out[i]


@native
def _fill(line: Array, arriving: Array, rows: Array, p: Array) -> None:
    """By Little's law, a row holds the arrivals of as many days as each spends in it."""
    mean_row = int(line[_MEAN_ROW])
    for row in range(len(rows) - 1):
        for i in range(len(arriving)):
            if line[_IS_KERNEL]:
                days = line[_SHAPE + 1 + row : _SHAPE + len(rows)].sum()
            else:
                days = line[_SHAPE + 2 * row] * max(p[mean_row, i] if mean_row >= 0 else line[_MEAN], 0.0)
            rows[row, i] = arriving[i] * days
    if line[_STAY] >= 0:
        for i in range(len(arriving)):
            rows[-1, i] = arriving[i] * p[int(line[_ASCERTAINMENT]), i] * max(p[int(line[_STAY]), i], 1.0)


@native
def _pass_day(line: Array, passing: Array, rows: Array, p: Array, weekday: float, adds: bool, linear: bool) -> None:
    """Takes the day's arrivals, in `passing`, into one signal's `rows`."""
    if len(rows) > 1:
        if line[_IS_KERNEL]:
            _through_kernel(line[_SHAPE:], passing, rows[:-1])
        else:
            _through_chain(line, passing, rows[:-1], p)
    total, share = rows[-1], p[int(line[_ASCERTAINMENT])]
    if line[_STAY] >= 0:  # Each leaves with the same chance every day.
        stay = p[int(line[_STAY])]
        for i in range(len(total)):
            total[i] = passing[i] * share[i] + total[i] * (1.0 - 1.0 / max(stay[i], 1.0))
    elif line[_ASCERTAINMENT] >= 0:
        for i in range(len(total)):
            total[i] = passing[i] * share[i] * weekday + (total[i] if adds else 0.0)
    else:
        for i in range(len(total)):
            total[i] = passing[i] * weekday + (total[i] if adds else 0.0)
    if line[_BACKGROUND] >= 0 and not linear:
        level, gain, bend = p[int(line[_BACKGROUND])], line[_GAIN], line[_BEND]
        for i in range(len(total)):
            total[i] += weekday * max(level[i], 0.0) / max(gain - bend * level[i], 1e-9 * gain)


@inlined
def _through_chain(line: Array, passing: Array, waiting: Array, p: Array) -> None:
    mean_row = int(line[_MEAN_ROW])
    for stage in range(len(waiting)):
        people, share, variance = (
            waiting[stage],
            line[_SHAPE + 2 * stage],
            line[_SHAPE + 2 * stage + 1] * line[_VARIANCE],
        )
        held, leaving = stage_chances(share * line[_MEAN], variance)
        for i in range(len(passing)):
            if mean_row >= 0:
                held, leaving = stage_chances(share * p[mean_row, i], variance)
            arrived, waited = passing[i], people[i]
            passing[i] = (1.0 - held) * arrived + leaving * waited
            people[i] = held * arrived + (1.0 - leaving) * waited


@inlined
def _through_kernel(shares: Array, passing: Array, waiting: Array) -> None:
    arrived, last = passing.copy(), len(waiting) - 1
    for i in range(len(passing)):
        passing[i] = shares[0] * arrived[i] + waiting[0, i]
    for row in range(len(waiting)):
        for i in range(len(passing)):
            waiting[row, i] = shares[row + 1] * arrived[i] + (waiting[row + 1, i] if row < last else 0.0)
