"""From a best point and the curvature there to a fit: standard errors, and draws from the normal approximation."""

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.fitting.mode import Derivatives, Mode, covariance_root
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.fitting.result import Fit
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.surface import fit_surface
from epidrift.assimilation.fitting.target import Target
from epidrift.models.arrays import Array

_DRAWS = 1000
_FLAT = 1e-4  # curvature on the free scale: an sd of 100 there says nothing


def curvature_at(problem: Problem, target: Target, z: Array, runner: Runner) -> Array:
    """Minus the Hessian of `target` at `z`."""
    if not target.likelihood.smooth:
        return fit_surface(target, z, problem.stream.child("curvature"), runner, move=False).curvature
    local = Derivatives(target, len(z))
    local.at(z + 1e-12)  # finds the right steps
    return local.at(z)[2]


def summarise_optimum(problem: Problem, target: Target, mode: Mode) -> Fit:
    """A parameter at a bound of its prior is held there, and has no standard error.

    Where the data leave a direction flat, its standard errors are infinite, and the draws take the prior's width.
    """
    space, names = problem.space, problem.names
    held = _at_a_bound(problem, target, mode.z)
    curvature = mode.curvature[np.ix_(~held, ~held)]
    values, axes = np.linalg.eigh(curvature)
    flat = values < _FLAT
    errors = np.full(len(names), np.nan)
    errors[~held] = np.where(
        np.sum(axes[:, flat] ** 2, axis=1) > 1e-3, np.inf, np.sqrt(axes[:, ~flat] ** 2 @ (1 / values[~flat]))
    )
    errors *= np.exp(space.log_slopes(mode.z))
    if target.prior == "none":
        curvature = (axes * np.maximum(values, 0.0)) @ axes.T + np.diag(space.widths[~held] ** -2.0)
    z = mode.z[:, None].repeat(_DRAWS, axis=1)
    z[~held] += covariance_root(curvature) @ problem.stream.child("normal").normal(len(curvature), _DRAWS)
    notes = [] if mode.converged else ["The search ended before it had settled. Give better `start` values."]
    if held.any():
        notes.append(f"At a bound, and held there in the draws: {', '.join(np.array(names)[held])}.")
    return Fit(
        draws=dict(zip(names, space.to_natural(z)[:, None], strict=True)),
        best=dict(zip(names, space.to_natural(mode.z).tolist(), strict=True)),
        converged=mode.converged,
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        notes=tuple(notes),
    )


def _at_a_bound(problem: Problem, target: Target, z: Array) -> NDArray[np.bool_]:
    """Those that lose nothing by going on to their nearest bound, and much by coming back into their prior."""
    space, size = problem.space, len(z)
    low, high = np.isfinite(space.bounds)
    towards_low = low & (~high | (z < 0))
    inward = space.quantiles(np.where(towards_low, 0.9, 0.1)[:, None])[:, 0]
    trials = z[:, None] + np.hstack(
        [np.zeros((size, 1)), np.diag(np.where(towards_low, -8.0, 8.0)), np.diag(inward - z)]
    )
    here, *others = target(trials)
    at_bound, inside = np.reshape(others, (2, size))
    return (low | high) & (at_bound > here - 0.05) & (inside < here - 0.5)
