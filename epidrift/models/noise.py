"""How a report scatters about its expected value."""

import math
from typing import Protocol

import numpy as np
from scipy import special

from epidrift.models.arrays import Array
from epidrift.models.compiled import negative_binomial_scores, stabilised_means

# Each family has one number that sets its spread: a size, or a standard deviation.
Spread = Array | float

_TINY_MEAN = 1e-12
_LARGEST_MEAN = 1e15


class Noise(Protocol):
    @property
    def setting(self) -> str | None:
        """What the spread is called in a signal's settings; None if the family has none."""

    def standardise(self, mean: Array, report: float, spread: float) -> tuple[Array, float, float]:
        """Go to a scale on which the noise is near N(0, 1).

        Returns each member's expected value there, the report there, and the log of the scale's slope.
        """

    def log_density(self, mean: Array, report: Array | float, spread: Spread) -> Array: ...

    def draw(self, mean: Array, spread: Spread, generator: np.random.Generator) -> Array: ...


class NegativeBinomial:
    """Variance m + m²/k, for mean m and size k."""

    setting: str | None = "dispersion"

    def standardise(self, mean: Array, report: float, spread: float) -> tuple[Array, float, float]:
        shifted = max(report, 0.0) + 0.375  # Anscombe's (1948) transform
        stabilised = 2 * math.sqrt(spread) * math.asinh(math.sqrt(shifted / spread))
        slope = -0.5 * math.log(shifted + shifted**2 / spread)
        return stabilised_means(np.ascontiguousarray(mean), float(spread)), stabilised, slope

    def log_density(self, mean: Array, report: Array | float, spread: Spread) -> Array:
        ways = special.gammaln(report + spread) - special.gammaln(spread) - special.gammaln(report + 1)
        if isinstance(ways, float) and np.ndim(mean) == 1:  # as a particle filter asks, every day
            return negative_binomial_scores(np.ascontiguousarray(mean), float(report), float(spread), ways)
        return ways + special.xlogy(report, mean / (mean + spread)) - spread * np.log1p(mean / spread)

    def draw(self, mean: Array, spread: Spread, generator: np.random.Generator) -> Array:
        return Poisson().draw(mean * generator.standard_gamma(spread, mean.shape) / spread, 0.0, generator)


class Poisson:
    setting: str | None = None

    def standardise(self, mean: Array, report: float, spread: float) -> tuple[Array, float, float]:
        return NegativeBinomial().standardise(mean, report, 1e14)

    def log_density(self, mean: Array, report: Array | float, spread: Spread) -> Array:
        return special.xlogy(report, mean) - mean - special.gammaln(report + 1)

    def draw(self, mean: Array, spread: Spread, generator: np.random.Generator) -> Array:
        return generator.poisson(np.minimum(mean, _LARGEST_MEAN)).astype(float)


class Gaussian:
    """A constant standard deviation, in people."""

    setting: str | None = "sd"

    def standardise(self, mean: Array, report: float, spread: float) -> tuple[Array, float, float]:
        return mean / spread, report / spread, -math.log(spread)

    def log_density(self, mean: Array, report: Array | float, spread: Spread) -> Array:
        return -0.5 * ((report - mean) / spread) ** 2 - np.log(spread * math.sqrt(2 * math.pi))

    def draw(self, mean: Array, spread: Spread, generator: np.random.Generator) -> Array:
        return mean + spread * generator.standard_normal(mean.shape)


class LogGaussian:
    """The log of a report is normal about the log of its expected value. A zero has no log, and is skipped."""

    setting: str | None = "sd"

    def standardise(self, mean: Array, report: float, spread: float) -> tuple[Array, float, float]:
        return np.log(mean + _TINY_MEAN) / spread, math.log(report) / spread, -math.log(spread * report)

    def log_density(self, mean: Array, report: Array | float, spread: Spread) -> Array:
        return Gaussian().log_density(np.log(mean + _TINY_MEAN), np.log(report), spread) - np.log(report)

    def draw(self, mean: Array, spread: Spread, generator: np.random.Generator) -> Array:
        return mean * np.exp(spread * generator.standard_normal(mean.shape))


NOISES: dict[str, Noise] = {
    "negative_binomial": NegativeBinomial(),
    "poisson": Poisson(),
    "normal": Gaussian(),
    "lognormal": LogGaussian(),
}
