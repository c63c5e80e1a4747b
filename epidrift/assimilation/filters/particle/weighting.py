"""Weighs particles by a day's reports, and copes with reports that they did not foresee."""

import math
from dataclasses import dataclass

import numpy as np

from epidrift.assimilation.filters.particle.ancestry import through
from epidrift.assimilation.filters.particle.resampling import (
    Picks,
    effective_size,
    jittered,
    normalised,
    resample,
    weighted_moments,
)
from epidrift.assimilation.filters.quality_control import (
    all_finite,
    normal_log_density,
    outliers,
    replace_broken,
    tempering,
)
from epidrift.errors import RunError
from epidrift.models.arrays import Array
from epidrift.models.flags import NO_TROUBLE, Trouble
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.state_space import Observed, StateSpace
from epidrift.models.runtime.system import System
from epidrift.models.simd import native
from epidrift.models.streams import Stream

_MOST_STAGES = 12
_STAGE_BANDWIDTH = 0.6
_BISECTIONS = 10


def drop_broken(x: Array, weights: Array) -> tuple[Array, Trouble]:
    """Particles that hold NaN or infinity lose their weight, and in `x` become copies of sound ones."""
    if all_finite(x):
        return weights, NO_TROUBLE
    weights = weights * np.isfinite(x).all(axis=0)
    trouble = replace_broken(x)
    if not weights.any():
        raise RunError(
            "the model gave NaN or infinity for every likely particle. Look for a rate that divides by zero."
        )
    return weights / weights.sum(), trouble


def died_out(system: StateSpace, x: Array, weights: Array) -> bool:
    """Whether, on average, less than half a person is infected."""
    return (
        isinstance(system, System)
        and system.people(x)[list(system.dynamics.algebra.infected)].sum(axis=0) @ weights < 0.5
    )


@dataclass(frozen=True)
class Verdict:
    """How the particles foresaw each of `day.seen`.

    Attributes:
        powers: What each likelihood is raised to: 1, less for an outlier, and 0 for an impossible report.
        log_likelihoods: (reports, members), exact.
    """

    observed: Observed
    innovations: Array
    powers: Array
    log_likelihoods: Array

    @classmethod
    def of(cls, system: StateSpace, x: Array, weights: Array, day: Day, outlier: float) -> "Verdict":
        observed, log_likelihoods = system.observe(x, day), system.log_likelihood(x, day)
        mean, variances = weighted_moments(observed.predicted, weights)
        misses = observed.reports - mean
        powers = tempering(misses, variances, outlier) ** 2
        _rule_out_impossible(log_likelihoods, weights, powers)
        return cls(observed, misses / np.sqrt(variances + 1.0), powers, log_likelihoods)

    @property
    def discounted(self) -> bool:
        """Whether any report counts for less than in full."""
        return any(power < 1 for power in self.powers.tolist())

    def trouble(self, outlier: float) -> tuple[Trouble, ...]:
        flags = zip(outliers(self.innovations, outlier), self.powers.tolist(), strict=True)
        return tuple(flag if power else Trouble.IMPOSSIBLE for flag, power in flags)

    def normal_log_density(self, weights: Array) -> float:
        """As an ensemble Kalman filter would give it: for a report beyond the particles' reach."""
        predicted, reports, log_slope = self.observed
        mean = predicted @ weights
        anomalies = predicted - mean[:, None]
        return normal_log_density(reports - mean, (anomalies * weights) @ anomalies.T + np.eye(len(mean))) + log_slope


@native
def _rule_out_impossible(log_likelihoods: Array, weights: Array, powers: Array) -> None:
    """A report gets the power 0 if no particle that could give the earlier ones could give it too."""
    alive = weights.copy()
    for row in range(len(powers)):
        left, count = np.empty(len(alive)), 0
        for particle in range(len(alive)):
            left[particle] = alive[particle] if log_likelihoods[row, particle] > -math.inf else 0.0
            count += left[particle] > 0.0
        alive, powers[row] = (left, powers[row]) if count else (alive, 0.0)


def scores(system: StateSpace, x: Array, day: Day, powers: Array, log_likelihoods: Array) -> Array:
    """Each particle's log-likelihood of the reports together, each raised to its power. NaN counts as impossible.

    An outlier is scored as normal on its standardised scale. A count's own likelihood is far steeper in its tail.
    """
    parts = []
    for row, power in enumerate(powers.tolist()):
        if power == 1:
            parts.append(log_likelihoods[row])
        elif power:
            predicted, reports, _ = system.observe(x, day)
            parts.append(-0.5 * power * (reports[row] - predicted[row]) ** 2)
    return np.fmax(sum(parts[1:], parts[0]), -np.inf) if parts else np.zeros(x.shape[1])


def log_mean_likelihood(log_weights: Array, log_likelihoods: Array) -> float:
    """The log-density of the reports, counted in full."""
    joint = np.fmax(log_weights + log_likelihoods.sum(axis=0), -np.inf)
    return normalised(joint)[1] if joint.max() > -math.inf else -math.inf


def in_stages(
    system: StateSpace, x: Array, weights: Array, day: Day, powers: Array, stream: Stream
) -> tuple[Array, Array, Picks | None]:
    """Takes in the reports a part at a time, so that the weight never falls on a few particles.

    Between parts the particles are resampled and moved apart: the progressive correction of Musso, Oudjane and
    Le Gland (2001). Whatever is left after the last stage is dropped. Returns particles, weights and parents.
    """
    left, parents = 1.0, None
    for stage in range(_MOST_STAGES):
        score = scores(system, x, day, powers, system.log_likelihood(x, day))
        log_weights = np.log(weights)
        if (log_weights + score).max() == -math.inf:
            break
        part = bearable_part(log_weights, score, left)
        weights, _ = normalised(log_weights + part * score)
        if (left := left - part) <= 0:
            break
        picks = resample(weights, stream.child(stage))
        z = jittered(system.to_analysis(x), weights, picks, _STAGE_BANDWIDTH, stream.child(stage, "moves"))
        x, parents = system.from_analysis(z, x.take(picks, axis=1)), through(parents, picks)
        weights = np.full(len(weights), 1 / len(weights))
    return x, weights, parents


def bearable_part(log_weights: Array, score: Array, most: float, least_size: float = math.inf) -> float:
    """The largest power of the likelihood, up to `most`, that keeps a third of the effective size, or `least_size`."""

    def size(part: float) -> float:
        return effective_size(normalised(log_weights + part * score)[0])

    low, high = -40.0, 0.0  # in halvings of `most`
    enough = min(size(most * 2**low) / 3, least_size)
    if size(most) >= enough:
        return most
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if size(most * 2**middle) >= enough else (low, middle)
    return most * 2**low
