"""Powell's BOBYQA, which needs no derivatives, through Py-BOBYQA (Cartis, Fiala, Marteau and Roberts 2019)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.likelihoods.ode import OdeLikelihood
from epidrift.assimilation.fitting.mode import Mode
from epidrift.assimilation.fitting.optimisers.optimum import curvature_at, summarise_optimum
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.search import starts_for
from epidrift.assimilation.fitting.space import Space
from epidrift.assimilation.fitting.target import Target, likelihood_of
from epidrift.errors import InputError
from epidrift.models.arrays import Array

Objective = Callable[[Array], float]

_REACH = 25.0  # how far the search may go from its start, on the free scale
_WORST = 1e30


@dataclass(frozen=True)
class Bobyqa:
    """Attributes:
    loss: "absolute" is ½ Σ |report - model|, the default with the ODE. Otherwise it is minus the "likelihood",
        or minus the "posterior" density.
    noisy: Py-BOBYQA's noise mode, with its restarts. By default, where the likelihood is estimated by simulation.
    evaluations: The budget of each search.
    """

    likelihoods: ClassVar[tuple[str, ...]] = ("ode", "euler", "filter")

    loss: Literal["absolute", "likelihood", "posterior"] | None = None
    noisy: bool | None = None
    evaluations: Annotated[int, Field(ge=100)] = 2000
    starts: Annotated[int, Field(ge=1, le=1000)] = 2

    def fit(self, problem: Problem, runner: Runner) -> Fit:
        loss = self.loss or ("absolute" if problem.likelihood == "ode" else "likelihood")
        if loss == "absolute" and problem.likelihood != "ode":
            raise InputError("loss", "the absolute error is that of the ODE's solution.", 'Set loss = "likelihood".')
        target = Target(problem.space, likelihood_of(problem), "declared" if loss == "posterior" else "none")
        objective = partial(_absolute_error if loss == "absolute" else _depth, target)
        noisy = not target.likelihood.smooth if self.noisy is None else self.noisy
        runner.report(0.0, "searching for the best point")
        found = runner.map(
            partial(self._descend, problem.space, objective, noisy), list(starts_for(problem, target, self.starts).T)
        )
        least, z, converged, _ = min(found, key=lambda each: each[0])
        mode = Mode(z, float(target(z[:, None])[0]), curvature_at(problem, target, z, runner), converged)
        statistics = {"loss": least, "evaluations": sum(each[3] for each in found)}
        return replace(summarise_optimum(problem, target, mode), statistics=statistics)

    def _descend(self, space: Space, objective: Objective, noisy: bool, z: Array) -> tuple[float, Array, bool, int]:
        """First on the free scale, which crosses orders of magnitude. Then on the natural one, where a bound can be
        reached, until a restart gains nothing: a quadratic model stalls in the kinks of an absolute error.
        """
        sizes = np.abs(space.to_natural(z))
        found = _solve(objective, z, (z - _REACH, z + _REACH), 0.5, self.evaluations // (1 if noisy else 4), noisy)
        z, least, spent = found.x, float(found.f), found.nf
        settled = noisy and found.flag != found.EXIT_MAXFUN_WARNING
        while not settled and (left := self.evaluations - spent) > len(z) ** 2 + 2 * len(z) + 2:
            point = space.to_natural(z)
            unit = np.minimum(np.maximum(np.abs(point), sizes) + (sizes == 0), np.diff(space.bounds, axis=0)[0])
            bounds = np.clip(space.bounds / unit, -1e20, 1e20)
            scaled = partial(_in_units, objective, space, unit)
            found = _solve(scaled, point / unit, tuple(bounds), 0.1, min(left, self.evaluations // 2), noisy)
            spent += found.nf
            settled = least - found.f < 0.01 + 1e-5 * abs(least)
            z, least = (space.to_free_inside(found.x * unit), float(found.f)) if found.f < least else (z, least)
        return least, z, bool(settled and least < _WORST), spent


def _solve(objective: Objective, start: Array, bounds: Any, radius: float, budget: int, noisy: bool) -> Any:
    import pybobyqa

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return pybobyqa.solve(
            objective,
            start,
            bounds=bounds,
            rhobeg=radius,
            rhoend=1e-2 if noisy else 1e-7,
            maxfun=budget,
            objfun_has_noise=noisy,
            user_params={"restarts.max_unsuccessful_restarts": 2} if noisy else None,
            do_logging=False,
        )


def _in_units(objective: Objective, space: Space, unit: Array, x: Array) -> float:
    return objective(space.to_free_inside(np.clip(x * unit, *space.bounds)))


def _depth(target: Target, z: Array) -> float:
    return min(-float(target(z[:, None])[0]), _WORST)


def _absolute_error(target: Target, z: Array) -> float:
    ode = target.likelihood
    assert isinstance(ode, OdeLikelihood)
    misses = ode.expected(ode.daily(target.space.to_natural(z[:, None])))[:, :, 0] - ode.reports
    return float(np.fmin(0.5 * np.abs(misses[np.isfinite(ode.reports)]).sum(), _WORST))
