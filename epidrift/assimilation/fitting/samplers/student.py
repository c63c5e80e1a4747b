"""A Student law fitted to earlier draws, and the proposals that leave it unchanged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from epidrift.models.arrays import Array

_FREEDOM = 12.0


@dataclass(frozen=True)
class Student:
    """About `centre` (dimensions,), with the scale matrix `root` @ `root`.T."""

    centre: Array
    root: Array

    def propose(self, z: Array, boldness: Array | float, generator: Generator) -> tuple[Array, Array]:
        """A preconditioned Crank-Nicolson step for a Student law (Grumitt, Karamanis and Seljak 2024).

        With `boldness` 1 it is a fresh draw, and near 0 a short walk. Also gives the log of Hastings' ratio.
        """
        before = self._whitening @ (z - self.centre[:, None])
        spread, freedom = _FREEDOM + np.sum(before**2, axis=0), _FREEDOM + len(z)
        scale = boldness * np.sqrt(spread / generator.chisquare(freedom, z.shape[1]))
        after = np.sqrt(1 - boldness**2) * before + scale * generator.standard_normal(z.shape)
        log_ratio = 0.5 * freedom * np.log((_FREEDOM + np.sum(after**2, axis=0)) / spread)
        return self.centre[:, None] + self.root @ after, log_ratio

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.root)
