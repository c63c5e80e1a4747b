"""Keyed random streams: a draw depends on what it is for, never on what was drawn before it."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit

from epidrift.models.arrays import Array
from epidrift.models.vector_math import OPTIONS, normal, uniform

_MASK = 2**64 - 1


@dataclass(frozen=True, slots=True)
class Stream:
    """Names a source of draws: `Stream(seed).child(location, day, purpose)`.

    Asking twice gives the same numbers, so each use takes a `child` of its own. A draw is indexed by its row and
    its member, counted from `first`: a block of members gets the numbers it would get in the whole ensemble.
    """

    key: int
    first: int = 0

    def child(self, *labels: int | str) -> "Stream":
        key = self.key
        for label in labels:
            key = _mix(_mix(key) ^ (_number_for(label) if isinstance(label, str) else int(label) & _MASK))
        return Stream(key, self.first)

    def from_member(self, first: int) -> "Stream":
        return Stream(self.key, first)

    @property
    def bits(self) -> np.uint64:
        """The key, as compiled kernels take it."""
        return np.uint64(_mix(self.key))

    def normal(self, rows: int, members: int) -> Array:
        _normals(self.bits, self.first, draws := np.empty((rows, members)))
        return draws

    def uniform(self, rows: int, members: int) -> Array:
        _uniforms(self.bits, self.first, draws := np.empty((rows, members)))
        return draws

    def generator(self) -> np.random.Generator:
        """For any other distribution. Its draws come in sequence, so they depend on the size of the block."""
        return np.random.Generator(np.random.PCG64([_mix(self.key), self.first]))


def _mix(z: int) -> int:
    z = (z + 0x9E3779B97F4A7C15) & _MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & _MASK
    return z ^ z >> 31


@lru_cache(maxsize=4096)
def _number_for(label: str) -> int:
    return int.from_bytes(hashlib.blake2b(label.encode(), digest_size=8).digest(), "little")


@njit(**OPTIONS)
def _normals(key: np.uint64, first: int, out: Array) -> None:
    for row in range(out.shape[0]):
        for member in range(out.shape[1]):
            out[row, member] = normal(key, row, first + member)


@njit(**OPTIONS)
def _uniforms(key: np.uint64, first: int, out: Array) -> None:
    for row in range(out.shape[0]):
        for member in range(out.shape[1]):
            out[row, member] = uniform(key, row, first + member)
