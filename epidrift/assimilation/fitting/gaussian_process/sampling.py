"""Runs the chains in rounds, until they agree on the parameters and on the path, or the budget ends."""

import time
from dataclasses import dataclass, fields

import numpy as np

from epidrift.assimilation.fitting.gaussian_process import chains
from epidrift.assimilation.fitting.gaussian_process.latent import Hierarchy
from epidrift.assimilation.fitting.gaussian_process.peak import Peak
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.samplers.convergence import diagnose
from epidrift.assimilation.fitting.samplers.sampling import Stopping
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_CHAINS_A_GROUP = 2
_SHORTEST_ROUND = 50
_WARM_UP = 0.15  # of each chain
_KNOTS_WATCHED = 24
_OVERDISPERSION = 1.5  # of the chains' starts, so that R-hat can tell when they fail to meet


@dataclass(frozen=True)
class Sample:
    """The chains after their warm-up.

    Attributes:
        z: (parameters, chains, draws).
        knots: (knots, chains, draws).
        rhat: For each parameter, then the worst of evenly spaced knots of the path; `ess` likewise.
    """

    z: Array
    knots: Array
    rhat: Array
    ess: Array
    acceptance: float
    steps: int


@dataclass(frozen=True)
class _History:
    """All that a resumed run needs. The first axis is the chain's; `z` and `knots` then have steps."""

    last: Array
    noise: Array
    angle: Array
    accepted: Array
    z: Array
    knots: Array

    @property
    def steps(self) -> int:
        return self.z.shape[1]

    def extended(self, stretches: list[chains.Stretch]) -> "_History":
        last, noise, angle = map(np.array, zip(*(each.end for each in stretches), strict=True))
        accepted = self.accepted + [each.acceptance * len(each.z) for each in stretches]
        new = [np.array([getattr(each, name) for each in stretches]) for name in ("z", "knots")]
        old = (self.z, self.knots)
        joined = [np.concatenate(pair, axis=1) for pair in zip(old, new, strict=True)] if self.steps else new
        return _History(last, noise, angle, accepted, *joined)

    def kept(self, steps: Array) -> Array:
        """From (chains, steps, values) to (values, chains, draws), without the warm-up."""
        return steps[:, int(_WARM_UP * self.steps) :].transpose(2, 0, 1)

    def sample(self) -> Sample:
        z, knots = self.kept(self.z), self.kept(self.knots)
        watched = np.unique(np.linspace(0, len(knots) - 1, _KNOTS_WATCHED).astype(int))
        rhat, ess = diagnose(np.concatenate([z, knots[watched]]))
        rhat, ess = np.append(rhat[: len(z)], rhat[len(z) :].max()), np.append(ess[: len(z)], ess[len(z) :].min())
        acceptance = float(self.accepted.mean() / self.steps)
        return Sample(z, knots, rhat, ess, acceptance, self.steps)


def sample(hierarchy: Hierarchy, peak: Peak, stopping: Stopping, stream: Stream, runner: Runner) -> Sample:
    """Each round has its own stream and is saved, so a resumed run gives what an unbroken one would."""
    deadline = time.monotonic() + 60 * stopping.minutes
    saved = runner.load("paths")
    history = _History(**saved) if saved else _begin(hierarchy, peak, stopping, stream.child("starts"))
    while True:
        if history.steps:
            if history.steps >= stopping.steps or time.monotonic() > deadline:
                return history.sample()
            rhat, ess = _worst(*diagnose(history.kept(history.z)))
            if rhat <= stopping.rhat and ess >= stopping.ess:
                found = history.sample()
                rhat, ess = _worst(found.rhat, found.ess)
                if rhat <= stopping.rhat and ess >= stopping.ess:
                    return found
            done = max(min(ess / stopping.ess, 0.95), history.steps / stopping.steps)
            runner.report(done, f"{history.steps:,} steps, R-hat {min(rhat, 99):.3f}, ESS {ess:.0f}")
        steps = min(max(history.steps // 4, _SHORTEST_ROUND), stopping.steps - history.steps)
        proposal, tuning = _proposal(history, peak.z, peak.root @ peak.root.T), 10 / (history.steps + _SHORTEST_ROUND)
        links = map(chains.Link, history.last, history.noise, history.angle.tolist())
        legs = [
            chains.Leg(
                hierarchy, peak.approximation, *proposal, link, steps, tuning, stream.child(chain, history.steps)
            )
            for chain, link in enumerate(links)
        ]
        history = history.extended(runner.map(chains.run, legs))
        runner.save("paths", {field.name: getattr(history, field.name) for field in fields(history)})


def _worst(rhat: Array, ess: Array) -> tuple[float, float]:
    return float(rhat.max()), float(ess.min())


def _begin(hierarchy: Hierarchy, peak: Peak, stopping: Stopping, stream: Stream) -> _History:
    count, generator = _CHAINS_A_GROUP * stopping.groups, stream.generator()
    offsets = _OVERDISPERSION * generator.standard_normal((count, len(peak.z))) @ peak.root.T
    noise, nothing = generator.standard_normal((count, hierarchy.model.size)), np.empty((count, 0))
    return _History(peak.z + offsets, noise, np.ones(count), np.zeros(count), nothing, nothing)


def _proposal(history: _History, centre: Array, covariance: Array) -> tuple[Array, Array]:
    """Laplace's mean and covariance root, giving way to the chains' own as their moves accumulate."""
    if history.steps:
        points = history.kept(history.z).reshape(len(centre), -1)
        weight = history.accepted.sum() / (history.accepted.sum() + 2 * len(centre) ** 2)
        centre = weight * points.mean(axis=1) + (1 - weight) * centre
        covariance = weight * np.atleast_2d(np.cov(points)) + (1 - weight) * covariance
    return centre, np.asarray(np.linalg.cholesky(covariance), dtype=float)
