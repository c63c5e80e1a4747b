"""Joins each week's and each location's quantiles into whole paths, by a Gaussian copula learned from past errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epidrift.assimilation.quantiles import LEVELS
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

SCORES = special.ndtri(LEVELS)
_MEMORY = 0.97  # per week
_PRIOR_ORIGINS = 8.0  # what the correlations below count for, beside those seen
_ALIKE = 0.3  # the correlation of two locations' errors
# The correlation of one week's error with the next: the first three, and then all later ones.
_PERSISTENCE = (0.65, 0.75, 0.8, 0.9)
_WILD = 2.5  # standard deviations, at which an error is cut


@dataclass(frozen=True)
class Linkage:
    """How one location's errors go with those of the others, and from week to week.

    A path's errors are a random sum of past origins' errors, with the same factors at every location. So they have the
    correlations that those had, and no matrix of all locations is needed. `loadings` is (weeks, origins), the newest
    origin first. What its squares leave of 1 is drawn with the prior correlations.
    """

    loadings: Array

    @classmethod
    def learned(cls, errors: Array) -> list["Linkage"]:
        """For each location, from (origins, locations, weeks) errors in standard deviations, oldest first."""
        whole = np.isfinite(errors[::-1]).all(axis=-1, keepdims=True)
        weights = whole * _MEMORY ** np.arange(len(errors))[:, None, None]
        loadings = np.sqrt(weights) * np.nan_to_num(errors[::-1]).clip(-_WILD, _WILD)
        share = weights.sum(axis=0) / (weights.sum(axis=0) + _PRIOR_ORIGINS)
        loadings *= np.sqrt(share / np.maximum((loadings**2).sum(axis=0), 1e-12))
        return [cls(each) for each in loadings.transpose(1, 2, 0)]

    def scores(self, weeks: int, draws: int, shared: Stream, own: Stream) -> Array:
        """(weeks, draws), each standard normal. All locations must be given one `shared` stream."""
        near, origins = self.loadings.shape
        rest = np.sqrt(1 - (self.loadings**2).sum(axis=1))
        factors, prior, scores = shared.child("past").normal(origins, draws), np.zeros(draws), np.empty((weeks, draws))
        for week in range(weeks):
            new = np.sqrt(_ALIKE) * shared.child(week).normal(1, draws)[0]
            new += np.sqrt(1 - _ALIKE) * own.child(week).normal(1, draws)[0]
            kept = _PERSISTENCE[min(week, len(_PERSISTENCE)) - 1] if week else 0.0
            if week < near:
                prior = kept * prior + np.sqrt(1 - kept**2) * new
                scores[week] = self.loadings[week] @ factors + rest[week] * prior
            else:
                new = self.loadings[-1] @ shared.child("past", week).normal(origins, draws) + rest[-1] * new
                scores[week] = kept * scores[week - 1] + np.sqrt(1 - kept**2) * new
        return scores


def at_ranks(quantiles: Array, scores: Array) -> Array:
    """(weeks, draws) values in the order of the `scores`, spread evenly over each week's (weeks, levels) quantiles."""
    draws = scores.shape[1]
    even = special.ndtri(np.linspace(0, 1, draws).clip(0.5 / draws, 1 - 0.5 / draws))
    below = (np.searchsorted(SCORES, even) - 1).clip(0, len(SCORES) - 2)
    share = (even - SCORES[below]) / np.diff(SCORES)[below]
    ordered = quantiles[:, below] + share * np.diff(quantiles, axis=1)[:, below]
    return np.take_along_axis(ordered, scores.argsort(axis=1).argsort(axis=1), axis=1)
