"""The estimator: least squares on increments, with each compartment's divided by the size of its own noise.

This is the observable form of the estimators of Baltazar-Larios, Delgado-Vences and Díaz-Infante (2022).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epidrift.assimilation.fitting.girsanov.equations import Equations
from epidrift.errors import InputError
from epidrift.models.arrays import Array

_REWEIGHTINGS = 2
_SMALLEST_NOISE = 1e-9  # of the largest in that step: an empty compartment has none, and no equation
_LARGEST_CONDITION = 1e12


class Segment(NamedTuple):
    """A stretch of every path, under constant parameters."""

    x: Array  # (compartments, steps + 1, paths)
    p: Array  # (parameters then inputs,); the unknowns' rows hold a first guess
    step: float  # days
    # From (what is estimated, 1) to (the equations' unknowns, 1), as for the pieces of a piecewise parameter.
    mixing: Array | None = None


@dataclass(frozen=True)
class Estimates:
    """One estimate from each path.

    Attributes:
        values: (unknowns, paths).
        covariance: (paths, unknowns, unknowns), allowing for the noise that compartments share.
        scale: (paths,): the size of the noise, from the quadratic variation of the residuals.
        residuals: (compartments, steps) of the first path, N(0, 1) if the model holds; NaN where there is no noise.
    """

    values: Array
    covariance: Array
    scale: Array
    residuals: Array

    @property
    def standard_errors(self) -> Array:
        """(unknowns, paths)."""
        return np.sqrt(np.einsum("pii->ip", self.covariance))


def estimate(equations: Equations, paths: Callable[[], Iterable[Segment]], trapezoid: bool = False) -> Estimates:
    """`paths` gives the same segments whenever it is called, so that no path is ever held whole.

    `trapezoid` averages the drift over both ends of a step, which suits steps as long as a day. The far end is
    correlated with the step's noise, so the near end then serves as its instrument.
    """
    found = _one_pass(equations, paths(), None, trapezoid)
    for _ in range(_REWEIGHTINGS if equations.noise_depends_on_unknowns else 0):
        found = _one_pass(equations, paths(), found.values, trapezoid)
    return found


def _one_pass(equations: Equations, segments: Iterable[Segment], guess: Array | None, trapezoid: bool) -> Estimates:
    sums: list[Array] = []
    first_path = []
    for segment in segments:
        terms, instruments, directions = _regression(equations, segment, guess, trapezoid)
        shared = np.einsum("cusp,cwsp->uwsp", instruments, directions)
        parts = [
            np.einsum("cusp,cvsp->puv", instruments, terms),
            np.einsum("cusp,cvsp->puv", terms, terms),
            np.einsum("uwsp,vwsp->puv", shared, shared),
            np.einsum("cwsp,cwsp->p", directions, directions),
        ]
        sums = [total + part for total, part in zip(sums, parts, strict=True)] if sums else parts
        first_path.append(np.where(directions[..., 0].any(axis=1, keepdims=True), terms[..., 0], np.nan))
    normal, squares, noise, count = sums
    inverse = _inverse(equations, normal[..., :-1])
    values = np.einsum("puv,pv->pu", inverse, normal[..., -1])
    contrast = np.column_stack([-values, np.ones(len(values))])
    variance = np.maximum(np.einsum("pu,puv,pv->p", contrast, squares, contrast), 0.0)
    variance /= np.maximum(count - values.shape[1], 1.0)
    residuals = np.einsum("cus,u->cs", np.concatenate(first_path, axis=2), contrast[0])
    return Estimates(
        values.T,
        variance[:, None, None] * inverse @ noise @ inverse.transpose(0, 2, 1),
        np.sqrt(variance),
        residuals / (np.sqrt(variance[0]) or 1.0),
    )


def _regression(
    equations: Equations, segment: Segment, guess: Array | None, trapezoid: bool
) -> tuple[Array, Array, Array]:
    """Each equation divided by its noise's sd, as (compartments, ..., steps, paths).

    Returns the regressors followed by the response; the instruments; and the noise's direction, of length 1 or 0.
    """
    x, step = segment.x, segment.step
    points = x.reshape(len(x), -1)
    p = np.broadcast_to(segment.p[:, None], (len(segment.p), points.shape[1]))
    mixing = np.eye(len(equations.rows) + 1) if segment.mixing is None else segment.mixing
    if guess is not None:
        p = p.copy()
        p[equations.rows] = np.tile(mixing[:-1, :-1] @ guess + mixing[:-1, -1:], x.shape[1])
    drift = (mixing.T @ equations.drift(points, p)).reshape(len(x), -1, *x.shape[1:])
    loadings = equations.loadings(points, p).reshape(len(x), -1, *x.shape[1:])[:, :, :-1]
    size = np.sqrt(np.square(loadings).sum(axis=1, keepdims=True))
    weight = np.divide(1.0, size, out=np.zeros_like(size), where=size > _SMALLEST_NOISE * size.max(axis=0))
    near = drift[:, :, :-1] * (weight * np.sqrt(step))
    terms = (near + drift[:, :, 1:] * (weight * np.sqrt(step))) / 2 if trapezoid else near
    terms[:, -1] = np.diff(x, axis=1) * weight[:, 0] / np.sqrt(step) - terms[:, -1]
    return terms, near[:, :-1], loadings * weight


def _inverse(equations: Equations, information: Array) -> Array:
    sizes = np.sqrt(np.abs(np.einsum("puu->pu", information)))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = information / sizes[:, :, None] / sizes[:, None, :]
    if not np.isfinite(correlation).all() or np.linalg.cond(correlation).max() > _LARGEST_CONDITION:
        raise InputError(
            "free",
            f"the path cannot determine {', '.join(equations.unknowns)}: along it, their terms in the drift vanish, "
            "carry no noise, or keep in proportion.",
            "Fix one of them, or choose a window in which people are infected.",
        )
    return np.asarray(np.linalg.inv(information), dtype=float)
