"""Maximum likelihood and maximum a posteriori, with standard errors and profiles."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.optimisers.optimum import summarise_optimum
from epidrift.assimilation.fitting.optimisers.profiles import interval, profile
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.search import search
from epidrift.assimilation.fitting.target import Target, likelihood_of
from epidrift.errors import InputError, choose_from
from epidrift.models.runtime.strata.system import StratifiedSystem


@dataclass(frozen=True)
class MaximumLikelihood:
    """The priors give only the bounds, and the place to start.

    Attributes:
        starts: The number of searches, of which the best is kept.
        profile: The parameters to profile, or whether to profile all. By default all, if the likelihood is quick
            and there are no strata.
    """

    likelihoods: ClassVar[tuple[str, ...]] = ("ode", "euler", "filter")
    prior: ClassVar[Literal["none", "declared"]] = "none"

    starts: Annotated[int, Field(ge=1, le=1000)] = 4
    profile: bool | tuple[str, ...] | None = None

    def fit(self, problem: Problem, runner: Runner) -> Fit:
        target = Target(problem.space, likelihood_of(problem), self.prior)
        profiled = self._profiled(problem, target)
        mode = search(problem, target, self.starts, runner)
        fit = summarise_optimum(problem, target, mode)
        runner.report(0.5, "profiling")
        profiles = runner.map(partial(profile, target, mode), [problem.names.index(name) for name in profiled])
        tables, intervals, notes = {}, {}, list(fit.notes)
        for name, (z, heights) in zip(profiled, profiles, strict=True):
            natural = problem.space.priors[name].transform.to_natural
            tables[f"profile_{name}"] = {"value": natural(z), "log_density": heights}
            intervals[name] = tuple(natural(np.array(interval(z, heights))).tolist())
            if (gain := heights.max() - mode.log_density) > 0.1:
                notes.append(f"The profile of {name} rises {gain:.2f} above the optimum. Use more `starts`.")
                fit = replace(fit, converged=False)
        return replace(fit, tables=tables, intervals=intervals, notes=tuple(notes))

    def _profiled(self, problem: Problem, target: Target) -> tuple[str, ...]:
        cheap = target.likelihood.quick and not isinstance(problem.system, StratifiedSystem)
        wanted = cheap if self.profile is None else self.profile
        names = wanted if isinstance(wanted, tuple) else problem.names * wanted
        for name in set(names) - set(problem.names):
            raise InputError("profile", f'"{name}" is not free.', choose_from(name, problem.names))
        if names and not target.likelihood.smooth:
            cause = "a likelihood that is estimated by simulation is too rough to profile."
            raise InputError("profile", cause, 'Set likelihood = "kalman", or remove `profile`.')
        return names


@dataclass(frozen=True)
class MaximumPosterior(MaximumLikelihood):
    """The highest point of the posterior density (see `Space.log_prior_as_declared`)."""

    prior: ClassVar[Literal["none", "declared"]] = "declared"
