"""Rt from the next-generation matrix of all strata (Diekmann, Heesterbeek and Roberts 2010).

A type is a stratum and the compartment that an infection enters. The matrix is the product of three simple ones: the
days that a type spends in each infectious compartment, the contacts, and the infections that a contact causes.
Its leading eigenvalue is found by power iteration on all members at once, without forming it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra, leading
from epidrift.models.runtime.strata.contacts import Contacts
from epidrift.models.runtime.strata.dynamics import shares_of, side_by_side

_ROUNDS = 24  # after which a member's matrix is solved directly
# No entry of either vector may grow faster than the whole by more than this. The eigenvalue is then within that
# (Collatz and Wielandt), and its estimate from both vectors is off by about the square.
_EXCESS = 5e-3


@dataclass(frozen=True)
class NextGeneration:
    """Attributes:
    infecting: (entries, drivers, strata, members).
    stays: (3, drivers, entries, strata, members): from V⁻¹, V⁻² and V⁻³.
    """

    infecting: Array
    stays: Array
    contacts: Contacts

    @classmethod
    def of(cls, algebra: Algebra, x: Array, p: Array, contacts: Contacts) -> "NextGeneration":
        """`x` and `p` are (rows, strata, members)."""
        shares = shares_of(x)[0]
        scaled = x / shares
        scaled[0] += 1e-9  # so that an empty stratum has no infections, rather than 0 / 0
        infecting, stays = _parts(algebra)(side_by_side(scaled), side_by_side(p))
        return cls(
            infecting.reshape(*infecting.shape[:2], *shares.shape) * shares,
            stays.reshape(*stays.shape[:3], *shares.shape),
            contacts,
        )

    def generations(self) -> tuple[Array, Array, Array]:
        """Each member's Rt, and the mean and variance of its generation time. With no transmission those are 1."""
        right, left = self._vectors()
        overlap = np.maximum((left * right).sum(axis=(0, 1)), 1e-300)
        rt, first, second = ((left * self._forward(right, power)).sum(axis=(0, 1)) / overlap for power in range(3))
        mean, square = (np.divide(each, rt, out=np.ones(len(rt)), where=rt > 0) for each in (first, second))
        return rt, mean, 2 * square - mean**2

    def by_stratum(self) -> Array:
        """(strata, members): those whom one person infected in each stratum goes on to infect, anywhere."""
        entering = self.infecting.sum(axis=1) + 1e-300
        return (self._backward(np.ones(entering.shape)) * entering).sum(axis=0) / entering.sum(axis=0)

    def _forward(self, types: Array, power: int = 0) -> Array:
        return _times(self.infecting, self.contacts.met(_times(self.stays[power], types)))

    def _backward(self, types: Array) -> Array:
        met = self.contacts.reversed.met(_times(self.infecting.swapaxes(0, 1), types))
        return _times(self.stays[0].swapaxes(0, 1), met)

    def _vectors(self) -> tuple[Array, Array]:
        """The right and left eigenvectors, (entries, strata, members). All members start from the first one's."""
        members = self.infecting.shape[-1]
        vectors, astray = (
            [each.repeat(members, axis=-1) + 1e-9 for each in self._solved(np.arange(1))],
            np.zeros(members, bool),
        )
        for side, step in enumerate((self._forward, self._backward)):
            for number in range(_ROUNDS):
                before, vectors[side] = vectors[side], step(vectors[side])
                vectors[side] /= np.maximum(vectors[side].sum(axis=(0, 1)), 1e-300)
                if number % 2 and not (slow := (vectors[side] > (1 + _EXCESS) * before).any(axis=(0, 1))).any():
                    break
            astray |= slow
        if astray.any():
            vectors[0][..., astray], vectors[1][..., astray] = self._solved(np.flatnonzero(astray))
        return vectors[0], vectors[1]

    def _solved(self, members: np.ndarray) -> tuple[Array, Array]:
        parts = self.infecting[..., members], self.contacts.matrices(members), self.stays[0][..., members]
        whole = np.nan_to_num(np.einsum("edim,mij,dfjm->meifj", *parts), posinf=0.0)
        square = whole.reshape(len(members), -1, whole.shape[1] * whole.shape[2])
        right, left = (leading(each)[1].T.reshape(*whole.shape[1:3], -1) for each in (square, square.swapaxes(1, 2)))
        return right, left


def _times(matrices: Array, vectors: Array) -> Array:
    """(a, b, strata, members) by (b, strata, members)."""
    return matrices[:, 0] * vectors[0] if len(vectors) == 1 else np.einsum("abkm,bkm->akm", matrices, vectors)


@cache
def _parts(algebra: Algebra) -> Callable[[Array, Array], tuple[Array, Array]]:
    (new, removal), entries, stays = algebra.next_generation, algebra.entries, algebra.stays
    drivers = [column for column in range(new.cols) if any(each != 0 for each in new.col(column))]
    rest = [*removal] if stays is None else [each for days in stays for each in days[drivers, :]]
    evaluate, count = algebra.formulas([*new[entries, drivers], *rest]), len(entries) * len(drivers)

    def parts(x: Array, p: Array) -> tuple[Array, Array]:
        infecting, days = np.split(evaluate(x, p), [count])
        if stays is None:
            matrices = days.T.reshape(-1, *removal.shape)
            sound = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
            inverse = np.where(sound, np.linalg.inv(np.where(sound, matrices, np.eye(removal.rows))), np.nan)
            powers = np.array([np.linalg.matrix_power(inverse, power) for power in (1, 2, 3)])
            days = np.moveaxis(powers[:, :, drivers][..., entries], 1, -1)
        return infecting.reshape(len(entries), len(drivers), -1), days.reshape(3, len(drivers), len(entries), -1)

    return parts
