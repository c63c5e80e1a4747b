"""The function that a method climbs or samples: the problem's likelihood, with or without its prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epidrift.assimilation.fitting.likelihoods.base import Likelihood
from epidrift.assimilation.fitting.likelihoods.euler import EulerLikelihood
from epidrift.assimilation.fitting.likelihoods.filtered import FilterLikelihood
from epidrift.assimilation.fitting.likelihoods.ode import OdeLikelihood
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.space import Space
from epidrift.errors import InputError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

LIKELIHOODS: dict[str, Callable[[Problem], Likelihood]] = {"ode": OdeLikelihood, "euler": EulerLikelihood}
_MOST_AT_ONCE = 128  # more members than this leave the processor's cache


def likelihood_of(problem: Problem) -> Likelihood:
    if problem.levels is not None and problem.likelihood != "ode":
        raise InputError("levels", "only the ODE can be matched to running totals.", 'Set likelihood = "ode".')
    if not isinstance(problem.likelihood, str):
        return FilterLikelihood(problem)
    if problem.likelihood not in LIKELIHOODS:
        fix = f"{choose_from(problem.likelihood, LIKELIHOODS)} Or give a filter."
        raise InputError("likelihood", f'"{problem.likelihood}" is not a likelihood.', fix)
    return LIKELIHOODS[problem.likelihood](problem)


@dataclass(frozen=True)
class Target:
    """A `Density` of the free scale.

    Attributes:
        prior: "free" makes it the posterior density of z, which samplers need. With "declared", its highest
            point is the MAP. "none" is the likelihood alone.
    """

    space: Space
    likelihood: Likelihood
    prior: Literal["free", "declared", "none"] = "free"

    def __call__(self, z: Array, stream: Stream | None = None) -> Array:
        with np.errstate(all="ignore"):
            theta = self.space.to_natural(z)
            if self.prior == "free":
                total = self.space.log_prior(theta) + self.space.log_slopes(z).sum(axis=0)
            else:
                total = self.space.log_prior_as_declared(z) if self.prior == "declared" else np.zeros(z.shape[1])
            for low in range(0, len(total), _MOST_AT_ONCE):
                some = slice(low, low + _MOST_AT_ONCE)
                total[some] += self.likelihood(theta[:, some], stream and stream.child(low))
        return np.where(np.isfinite(total), total, -np.inf)


def posterior_density(problem: Problem) -> Target:
    return Target(problem.space, likelihood_of(problem))
