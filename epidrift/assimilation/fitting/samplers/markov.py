"""What makes a sampler a fitting method, and the steps that the samplers share."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from epidrift.assimilation.fitting.mode import find_mode
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.samplers.base import Density
from epidrift.assimilation.fitting.samplers.convergence import HIGHEST_RHAT, LEAST_ESS
from epidrift.assimilation.fitting.samplers.sampling import Stopping, sample
from epidrift.assimilation.fitting.search import search
from epidrift.assimilation.fitting.target import Target, posterior_density
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream


@dataclass(frozen=True)
class MarkovMethod(Stopping):
    """Starts chains about the posterior's mode, which is the best of `starts` searches."""

    likelihoods: ClassVar[tuple[str, ...]] = ("ode", "euler", "filter")

    starts: Annotated[int, Field(ge=1, le=1000)] = 4

    def suited_to(self, target: Target) -> Self:
        """With any setting that depends on the problem filled in."""
        return self

    def fit(self, problem: Problem, runner: Runner) -> Fit:
        target, space, names = posterior_density(problem), problem.space, problem.names
        mode = search(problem, target, self.starts, runner)
        stream = problem.stream.child("chains")
        chains = sample(target, self.suited_to(target), mode.z, mode.root, stream, self, runner)  # type: ignore[arg-type]
        z = chains.z.reshape(len(names), -1)
        likelihoods = chains.log_density.ravel() - space.log_prior(space.to_natural(z)) - space.log_slopes(z).sum(0)
        best = z[:, (likelihoods + space.log_prior_as_declared(z)).argmax()]
        if target.likelihood.quick:
            # Where there are many parameters, no draw comes near the top.
            best = find_mode(replace(target, prior="declared"), best[:, None], runner).z
        rhat, ess = chains.rhat.max(), chains.ess.min()
        shortfall = (
            f"The budget ended after {chains.steps:,} steps, with R-hat {rhat:.3f} and ESS {ess:.0f}; at most "
            f"{HIGHEST_RHAT} and at least {LEAST_ESS:.0f} are needed. Raise `steps` or `minutes`, or free less."
        )
        return Fit(
            draws=dict(zip(names, space.to_natural(chains.z), strict=True)),
            best=dict(zip(names, space.to_natural(best).tolist(), strict=True)),
            converged=chains.converged,
            rhat=dict(zip(names, chains.rhat.tolist(), strict=True)),
            ess=dict(zip(names, chains.ess.tolist(), strict=True)),
            statistics={"acceptance": chains.acceptance, "steps": chains.steps, "evaluations": chains.evaluations},
            notes=() if chains.converged else (shortfall,),
        )


def scatter(density: Density, centre: Array, root: Array, count: int, stream: Stream) -> tuple[Array, Array]:
    """Points from the normal approximation, and their log-densities. Those that fall far down are drawn in."""
    offsets = root @ stream.normal(len(centre), count)
    heights = np.full(count, -np.inf)
    floor = density(centre[:, None])[0] - 2 * len(centre) - 20
    for attempt in range(30):
        if not (low := ~(heights > floor)).any():
            break
        offsets[:, low] *= 0.6 if attempt else 1.0
        heights[low] = density(centre[:, None] + offsets[:, low], stream.child(attempt))
    return centre[:, None] + offsets, np.nan_to_num(heights, nan=-np.inf, neginf=-np.inf)


def accept(
    z: Array, heights: Array, proposal: Array, proposed: Array, log_ratio: Array | float, luck: Array
) -> NDArray[np.bool_]:
    """In place: the Metropolis-Hastings choice, with `luck` standard exponential. Returns who moved."""
    taken = proposed - heights + log_ratio > -luck
    np.copyto(z, proposal, where=taken)
    np.copyto(heights, proposed, where=taken)
    return taken


def relearned(root: Array, z: Array, moves: float) -> Array:
    """`root`, drawn towards the covariance of a round's draws `z` (steps, dimensions, chains) as far as `moves` merit.

    It changes only between rounds, which grow longer, so that the chains keep their law (Chimisov, Łatuszyński and
    Roberts 2018).
    """
    points = z.transpose(1, 0, 2).reshape(len(root), -1)
    weight = moves / (moves + 10 * len(root) ** 2)
    covariance = weight * np.atleast_2d(np.cov(points)) + (1 - weight) * root @ root.T
    return np.linalg.cholesky(covariance + 1e-12 * np.diag(covariance.diagonal())).astype(float)
