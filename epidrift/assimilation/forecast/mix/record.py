"""The model's past forecasts of one signal at all locations, beside what happened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS
from epidrift.assimilation.forecast.mix.hindcasts import CENTRE, LEVEL, NOISE, SPREAD, Hindcasts
from epidrift.models.arrays import Array


@dataclass(frozen=True)
class Record:
    """Rows are consecutive weeks, and the last is the forecast now being made. NaN marks what is not known.

    Attributes:
        level: (rows, locations): log(1 + the weekly people at the origin).
        centre: (rows, locations, WEEKS): the forecast of log(1 + the weekly people).
        variance: Its variance, with the noise of reporting.
        outcome: (rows, locations, WEEKS): log(1 + the people reported).
        population: (locations,).
    """

    level: Array
    centre: Array
    variance: Array
    outcome: Array
    population: Array

    @classmethod
    def of(cls, hindcasts: Sequence[Hindcasts], variant: int, signal: int, least: int = 1) -> "Record":
        """With at `least` so many rows. Locations share one if their notes fall in one week before the origin."""
        ages = [(hindcasts[0].days[-1] - each.days + 6) // 7 for each in hindcasts]
        rows = max(least, *(1 + int(age[0]) for age in ages))
        notes, outcome = (np.full((rows, len(hindcasts), size), np.nan) for size in (NOISE + 1, WEEKS))
        for column, (age, each) in enumerate(zip(ages, hindcasts, strict=True)):
            notes[rows - 1 - age, column] = each.notes[variant, :, signal]
            outcome[rows - 1 - age, column] = each.outcomes[:, signal]
        centre = notes[..., CENTRE]
        chance = np.expm1(centre) / (np.exp(centre) + 0.3) ** 2  # Poisson's, which on this scale vanishes at zero too
        variance = notes[..., SPREAD] ** 2 + notes[..., NOISE, None] + chance + 1e-3
        return cls(notes[..., LEVEL], centre, variance, outcome, np.array([each.population for each in hindcasts]))
