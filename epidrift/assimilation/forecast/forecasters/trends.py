"""What the statistical forecasters see in a history: levels, growth, noise and the yearly cycle, all on logs."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from dateutil.easter import easter

from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.series import (
    change,
    correlation,
    fading_mean,
    fading_sum,
    lagged,
    mean_of,
    since,
)
from epidrift.models.arrays import Array

YEAR = 365.25 / 7  # weeks
_YEARS = 6  # that are looked back on
_YEAR_MEMORY = 0.8
_WANDER = 0.02  # the variance of a week's true growth about that of all locations
_USUAL_NOISE = 0.01  # the variance taken for it until some is seen


@dataclass(frozen=True)
class Trends:
    """Arrays are (weeks, locations), or (weeks, 1) for all locations together. Each week's knows no later one."""

    history: History

    @cached_property
    def noise(self) -> Array:
        """The variance of a report's log, from how far each lies off the line through its neighbours."""
        bends = change(change(self.history.logs))
        count = mean_of(np.where(np.isnan(bends), np.nan, 1.0)) * np.isfinite(bends).sum(axis=1, keepdims=True)
        own = np.abs(bends - np.nan_to_num(mean_of(bends) * (count - 1) / (count + 2)))
        sd = (fading_sum(own, 0.85) + np.sqrt(_USUAL_NOISE) * 2) / (fading_sum(np.isfinite(own) * 1.0, 0.85) + 1) / 2
        return np.maximum(sd**2, self._chance)

    @cached_property
    def _chance(self) -> Array:
        """The least noise that a count can have."""
        if self.history.unit != "count":
            return np.zeros(1)
        level = np.nan_to_num(fading_mean(self.history.values, 0.5))
        return 0.7 * (level + 0.3) / (level + 1.3) ** 2

    @cached_property
    def weights(self) -> Array:
        """Each location's say in what is common to all. One that is stuck at zero has little."""
        alive = np.minimum(np.nan_to_num(fading_mean(self.history.logs, 0.5)), 1.0) + 0.01
        return lagged(alive / (self.noise + _WANDER), 1)

    @cached_property
    def common_growth(self) -> Array:
        """The week's growth over all locations. One wild report moves it little."""
        growth = change(self.history.logs)
        first = mean_of(growth, self.weights)
        reach = 2 * np.sqrt(2 * lagged(self.noise, 1) + _WANDER)
        return mean_of(np.clip(growth, first - reach, first + reach), self.weights)

    @cached_property
    def common(self) -> Array:
        """The curve of all locations together, from 0. Locations may join and leave without a step in it."""
        return np.cumsum(np.nan_to_num(self.common_growth), axis=0)

    @cached_property
    def stale(self) -> Array:
        """The weeks since the last report."""
        return since(np.isfinite(self.history.logs))

    @cached_property
    def filled(self) -> Array:
        """The logs, with each gap following the common curve from the last report."""
        rows = np.arange(len(self.stale))[:, None] - np.nan_to_num(self.stale).astype(int)
        return np.maximum(np.take_along_axis(self.history.logs - self.common, rows, axis=0) + self.common, 0.0)

    @cached_property
    def level(self) -> Array:
        """The logs with less noise: a Kalman filter of each location's distance from the common curve."""
        apart, level = self.filled - self.common, np.empty(self.filled.shape)
        now, variance = np.full((2, apart.shape[1]), np.nan)
        for week, (seen, noise) in enumerate(zip(apart, self.noise, strict=True)):
            gain = (variance + 2 * _WANDER) / (variance + 2 * _WANDER + noise)
            now, variance = np.where(np.isnan(now), seen, now + gain * (seen - now)), np.nan_to_num(gain, nan=1) * noise
            level[week] = now
        return np.maximum(level + self.common, 0.0)

    def in_earlier_years(self, values: Array, ahead: int = 0, years: int = _YEARS) -> Array:
        """The mean of `values` at the time of year that is `ahead` weeks on. Recent years count more."""
        first = int(ahead // YEAR) + 1
        past = np.stack([lagged(values, max(round(year * YEAR) - ahead, 0)) for year in range(first, first + years)])
        return mean_of(past, _YEAR_MEMORY ** np.arange(years)[:, None, None], axis=0)[0]

    def usual_growth(self, values: Array, ahead: int, years: int = _YEARS, blur: int = 0) -> Array:
        """How `values` changed over the same `ahead` weeks in earlier years, and those up to `blur` weeks aside."""
        growth, shifts = change(values, ahead), np.arange(-blur, blur + 1)
        smooth = mean_of(
            np.stack([lagged(growth, blur + shift) for shift in shifts.tolist()]),
            (blur + 1.0 - abs(shifts))[:, None, None],
            axis=0,
        )[0]
        return self.in_earlier_years(smooth, ahead + blur, years)

    @cached_property
    def own_curve(self) -> Array:
        """The logs, with NaN before a location's first report and in long gaps."""
        return np.where(self.stale <= 2, self.level, np.nan)

    @cached_property
    def common_curve(self) -> Array:
        """The common curve, with NaN where nothing was reported. It starts anew after each such gap."""
        return np.where(np.isnan(self.common_growth), np.nan, self.common)

    @cached_property
    def yearliness(self) -> Array:
        """How well the common growth has followed that of earlier years, as a correlation."""
        growth, usual = change(self.common_curve, 4), lagged(self.usual_growth(self.common_curve, 4, blur=4), 4)
        return correlation(growth, usual, 0.985, 10)

    def own_holiday(self, ahead: int) -> Array:
        """For weeks into or out of Christmas: how far each location's growth then stood out, in earlier years."""
        now, then = (abs(weeks_from_christmas(self.history.days + 7 * each) - 1) < 1.5 for each in (0, ahead))
        sharp, smooth = (self.usual_growth(self.history.logs, ahead, blur=blur) for blur in (0, 3))
        return np.where(now | then, sharp - smooth, np.nan)

    @cached_property
    def gaps(self) -> list[Array]:
        """For each other signal: its weekly growth over the last two weeks, less this one's."""
        own, others = change(self.level, 2), map(Trends, self.history.others.values())
        return [np.where(each.stale <= 1, (change(each.level, 2) - own) / 2, np.nan).clip(-1, 1) for each in others]

    @cached_property
    def leader(self) -> tuple[Array, Array]:
        """Of the other signal that has best foretold this one's turns: its gap, and that correlation."""
        best, worth = np.full(self.level.shape, np.nan), np.full((len(self.level), 1), np.nan)
        turn = mean_of(np.clip(change(change(self.level, 2), 2) / 2, -1, 1), self.weights)
        for gap in self.gaps:
            # Three weeks back, so that the gap and the turn share little of this signal's noise.
            merit = np.nan_to_num(correlation(lagged(mean_of(gap, self.weights), 3), turn, 0.98, 8))
            better = ~(merit <= worth)
            best, worth = np.where(better, gap, best), np.where(better, merit, worth)
        return best, worth


def pace_of(ahead: np.ndarray | int) -> Array:
    """Changes grow about so with the weeks ahead. Divided by it, those of all weeks are of one size."""
    return np.minimum(ahead, 10) ** 0.7


def weeks_from_christmas(days: np.ndarray) -> Array:
    """From -26 to 26, for weeks that end on these ordinals. The week that holds 25 December is from 0 to 1."""
    dates = map(date.fromordinal, days.tolist())
    return np.array([(day - date(day.year - (day.month < 7), 12, 25)).days / 7 for day in dates])[:, None]


def weeks_from_easter(days: np.ndarray) -> Array:
    return np.array([(day - easter(day.year)).days / 7 for day in map(date.fromordinal, days.tolist())])[:, None]
