"""Simulated surveillance of many unlike epidemics: seasons, waves, variants, noise and faults of reporting."""

from dataclasses import replace
from datetime import date

import numpy as np
from scipy import signal

from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.trends import weeks_from_christmas, weeks_from_easter
from epidrift.models.arrays import Array

_SETTLING = 104  # weeks that are simulated and dropped
_STEPS = 3  # a week


def simulated(random: np.random.Generator) -> History:
    """One disease at 1 to 24 locations, for up to six years."""
    places = int(random.choice([1, 3, 8, 16, 24], p=[0.15, 0.1, 0.25, 0.25, 0.25]))
    weeks = int(random.choice([40, 100, 170, 300]))
    origin = date.fromordinal(date(2001, 1, 1).toordinal() + int(random.integers(8000)))
    days = origin.toordinal() - 7 * np.arange(weeks + _SETTLING)[::-1]
    populations = np.exp(random.normal(15, random.uniform(0.3, 1.2), places))
    infections = np.sum([_infections(random, days, places, family) for family in _families(random)], axis=0)
    delay = random.uniform(0.3, 2.5)
    history = _reported(random, infections, delay, days, populations)
    if random.random() < 0.3:
        other = _reported(random, infections, random.uniform(0.3, 3), days, populations)
        history = replace(history, others={"other": other})
    return history


def _families(random: np.random.Generator) -> list[dict[str, float]]:
    """The pathogens behind a signal. A syndrome has several, which share a winter."""
    winter = random.normal(-2, 3) + (26 if random.random() < 0.15 else 0)
    kind = random.choice(["seasonal", "waves", "emerging"], p=[0.5, 0.3, 0.2])
    count = int(random.choice([1, 2, 3], p=[0.55, 0.3, 0.15])) if kind == "seasonal" else 1
    families = []
    for _ in range(count):
        family = {
            "generation": random.uniform(2.6, 8) / 7,
            "r0": random.uniform(1.4, 2.6),
            "immunity": _log_uniform(random, 50, 250),
            "forcing": random.uniform(0.08, 0.3),
            "half_yearly": 0.0,
            "winter": winter + random.normal(0, 3),
            "variants": random.uniform(0, 1) / 52,
            "drift": _log_uniform(random, 0.02, 0.08),
            "response": 0.0,
        }
        if kind != "seasonal":
            family |= {
                "immunity": _log_uniform(random, 15, 70),
                "forcing": random.uniform(0, 0.12),
                "half_yearly": random.uniform(0, 0.08),
                "variants": random.uniform(0.5, 3) / 52,
            }
        if kind == "emerging":
            family |= {"drift": _log_uniform(random, 0.06, 0.18), "response": _log_uniform(random, 100, 1500)}
        families.append(family)
    return families


def _infections(random: np.random.Generator, days: np.ndarray, places: int, family: dict[str, float]) -> Array:
    """(weeks, locations), per head, from an SIRS model whose locations share a part of their fortunes."""
    weeks, shared = len(days), random.uniform(0.2, 0.9)
    calendar = weeks_from_christmas(days)
    phase = 2 * np.pi / 52.18 * (calendar - family["winter"] - random.normal(0, random.uniform(0.3, 3), places))
    wander = _wander(random, weeks, places, shared, random.uniform(0.75, 0.95))
    holiday = np.exp(-0.5 * ((calendar - 0.8) / 0.8) ** 2) * random.normal(-0.08, 0.08)
    logs = family["forcing"] * np.cos(phase) + family["half_yearly"] * np.cos(2 * phase) + family["drift"] * wander
    reproduction = family["r0"] * np.exp(logs + holiday + random.normal(0, 0.04, places))
    escape = np.zeros((weeks, places))
    for start in np.flatnonzero(random.random(weeks) < family["variants"]):
        arrival = start + random.normal(0, 4 * (1 - shared), places)
        spread = np.exp(-0.5 * ((np.arange(weeks)[:, None] - arrival) / 2) ** 2) / 5
        escape += spread * _log_uniform(random, 0.04, 0.4)
    susceptible, new = np.full(places, 1 / family["r0"]), np.full(places, 1e-4)
    imports, mixing = _log_uniform(random, 3e-7, 1e-4), _log_uniform(random, 0.002, 0.05)
    infections, alarm = np.empty((weeks, places)), np.zeros(places)
    for week in range(weeks):
        for _ in range(_STEPS):
            rt = reproduction[week] * susceptible / (1 + family["response"] * alarm) ** 0.5
            new = np.minimum(
                (new + mixing * (new.mean() - new) + imports / _STEPS) * rt ** (1 / (_STEPS * family["generation"])),
                0.3,
            )
            susceptible += ((1 - susceptible) * (1 / family["immunity"] + escape[week]) - new) / _STEPS
            susceptible = np.maximum(susceptible, 0.02)
        alarm += 0.2 * (new - alarm)
        infections[week] = new
    return infections * _log_uniform(random, 0.3, 1)


