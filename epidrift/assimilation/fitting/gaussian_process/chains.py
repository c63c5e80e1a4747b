"""Alternating Metropolis steps on the parameters and on the path. The target is the exact joint posterior.

A chain holds the path as the normal noise that an `Approximation` turns into it. When the parameters move, the
path therefore moves with them, and they mix almost as if it had been integrated out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from epidrift.assimilation.fitting.gaussian_process.latent import Approximation, Hierarchy
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

# Only efficiency depends on this. The search always starts from the same place, so each approximation is a fixed
# function of the parameters, which is all that exactness needs.
_TOLERANCE = 0.5
_TAIL = 6.0  # degrees of freedom of the independent proposals
_WALK_SHARE = 0.25
_PATH_TRIES = 15
_PATH_MOVES = 0.7  # the share of path steps that should move


class Link(NamedTuple):
    """Where a chain stands. `angle` is the size of its steps on the path: π/2 forgets the present one."""

    z: Array
    noise: Array
    angle: float


class Stretch(NamedTuple):
    end: Link
    z: Array  # (steps, parameters)
    knots: Array  # (steps, knots)
    acceptance: float


@dataclass(frozen=True)
class Leg:
    """One chain's share of a round. `centre` and `root` describe the parameters' posterior, as far as it is known."""

    hierarchy: Hierarchy
    reference: Approximation
    centre: Array
    root: Array
    start: Link
    steps: int
    tuning: float  # how fast the angle adapts; it must die away from round to round
    stream: Stream


class _Point(NamedTuple):
    z: Array
    approximation: Approximation
    log_prior: float
    log_weight: float


def run(leg: Leg) -> Stretch:
    with np.errstate(all="ignore"), threadpool_limits(1):
        return _run(leg, leg.stream.generator())


def _run(leg: Leg, generator: np.random.Generator) -> Stretch:
    z, noise, angle = leg.start
    here = _visit(leg, z, noise) or _Point(z, leg.reference, -math.inf, -math.inf)
    points, paths, accepted = [], [], 0
    for _ in range(leg.steps):
        z, correction = _propose(leg, here.z, generator)
        threshold = here.log_prior + here.log_weight - correction - generator.exponential()
        if (there := _visit(leg, z, noise)) and there.log_prior + there.log_weight > threshold:
            here, accepted = there, accepted + 1
        tries = _neighbours(noise, angle, generator)
        knots, weights = here.approximation.transport(tries)
        weights[np.isnan(weights)] = -math.inf
        chosen = int(np.argmax(weights + generator.gumbel(size=len(weights))))
        noise, here = tries[:, chosen], here._replace(log_weight=weights[chosen])
        angle = min(angle * math.exp(leg.tuning * ((chosen > 0) - _PATH_MOVES)), math.pi / 2)
        points.append(here.z)
        paths.append(knots[:, chosen].copy())
    end = Link(here.z, noise.copy(), angle)
    return Stretch(end, np.array(points), np.array(paths), accepted / leg.steps)


def _visit(leg: Leg, z: Array, noise: Array) -> _Point | None:
    log_prior = leg.hierarchy.log_prior(z)
    if not np.isfinite(log_prior) or not (found := leg.hierarchy.approximate(z, leg.reference, _TOLERANCE)):
        return None
    weight = found.transport(noise[:, None].copy())[1][0]
    return _Point(z, found, log_prior, weight) if np.isfinite(weight) else None


def _propose(leg: Leg, z: Array, generator: np.random.Generator) -> tuple[Array, float]:
    """A random walk's step, or a draw from a Student's t; with the log of the backward over the forward density."""
    normal = generator.standard_normal(len(z))
    if generator.random() < _WALK_SHARE:
        return z + leg.root @ normal * (generator.uniform(0.5, 2.5) / math.sqrt(len(z))), 0.0
    there, here = normal / math.sqrt(generator.chisquare(_TAIL) / _TAIL), np.linalg.solve(leg.root, z - leg.centre)
    correction = 0.5 * (_TAIL + len(z)) * (math.log1p(there @ there / _TAIL) - math.log1p(here @ here / _TAIL))
    return leg.centre + leg.root @ there, correction


def _neighbours(noise: Array, angle: float, generator: np.random.Generator) -> Array:
    """The present noise, then tries that are exchangeable with it: multi-proposal Crank-Nicolson.

    All are one step from a hub that is itself one step away, so choosing among them by weight keeps the target.
    """
    fresh = generator.standard_normal((len(noise), 1 + _PATH_TRIES)) * math.sin(angle)
    hub = math.cos(angle) * noise + fresh[:, 0]
    tries = math.cos(angle) * hub[:, None] + fresh
    tries[:, 0] = noise
    return tries
