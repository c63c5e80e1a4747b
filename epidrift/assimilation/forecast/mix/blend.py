"""The mix: every forecaster's quantiles, weighed by its recent scores, averaged on logs, and calibrated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS, Prediction, spread_of
from epidrift.assimilation.forecast.forecasters.series import mean_of
from epidrift.assimilation.forecast.mix import calibration
from epidrift.assimilation.forecast.mix.weights import weights
from epidrift.assimilation.forecast.paths import Linkage
from epidrift.assimilation.quantiles import MEDIAN
from epidrift.models.arrays import Array

_LEAST_SPREAD = 0.02
_MOST_WIDENING = 3.0  # for disagreement
_SETTLING = 0.85  # per week after the fourth: what is left of the calibration


@dataclass(frozen=True)
class Blend:
    """Of one signal, on the scale of `History.logs`.

    Attributes:
        quantiles: (locations, weeks, levels).
        members: (members, locations, weeks, levels), as they were averaged.
        weights: (members, locations), which sum to 1.
    """

    quantiles: Array
    members: Array
    weights: Array
    linkages: list[Linkage]


def blend(members: Sequence[Prediction], priors: Array, outcomes: Array, fallback: Array, recalibrate: bool) -> Blend:
    """`outcomes` is (origins, locations, WEEKS). The `fallback` quantiles stand in where no member has any."""
    centres = np.array([each.centres for each in members]).clip(0)
    spreads = np.array([each.spreads for each in members]).clip(_LEAST_SPREAD)
    quantiles = np.array([_continued(each.quantiles, fallback) for each in members])
    shares = weights(priors, centres, spreads, outcomes)[:, None] * np.isfinite(quantiles).all(axis=(2, 3))
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    centre, spread = _pooled(centres, spreads, shares[:, None, :, None])
    # A zero that was foreseen says nothing of how wide the forecast should have been.
    errors = np.where((outcomes == 0) & (centre < spread), np.nan, (outcomes - centre) / spread)
    average, weeks = mean_of(quantiles, shares[..., None, None], axis=0)[0], np.arange(quantiles.shape[2])
    median, width = _pooled(quantiles[..., MEDIAN], spread_of(quantiles), shares[..., None])
    factors = np.clip(width / spread_of(average).clip(_LEAST_SPREAD), 1.0, _MOST_WIDENING)
    if recalibrate:
        factors *= calibration.stretches(errors)[weeks.clip(max=WEEKS - 1)] ** _SETTLING ** (weeks + 1 - WEEKS).clip(0)
    mixed = median[..., None] + factors[..., None] * (average - median[..., None])
    mixed = np.where(np.isnan(mixed), fallback, mixed)
    return Blend(mixed, quantiles, shares, Linkage.learned(errors))


def _pooled(centres: Array, spreads: Array, shares: Array) -> tuple[Array, Array]:
    """The mean centre, and the mean spread widened by how far the members disagree."""
    centre, spread = (mean_of(each, shares, axis=0) for each in (centres, spreads))
    return centre[0], np.sqrt(spread**2 + mean_of((centres - centre) ** 2, shares, axis=0))[0]


def _continued(quantiles: Array, fallback: Array) -> Array:
    """Past the last week that a forecaster reaches, it moves as the `fallback` does."""
    reach = int(np.isfinite(quantiles).any(axis=(0, 2)).sum())
    if reach in (0, quantiles.shape[1]):
        return quantiles
    later = quantiles[:, [reach - 1]] + fallback[:, reach:] - fallback[:, [reach - 1]]
    return np.sort(np.concatenate([quantiles[:, :reach], later], axis=1), axis=-1)
