"""Gives the mix's weekly paths their days, from the model's own daily paths. Arrays are (days or weeks, members)."""

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.models.arrays import Array
from epidrift.models.observation.measurement import Measurement

_FLOOR = 0.02  # people a day, so that an epidemic that the model has ended can still be scaled up


def possible(weekly: Array, measurement: Measurement) -> Array:
    """Within the unit's range, no more than all the people, and whole if they are counts."""
    most = (
        measurement.unit.ceiling
        if measurement.unit.is_share
        else measurement.expected(np.array(measurement.population))
    )
    weekly = np.minimum(weekly, most)
    return np.rint(weekly) if measurement.noise.whole else weekly


def paired(people: Array, weekly: Array) -> np.ndarray:
    """For each weekly path, the model's member of the same rank: a high path gets a high member, and so a high Rt."""
    ranks = weekly[:WEEKS].sum(axis=0).argsort(kind="stable").argsort()
    return people[: 7 * WEEKS].sum(axis=0).argsort(kind="stable")[ranks]


def bent(people: Array, weekly: Array, measurement: Measurement) -> Array:
    """The expected `people`, times a factor that changes smoothly and brings each week near to its value."""
    way, people = measurement.signal.weekly, people + _FLOOR
    days, weeks = np.arange(1, len(people) + 1), np.arange(len(weekly))
    per_day = measurement.people(weekly / (7 if way == "sum" else 1)) + _FLOOR
    own = people[6::7] if way == "last" else _by_week(people).mean(axis=1)
    # The model's path is right at the origin, and the factor runs straight on to the first week's middle.
    knots = np.append(0, 7 * weeks + (7 if way == "last" else 4))
    shares = np.array([np.interp(days, knots, each) for each in np.eye(len(knots))[1:]])
    return np.minimum(people * np.exp(shares.T @ np.log(per_day / own)), measurement.population)


def settled(daily: Array, people: Array, weekly: Array, measurement: Measurement) -> Array:
    """The reports drawn about the expected `people`, scaled so that each week has exactly its value."""
    way = measurement.signal.weekly
    if way == "last":
        daily = daily.copy()
        daily[6::7] = weekly
        return daily
    drawn = _by_week(daily)
    shape = np.where(drawn.sum(axis=1, keepdims=True) > 0, drawn, _by_week(people))
    days = shape / shape.sum(axis=1, keepdims=True) * weekly[:, None] * (1 if way == "sum" else 7)
    if measurement.noise.whole:
        days = np.diff(np.rint(days.cumsum(axis=1)), axis=1, prepend=0.0)
    if (over := (days - measurement.unit.ceiling).clip(0)).any():
        room = (measurement.unit.ceiling - days).clip(0)
        days += room * (over.sum(axis=1) / room.sum(axis=1).clip(1e-300))[:, None] - over
    return days.reshape(daily.shape)


def _by_week(daily: Array) -> Array:
    return daily.reshape(-1, 7, daily.shape[-1])
