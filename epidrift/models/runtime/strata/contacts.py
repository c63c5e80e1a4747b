"""Who meets whom. Arrays end in (strata, members)."""

from dataclasses import dataclass

import numpy as np

from epidrift.models.arrays import Array


@dataclass(frozen=True)
class Contacts:
    """`layers` is (layers, strata, strata), as in `Strata`; `multipliers` is (layers, members)."""

    layers: Array
    multipliers: Array

    @classmethod
    def of(cls, layers: Array, multipliers: Array) -> "Contacts":
        """Layers that are the same for all members are added up, which spares a product for each."""
        if (multipliers == multipliers[:, :1]).all():
            return cls(np.tensordot(multipliers[:, 0], layers, 1)[None], np.ones((1, 1)))
        return cls(layers, multipliers)

    def met(self, people: Array) -> Array:
        """For each stratum: how many such people the whole population would hold, if it were like its contacts."""
        if self.multipliers.shape == (1, 1):
            return self.layers[0] @ people
        return sum((by * (layer @ people) for layer, by in zip(self.layers, self.multipliers, strict=True)), 0 * people)

    @property
    def reversed(self) -> "Contacts":
        return Contacts(self.layers.transpose(0, 2, 1), self.multipliers)

    def matrices(self, members: np.ndarray) -> Array:
        """(members, strata, strata), for some of them."""
        multipliers = self.multipliers.take(members, axis=1, mode="clip")
        return np.einsum("lij,lm->mij", self.layers, multipliers)
