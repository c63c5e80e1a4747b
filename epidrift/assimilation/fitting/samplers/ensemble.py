"""The ensemble sampler: walkers that propose from one another's positions, half of them in each call."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.samplers.base import Density, Round, State
from epidrift.assimilation.fitting.samplers.markov import MarkovMethod, accept, relearned, scatter
from epidrift.assimilation.fitting.samplers.moves import MOVES
from epidrift.assimilation.fitting.samplers.student import Student
from epidrift.assimilation.fitting.samplers.warp import Warp
from epidrift.assimilation.fitting.target import Target
from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_LEAST_SHARE = 0.06


@dataclass(frozen=True)
class Ensemble(MarkovMethod):
    """Each walker is stored as a chain. Walkers move on a warped scale, which is learned anew between rounds.

    Attributes:
        walkers: In each group; by default 128, or fewer where the likelihood is slow.
        moves: Between rounds, those that have carried walkers furthest are given more of the steps.
    """

    walkers: Annotated[int, Field(ge=6, le=4096, multiple_of=2)] | None = None
    moves: Annotated[tuple[str, ...], Field(min_length=1)] = tuple(MOVES)

    def __post_init__(self) -> None:
        for name in set(self.moves) - set(MOVES):
            raise InputError("moves", f'"{name}" is not a move.', choose_from(name, MOVES))

    def suited_to(self, target: Target) -> Self:
        size = len(target.space.names)
        if self.walkers and self.walkers < 2 * size + 2:
            raise InputError("walkers", f"{self.walkers} cannot span {size} parameters.", f"Use {4 * size} or more.")
        return self if self.walkers or target.likelihood.quick else replace(self, walkers=max(4 * size, 12))

    def begin(self, density: Density, centre: Array, root: Array, stream: Stream) -> State:
        z, heights = scatter(density, centre, root, self.walkers or max(4 * len(centre), 128), stream)
        sd = np.linalg.norm(root, axis=1)
        return {
            "z": z,
            "log_density": heights,
            "shares": np.full(len(self.moves), 1 / len(self.moves)),
            "knots": Warp.linear(centre, sd).knots,
            "root": root / sd[:, None],
        }

    def advance(self, density: Density, state: State, steps: int, thin: int, stream: Stream) -> Round:
        warp, generator = Warp(state["knots"]), stream.generator()
        u, law = warp.to_u(state["z"]), Student(np.zeros(len(warp.knots)), state["root"])
        heights = state["log_density"] + warp.to_z(u)[1]
        kept, kept_heights = np.empty((steps // thin, *u.shape)), np.empty((steps // thin, len(heights)))
        halves = slice(len(heights) // 2), slice(len(heights) // 2, None)
        choices = generator.choice(len(self.moves), size=steps, p=state["shares"])
        travel, moves = np.zeros((len(self.moves), len(u))), 0
        for step, choice in enumerate(choices.tolist()):
            before = u.copy()
            for own, other in (halves, halves[::-1]):
                proposal, log_ratio = MOVES[self.moves[choice]](u[:, own], u[:, other], law, generator)
                z, log_slope = warp.to_z(np.ascontiguousarray(proposal))
                luck = generator.standard_exponential(len(log_slope))
                moves += accept(u[:, own], heights[own], proposal, density(z) + log_slope, log_ratio, luck).sum()
            travel[choice] += np.sum((u - before) ** 2, axis=1)
            if (step + 1) % thin == 0:
                kept[step // thin], log_slope = warp.to_z(u)
                kept_heights[step // thin] = heights - log_slope
        travel /= np.maximum(np.bincount(choices, minlength=len(travel)), 1)[:, None]
        points = kept.transpose(1, 0, 2).reshape(len(u), -1)
        warp = warp.learned(points, moves / (moves + 500))
        state = {
            "z": kept[-1],
            "log_density": kept_heights[-1],
            "shares": _reshared(state["shares"], travel),
            "knots": warp.knots,
            "root": relearned(law.root, warp.to_u(points)[None], moves),
        }
        return Round(state, kept, kept_heights, moves / (steps * len(heights)), steps * len(heights))


def _reshared(shares: Array, travel: Array) -> Array:
    """Favours the moves that help the slowest coordinates. `travel` is (moves, dimensions): mean squared jumps."""
    pace = shares @ travel + 1e-12
    shares = shares * (travel @ pace**-2.0 + 1e-12)
    shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
    return shares / shares.sum()
