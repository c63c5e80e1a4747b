"""Runs a method on a problem, and judges the outcome. No server, cluster or store is needed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epidrift.assimilation.filters import FILTERS
from epidrift.assimilation.fitting.assessment import (
    Check,
    contraction,
    implied_contraction,
    predictive_check,
    prior_ceiling,
)
from epidrift.assimilation.fitting.likelihoods.ode import OdeLikelihood
from epidrift.assimilation.fitting.methods import METHODS, Method, is_replayable, method_class
from epidrift.assimilation.fitting.posterior import Posterior
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.target import likelihood_of
from epidrift.errors import InputError, choose_from
from epidrift.models.runtime.strata.system import StratifiedSystem

if TYPE_CHECKING:
    import xarray as xr

_PATHS = 500
_PRIOR_DRAWS = 20_000


@dataclass(frozen=True)
class Result:
    """Attributes:
    fit: As the method gave it, with its paths, its links and the densities at its best point filled in.
    checks: By signal.
    contraction: By parameter: 0 where the posterior is as wide as the prior, and 1 where it is a point.
    unidentified: The parameters that the data do not identify.
    """

    problem: Problem
    method: Method
    fit: Fit
    checks: Mapping[str, Check]
    contraction: Mapping[str, float]
    unidentified: tuple[str, ...]

    @property
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.fit.draws, replayable=is_replayable(self.method))

    def summary(self) -> pd.DataFrame:
        """A row for each parameter. `lower` and `upper` bound 95%: of a profile if there is one, else of the draws."""
        fit, rows = self.fit, {}
        for name, draws in fit.draws.items():
            lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
            lower, upper = fit.intervals.get(name, (lower, upper))
            spread = {"median": median, "mean": draws.mean(), "sd": draws.std(), "lower": lower, "upper": upper}
            sources = {"standard_error": fit.standard_errors, "rhat": fit.rhat, "ess": fit.ess}
            rows[name] = {
                "best": fit.best.get(name, np.nan),
                **spread,
                **{column: source.get(name, np.nan) for column, source in sources.items()},
                "contraction": self.contraction.get(name, np.nan),
                "identified": name not in self.unidentified,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")

    def to_xarray(self) -> "xr.Dataset":
        """The draws by ArviZ's conventions."""
        import xarray as xr

        draws = xr.Dataset({name: (("chain", "draw"), values) for name, values in self.fit.draws.items()})
        return draws.assign_coords({dim: np.arange(size) for dim, size in draws.sizes.items()})


def fit(problem: Problem, method: str | Method = "ensemble", runner: Runner | None = None, **settings: Any) -> Result:
    """`method` is a name in `METHODS`, with its `settings`; or a method itself."""
    if isinstance(method, str):
        if method not in METHODS:
            raise InputError("method", f'"{method}" is not a method.', choose_from(method, METHODS))
        method = method_class(method)(**settings)
    filters = (name for name, kind in FILTERS.items() if type(problem.likelihood) is kind)
    check_pairing(method, problem.likelihood if isinstance(problem.likelihood, str) else next(filters, "filter"))
    with np.errstate(all="ignore"):
        return assess(problem, method, method.fit(problem, runner or Runner()))


def check_pairing(method: Method, likelihood: str) -> None:
    """Refuses a likelihood, given by its name or its filter's, on which the method is not defined."""
    allowed = method.likelihoods
    if likelihood not in allowed and not ("filter" in allowed and likelihood in FILTERS):
        options = " or ".join(f'"{name}"' for name in allowed)
        cause = f'this method is defined only on the likelihood {options}, not on "{likelihood}".'
        raise InputError("likelihood", cause, f'Set likelihood = "{allowed[0]}", or choose another method.')


def assess(problem: Problem, method: Method, fit: Fit) -> Result:
    if fit.paths is None:
        likelihood, theta = likelihood_of(problem), Posterior(problem, fit.draws).theta(_PATHS)
        statistics = {**_densities_at_best(problem, fit), **fit.statistics}
        fit = replace(fit, paths=likelihood.paths(theta, problem.stream.child("paths")), statistics=statistics)
    assert fit.paths is not None
    reported = np.isfinite(problem.reports).sum(axis=0) + (not isinstance(problem.system, StratifiedSystem))
    signals = [(index, signal) for index, signal in enumerate(problem.system.signals) if reported[index]]
    checks = {signal.key: predictive_check(problem.reports, fit.paths, index) for index, signal in signals}
    contracted, unidentified = contraction(problem.space.priors, fit.draws)
    flat = [name for name, error in fit.standard_errors.items() if error == math.inf]
    if problem.links:
        fit, space = _with_links(problem, fit), problem.space
        before = problem.values(space.to_natural(space.draw(_PRIOR_DRAWS, problem.stream.child("links"))))
        linked, left_open = implied_contraction({name: before[name] for name in problem.links}, fit.draws)
        contracted, unidentified = contracted | linked, (*unidentified, *left_open)
    return Result(problem, method, fit, checks, contracted, tuple(dict.fromkeys((*unidentified, *flat))))


def _with_links(problem: Problem, fit: Fit) -> Fit:
    shape = fit.draws[problem.names[0]].shape
    draws = problem.values(np.array([fit.draws[name].ravel() for name in problem.names]))
    best = problem.values(np.array([[fit.best[name]] for name in problem.names]))
    return replace(
        fit,
        draws={**fit.draws, **{name: draws[name].reshape(shape) for name in problem.links}},
        best={**fit.best, **{name: float(best[name][0]) for name in problem.links}},
    )


def _densities_at_best(problem: Problem, fit: Fit) -> dict[str, float]:
    """With known normal errors and normal priors, `log_posterior_no_constants` is minus half a sum of squares."""
    likelihood, point = likelihood_of(problem), np.array([[fit.best[name]] for name in problem.names])
    log_likelihood = fit.statistics.get("log_likelihood") or float(likelihood(point)[0])
    log_prior = float(problem.space.log_prior_as_declared(problem.space.to_free_inside(point[:, 0])[:, None])[0])
    densities = {"log_likelihood": log_likelihood, "log_posterior": log_likelihood + log_prior}
    signals, ceiling = problem.system.signals, prior_ceiling(problem.space.priors)
    known = all(each.family.additive and each.spread_name not in problem.values(point) for each in signals)
    if known and ceiling is not None and isinstance(likelihood, OdeLikelihood):
        p = likelihood.daily(point)
        misses = (likelihood.expected(p) - likelihood.reports[:, :, None]) / likelihood.spreads(p)
        densities["log_posterior_no_constants"] = log_prior - ceiling - 0.5 * float(np.nansum(misses**2))
    return densities
