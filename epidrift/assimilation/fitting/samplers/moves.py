"""The ensemble sampler's proposals. Each moves half of the walkers, by the other half or by what was learned."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from epidrift.assimilation.fitting.samplers.student import crank_nicolson
from epidrift.models.arrays import Array

# The proposal (dimensions, walkers), and the log of Hastings' ratio.
Proposal = tuple[Array, Array | float]
# Takes the walkers and the others, on a scale where the posterior is close to N(0, 1).
Move = Callable[[Array, Array, Generator], Proposal]

_STRETCH = 2.0


def stretch(z: Array, others: Array, generator: Generator) -> Proposal:
    """Along the line to another walker (Goodman and Weare 2010)."""
    factor = ((_STRETCH - 1) * generator.random(z.shape[1]) + 1) ** 2 / _STRETCH
    pivots = others[:, generator.integers(others.shape[1], size=z.shape[1])]
    return pivots + factor * (z - pivots), (len(z) - 1) * np.log(factor)


def differential(z: Array, others: Array, generator: Generator) -> Proposal:
    """By the difference of two other walkers (ter Braak 2006), at a scale that varies for curved ridges."""
    scale = 2.38 / np.sqrt(2 * len(z)) * np.exp(generator.uniform(-1.2, 0.3, z.shape[1]))
    count = others.shape[1]
    first, gap = (generator.random((2, z.shape[1])) * [[count], [count - 1]]).astype(np.intp)
    return z + scale * (others[:, first] - others[:, first - gap - 1]), 0.0


def glide(z: Array, others: Array, generator: Generator) -> Proposal:
    """Part of the way to a fresh draw from the standard Student law."""
    return crank_nicolson(z, 0.7 * np.exp(generator.uniform(-1.5, 0.0, z.shape[1])), generator)


def jump(z: Array, others: Array, generator: Generator) -> Proposal:
    """A fresh draw from the standard Student law."""
    return crank_nicolson(z, 1.0, generator)


MOVES: dict[str, Move] = {move.__name__: move for move in (stretch, differential, glide, jump)}
