"""The proposal that leaves a standard Student law unchanged."""

import numpy as np
from numpy.random import Generator

from epidrift.models.arrays import Array

_FREEDOM = 12.0  # tails that are lighter than the posterior's would trap chains


def crank_nicolson(v: Array, boldness: Array | float, generator: Generator) -> tuple[Array, Array]:
    """From `v` (dimensions, chains): a t-preconditioned Crank-Nicolson step, and the log of Hastings' ratio.

    With `boldness` 1 it is a fresh draw, and near 0 a short walk (Grumitt, Karamanis and Seljak 2024).
    """
    spread, freedom = _FREEDOM + np.sum(v**2, axis=0), _FREEDOM + len(v)
    scale = boldness * np.sqrt(spread / generator.chisquare(freedom, v.shape[1]))
    proposal = np.sqrt(1 - boldness**2) * v + scale * generator.standard_normal(v.shape)
    return proposal, 0.5 * freedom * np.log((_FREEDOM + np.sum(proposal**2, axis=0)) / spread)
