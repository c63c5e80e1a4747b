"""Whom each location's people meet, and whose reports it listens to."""

import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


class Link(NamedTuple):
    """Attributes:
    travellers: Those who go either way between the two, for each resident of this location.
    taper: The weight of the other's reports in this one's analysis. It is 0 but for the few strongest links.
    """

    other: str
    travellers: float
    taper: float


@dataclass(frozen=True)
class Links:
    """One location's. Each of `periods` holds from its ordinal in `since`."""

    since: tuple[int, ...] = (0,)
    periods: tuple[tuple[Link, ...], ...] = ((),)

    def on(self, ordinal: int) -> tuple[Link, ...]:
        return self.periods[bisect_right(self.since, ordinal) - 1]

    @property
    def others(self) -> set[str]:
        return {link.other for links in self.periods for link in links}

    def digest(self, through: date) -> str:
        count = bisect_right(self.since, through.toordinal())
        return hashlib.sha256(repr((self.since[:count], self.periods[:count])).encode()).hexdigest()


def links_of(
    populations: Mapping[str, float], since: Sequence[date], flows: Sequence[sparse.csr_array], neighbours: int
) -> dict[str, Links]:
    """`flows` are (home, away), in the order of `populations`. A report's taper is its link over the strongest."""
    names, periods = list(populations), [list[tuple[Link, ...]]() for _ in populations]
    for people in flows:
        both = (people + people.T).tocsr()
        both.eliminate_zeros()
        for row, name in enumerate(names):
            own = slice(both.indptr[row], both.indptr[row + 1])
            order = np.lexsort((both.indices[own], -both.data[own]))
            others, travellers = both.indices[own][order].tolist(), (both.data[own][order] / populations[name]).tolist()
            periods[row].append(
                tuple(
                    Link(names[other], each, each / travellers[0] * (rank < neighbours))
                    for rank, (other, each) in enumerate(zip(others, travellers, strict=True))
                )
            )
    ordinals = tuple(day.toordinal() for day in since)
    return {name: Links(ordinals, tuple(own)) for name, own in zip(names, periods, strict=True)}


def in_neighbourhoods(links: Mapping[str, Links], count: int) -> list[list[str]]:
    """At most `count` blocks of one size, with few links between them."""
    positions = {name: at for at, name in enumerate(links)}
    pairs = [(at, positions.get(other, at)) for name, at in positions.items() for other in (name, *links[name].others)]
    graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(np.array(pairs).T)), shape=(len(links),) * 2)
    names = np.array(list(links), object)[csgraph.reverse_cuthill_mckee(graph)]
    return [sorted(block) for block in np.array_split(names, min(count, len(names)))]
