"""Adaptive Metropolis-within-Gibbs (Roberts and Rosenthal 2009)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.samplers.base import Density, Round, State
from epidrift.assimilation.fitting.samplers.markov import MarkovMethod, accept, relearned, scatter
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class Metropolis(MarkovMethod):
    """A step is a sweep: one proposal along each axis in turn, with a scale tuned to be taken 35% of the time.

    Attributes:
        chains: In each group.
        decorrelate: Whether the axes are learned so that moves along them are uncorrelated. If not, they are the
            parameters themselves.
    """

    chains: Annotated[int, Field(ge=2, le=1024)] = 8
    decorrelate: bool = True

    def begin(self, density: Density, centre: Array, root: Array, stream: Stream) -> State:
        z, heights = scatter(density, centre, root, self.chains, stream)
        axes = np.linalg.qr(root.T).R.T if self.decorrelate else np.diag(np.linalg.norm(root, axis=1))
        return {"z": z, "log_density": heights, "axes": axes, "scales": np.full(len(z), 2.4), "sweeps": np.array(0)}

    def advance(self, density: Density, state: State, steps: int, thin: int, stream: Stream) -> Round:
        z, heights, scales = (state[key].copy() for key in ("z", "log_density", "scales"))
        generator, axes, sweeps, moves = stream.generator(), state["axes"], int(state["sweeps"]), 0
        kept, kept_heights = np.empty((steps // thin, *z.shape)), np.empty((steps // thin, self.chains))
        for step in range(steps):
            jumps, luck = generator.standard_normal(z.shape), generator.standard_exponential(z.shape)
            for axis in range(len(z)):
                proposal = z + axes[:, axis, None] * (scales[axis] * jumps[axis])
                taken = accept(z, heights, proposal, density(proposal), 0.0, luck[axis]).sum()
                scales[axis] *= np.exp((taken / self.chains - _ACCEPTANCE) * 2 / (2 + sweeps + step) ** 0.6)
                moves += taken
            kept[step // thin], kept_heights[step // thin] = z, heights
        axes = relearned(axes, kept, moves) if self.decorrelate else axes
        state = {"z": z, "log_density": heights, "axes": axes, "scales": scales, "sweeps": np.array(sweeps + steps)}
        return Round(state, kept, kept_heights, moves / (steps * z.size), steps * z.size)
