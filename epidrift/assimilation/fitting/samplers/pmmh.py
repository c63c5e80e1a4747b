"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.samplers.base import Density, Round, State
from epidrift.assimilation.fitting.samplers.markov import MarkovMethod, accept, relearned, scatter
from epidrift.assimilation.fitting.samplers.student import crank_nicolson
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_WIDENING = 1.15  # a proposal that is narrower than the posterior traps chains in its tails


@dataclass(frozen=True)
class ParticleMarginal(MarkovMethod):
    """Each proposal's likelihood is estimated afresh, and a chain keeps its estimate until it moves.

    With an unbiased estimate, as a particle filter's is, the draws follow the exact posterior. Estimates are dear,
    so steps alternate between a fresh draw from a Student law fitted to the last round, and a move part of the way.

    Attributes:
        chains: In each group.
    """

    likelihoods: ClassVar[tuple[str, ...]] = ("particle", "filter")

    chains: Annotated[int, Field(ge=2, le=1024)] = 4

    def begin(self, density: Density, centre: Array, root: Array, stream: Stream) -> State:
        z, heights = scatter(density, centre, root, self.chains, stream)
        return {"z": z, "log_density": heights, "centre": centre, "root": root}

    def advance(self, density: Density, state: State, steps: int, thin: int, stream: Stream) -> Round:
        z, heights, centre, root = state["z"].copy(), state["log_density"].copy(), state["centre"], state["root"]
        generator, size, moves = stream.generator(), len(z), 0
        kept, kept_heights = np.empty((steps // thin, *z.shape)), np.empty((steps // thin, self.chains))
        whitening = np.linalg.inv(_WIDENING * root)
        for step in range(steps):
            boldness = 1.0 if step % 2 else min(1.5 / np.sqrt(size), 0.8)
            white, log_ratio = crank_nicolson(whitening @ (z - centre[:, None]), boldness, generator)
            proposal = centre[:, None] + _WIDENING * root @ white
            luck = generator.standard_exponential(self.chains)
            moves += accept(z, heights, proposal, density(proposal, stream.child(step)), log_ratio, luck).sum()
            kept[step // thin], kept_heights[step // thin] = z, heights
        acceptance = moves / (steps * self.chains)
        state = {
            "z": z,
            "log_density": heights,
            "centre": (centre + kept.mean(axis=(0, 2))) / 2,
            "root": relearned(root * (0.7 if acceptance < 0.03 else 1.0), kept, moves),
        }
        return Round(state, kept, kept_heights, acceptance, steps * self.chains)
