"""The groups into which a population is divided, how they meet, and how people pass between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from epidrift.models.naming import in_stratum

CONTACTS = "contacts"
Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Move:
    """Each day, people in `compartments` pass from one stratum to the same compartments of another.

    `parameter` is a rate for each of them or, unless `per_head`, a number of people.
    """

    parameter: str
    source: int
    target: int
    compartments: tuple[str, ...]
    per_head: bool = True


@dataclass(frozen=True)
class Strata:
    """At one location.

    Attributes:
        shares: Of the population, on the first day.
        layers: By setting, such as schools: how much likelier than at random a person of the row's stratum is to
            meet any one person of the column's. Unlike a number of contacts, that still holds when sizes change.
        ageing: For each stratum, the one that its people grow into and their daily chance of doing so. Those who
            are born make up for those who die, in the strata that lead to -1.
        youngest: The stratum into which people are born.
    """

    names: tuple[str, ...]
    shares: tuple[float, ...]
    layers: Mapping[str, Matrix] = field(default_factory=dict)
    moves: tuple[Move, ...] = ()
    ageing: tuple[tuple[int, float], ...] = ()
    youngest: int = 0

    @property
    def multipliers(self) -> tuple[str, ...]:
        """The names of the parameters that scale each layer."""
        return tuple(in_stratum(CONTACTS, layer) for layer in self.layers)


def narrowest(bands: Sequence[tuple[int, ...]]) -> list[int]:
    """The positions of some bands that share no stratum, with the narrower ones chosen first."""
    chosen, taken = [], set[int]()
    for at in sorted(range(len(bands)), key=lambda at: len(bands[at])):
        if taken.isdisjoint(bands[at]):
            chosen.append(at)
            taken.update(bands[at])
    return sorted(chosen)