def _reported(random: np.random.Generator, infections: Array, delay: float, days: np.ndarray, people: Array) -> History:
    weeks, places = infections.shape
    kernel = np.exp(-0.5 * ((np.arange(7) - delay) / (0.3 + 0.3 * delay)) ** 2)
    due = signal.lfilter(kernel / kernel.sum(), [1.0], infections, axis=0)
    due /= due[_SETTLING:].mean()
    due += _log_uniform(random, 0.003, 1.5) * np.exp(0.2 * _wander(random, weeks, places, 0.4, 0.97))
    due *= np.exp(
        _log_uniform(random, 0.05, 0.35) * _wander(random, weeks, places, 0.3, 0.97) + random.normal(0, 0.3, places)
    )
    due *= np.exp(_log_uniform(random, 0.02, 0.15) * _wander(random, weeks, places, 0.1, 0.6))
    if random.random() < 0.4:
        dips = sum(
            size * np.exp(-0.5 * ((weeks_from(days) - 0.7) / 0.6) ** 2)
            for weeks_from, size in ((weeks_from_christmas, 1), (weeks_from_easter, 0.3))
        )
        due *= np.exp(dips * random.normal(-0.2, 0.2) * random.uniform(0, 2, places))
    scatter = _log_uniform(random, 0.015, 0.2) * np.exp(random.normal(0, 0.5, places))
    due *= np.exp(
        np.clip(
            scatter * random.standard_t(5, due.shape) + 0.3 * scatter.mean() * random.normal(size=(weeks, 1)), -3, 3
        )
    )
    sizes = _log_uniform(random, 5, 3000) * people / np.exp(15)
    counts = _with_faults(random, random.poisson(due * sizes).astype(float))[_SETTLING:]
    unit = "count" if random.random() < 0.65 else "index"
    known = people if random.random() < 0.85 else np.full(places, np.nan)
    return History(date.fromordinal(int(days[-1])), counts, [str(each) for each in range(places)], known, unit)


def _with_faults(random: np.random.Generator, counts: Array) -> Array:
    """Weeks reported late or never, sudden changes in who reports, and gaps."""
    often = _log_uniform(random, 0.0005, 0.02)
    late = np.rint(counts * (random.random(counts.shape) < often) * random.uniform(0.3, 1, counts.shape))
    counts = counts - late
    counts[1:] += late[:-1] * (random.random(counts[1:].shape) < 0.5)
    steps = (random.random(counts.shape) < often / 3) * random.normal(0, 0.4, counts.shape)
    counts = np.rint(counts * np.exp(steps.cumsum(axis=0)))
    missing = random.random(counts.shape) < often
    missing[1:] |= missing[:-1] & (random.random(counts[1:].shape) < 0.4)
    return np.where(missing | (random.random((len(counts), 1)) < often / 2), np.nan, counts)


def _wander(random: np.random.Generator, weeks: int, places: int, shared: float, memory: float) -> Array:
    """Autoregressive, with variance 1, of which the locations have the part `shared` in common."""
    shocks = np.sqrt(shared) * random.normal(size=(weeks, 1)) + np.sqrt(1 - shared) * random.normal(
        size=(weeks, places)
    )
    return signal.lfilter([np.sqrt(1 - memory**2)], [1.0, -memory], shocks, axis=0)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
