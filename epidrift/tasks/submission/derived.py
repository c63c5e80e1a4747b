"""Targets that follow from a signal's forecast: how its rate will change, and its season's peak."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from epidrift.assimilation.forecast.paths import at_ranks
from epidrift.models.arrays import Array

CHANGES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# FluSight's rule for 2025-26, which tasks.json does not hold. By horizon: the change per 100,000 below which a week is
# stable, and that from which the change is large.
THRESHOLDS = {0: (0.3, 1.7), 1: (0.5, 3.0), 2: (0.7, 4.0), 3: (1.0, 5.0)}
_FEWEST = 10  # admissions: a smaller change is stable
_DRAWS, _BASE_DRAWS = 1000, 50
_DOUBT = 0.005  # the chance that is spread over all that could happen, since a few hundred paths cannot show it


def evenly(quantiles: Array, draws: int) -> Array:
    """(cases, draws), in order, from (cases, levels)."""
    return at_ranks(quantiles, np.broadcast_to(np.arange(float(draws)), (len(quantiles), draws))).clip(0)


def change_of(difference: Array, population: Array | float, horizon: int) -> np.ndarray:
    """Positions in `CHANGES`."""
    rate, (stable, large) = np.abs(difference) * 1e5 / population, THRESHOLDS[horizon]
    size = np.where((np.abs(difference) < _FEWEST) | (rate < stable), 0, 1 + (rate >= large))
    return 2 + np.sign(difference).astype(int) * size


def rate_change(before: Array, after: Array, populations: Array, horizon: int) -> Array:
    """(locations, CHANGES), from the quantiles of the last reported week and of the week to come. NaN if one is."""
    chances = np.full((len(populations), len(CHANGES)), np.nan)
    bases, outcomes = np.rint(evenly(before, _BASE_DRAWS)), np.rint(evenly(after, _DRAWS))
    for row in np.flatnonzero(np.isfinite(before.sum(axis=1) + after.sum(axis=1) + populations)):
        found = change_of(outcomes[row, :, None] - bases[row], populations[row], horizon)
        possible = np.arange(len(CHANGES)) >= change_of(-bases[row].max(), populations[row], horizon)
        chances[row] = (1 - _DOUBT) * np.bincount(found.ravel(), minlength=len(CHANGES)) / found.size
        chances[row] += _DOUBT * possible / possible.sum()
    return chances


def season(past: Sequence[Array], future: Array) -> Array:
    """(locations, weeks, samples): the (locations, levels) quantiles of `past` weeks, and then the `future` paths."""
    order = np.random.default_rng(0).permutation(future.shape[-1])
    return np.concatenate([*(evenly(each, len(order))[:, None, order] for each in past), future], axis=1)


def peak_week(paths: Array, past: int) -> Array:
    """(locations, weeks): the chance that each is the highest. The first `past` weeks have been reported."""
    highest = paths == np.fmax.reduce(paths, axis=1, keepdims=True)
    chances = (highest / highest.sum(axis=1, keepdims=True).clip(1)).mean(axis=-1)
    # Neighbouring weeks some way ahead are about as likely as each other, whatever few paths fell in them.
    if (far := chances[:, past + 2 :]).size:
        far[:] = ndimage.convolve1d(far, [0.25, 0.5, 0.25], axis=1, mode="reflect")
    doubt = np.where(np.arange(paths.shape[1]) < past, 0.1, 1.0)
    return (1 - _DOUBT) * chances + _DOUBT * doubt / doubt.sum()
