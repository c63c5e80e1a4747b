"""Widens or narrows the mix, to match its past errors."""

import numpy as np
from scipy import special

from epidrift.assimilation.forecast.forecasters.base import student
from epidrift.assimilation.quantiles import LEVELS
from epidrift.models.arrays import Array

MEMORY = 0.93  # per week
_PRIOR_WEEKS = 8.0  # the evidence, assumed at the outset, that the spread is right
_WILD = 3.0  # standard deviations, at which an error is cut
# An epidemic's surprises are not normal: on the log scale, errors are near Student's t with these degrees.
_DEGREES = 5.0
_SCALE = student(_DEGREES)[-1] / special.stdtrit(_DEGREES, LEVELS[-1])
_USUAL = np.minimum(_SCALE * abs(special.stdtrit(_DEGREES, np.arange(0.5, 1000) / 1000)), _WILD).mean()


def stretches(errors: Array) -> Array:
    """(WEEKS,): the factor on the spread, from (origins, locations, WEEKS) errors in standard deviations."""
    sizes, fading = np.minimum(abs(errors), _WILD) / _USUAL, MEMORY ** np.arange(len(errors))[::-1, None, None]
    total, weeks = (np.nansum(each * fading, axis=0) for each in (sizes, 0 * sizes + 1))
    prior = _PRIOR_WEEKS * max(int(np.count_nonzero(weeks[:, 0])), 1)
    return (total.sum(axis=0) + prior) / (weeks.sum(axis=0) + prior)
