"""Gaussian-process regression of one series, with hyperparameters by marginal likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from epidrift.assimilation.fitting.gaussian_process.kernels import Family, Kernel
from epidrift.models.arrays import Array

_MOST_POINTS = 200  # longer series are averaged in runs, since the cost is cubic


@dataclass(frozen=True)
class Regression:
    """`values` at `times` are their mean, plus the process, plus white noise of sd `noise`."""

    kernel: Kernel
    noise: float
    times: Array
    values: Array

    def log_marginal_likelihood(self) -> float:
        root = self._root()
        whitened = linalg.solve_triangular(root, self.values - self.values.mean(), lower=True)
        return float(-0.5 * whitened @ whitened - np.log(math.sqrt(2 * math.pi) * root.diagonal()).sum())

    def mean(self, times: Array) -> Array:
        weights = linalg.cho_solve((self._root(), True), self.values - self.values.mean())
        return self.values.mean() + self.kernel.covariance(times[:, None] - self.times) @ weights

    def _root(self) -> Array:
        covariance = self.kernel.covariance(self.times[:, None] - self.times)
        return linalg.cholesky(covariance + self.noise**2 * np.eye(len(self.times)), lower=True)


def regress(family: Family, times: Array, values: Array) -> Regression:
    """The amplitude, length and noise of greatest marginal likelihood. `times` are distinct and in order."""
    runs = np.arange(len(times)) // math.ceil(len(times) / _MOST_POINTS)
    times, values = (np.bincount(runs, each) / np.bincount(runs) for each in (times, values))
    spread, span, gap = max(values.std(), 1e-3), np.ptp(times), np.median(np.diff(times))

    def build(logs: Array) -> Regression:
        amplitude, length, noise = np.exp(logs)
        return Regression(Kernel(family, amplitude, length), noise, times, values)

    bounds = np.log([(0.1 * spread, 10 * spread), (gap, 3 * span), (1e-3 * spread, 2 * spread)])
    # A short and a long start, because "all signal" and "all noise" can both be local maxima.
    searches = [
        optimize.minimize(
            lambda logs: -build(logs).log_marginal_likelihood(),
            np.log([spread, length, 0.2 * spread]),
            bounds=bounds,
            options={"eps": 1e-5, "ftol": 1e-6},
        )
        for length in (3 * gap, span / 2)
    ]
    return build(min(searches, key=lambda search: search.fun).x)
