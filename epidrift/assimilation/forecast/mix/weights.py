"""Moves the forecasters' weights by their recent scores."""

import numpy as np
from scipy import special

from epidrift.assimilation.forecast.forecasters.series import mean_of
from epidrift.models.arrays import Array

MEMORY = 0.97  # per week
_SHARPNESS = 5.0  # in the long run, to score 10% worse than another costs a third of one's weight
_PRIOR_WEEKS = 8.0  # of equal scores, assumed at the outset
_WORST = 4.0  # times the usual score, at which one forecast's is cut


def weights(priors: Array, centres: Array, spreads: Array, outcomes: Array) -> Array:
    """(members,), from (members, origins, locations, WEEKS) past forecasts. They are yet to be normalised.

    Each is compared with the others on the same forecasts, so one that has made few keeps near its prior.
    """
    scores = crps(centres, spreads, outcomes)
    usual = mean_of(scores, priors[:, None, None, None], axis=0)
    scores = np.minimum(scores, _WORST * np.maximum(usual, np.nan_to_num(mean_of(usual.reshape(1, -1)))))
    fading = MEMORY ** np.arange(len(outcomes))[::-1, None, None] / outcomes.shape[-1]
    own, theirs, weeks = (np.nansum((each + 0 * scores) * fading, axis=(1, 3)) for each in (scores, usual, 1.0))
    excess, longest = np.log((own.sum(axis=1) + 1e-9) / (theirs.sum(axis=1) + 1e-9)), weeks.max(axis=1)
    return priors * np.exp(-_SHARPNESS * excess * longest / (longest + _PRIOR_WEEKS))


def crps(centre: Array, sd: Array, outcome: Array) -> Array:
    """Of a normal forecast (Gneiting and Raftery 2007): what WIS approximates."""
    z = (outcome - centre) / sd
    return sd * (z * special.erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) - 1 / np.sqrt(np.pi))
