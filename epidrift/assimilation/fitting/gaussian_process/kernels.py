"""Stationary covariance functions, each with its derivatives and its state-space form."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import linalg

from epidrift.models.arrays import Array

Family = Literal["matern12", "matern32", "matern52", "squared_exponential"]

# A Matérn kernel of smoothness p + 1/2 is exp(-r) times a polynomial of degree p, at r = sqrt(2p + 1) |lag| / length.
_MATERN = {"matern12": (1.0,), "matern32": (1.0, 1.0), "matern52": (1.0, 1.0, 1 / 3)}
_SERIES_ORDER = 6  # terms of the squared exponential's inverse spectrum; its covariance is then right to 0.005


class StateForm(NamedTuple):
    """s ← `transition` s + `noise` z, for standard normal z. At rest s is N(0, I); the process is amplitude × s[0]."""

    transition: Array
    noise: Array


@dataclass(frozen=True)
class Kernel:
    """`amplitude` is the process's standard deviation, and `length` its length scale in days."""

    family: Family
    amplitude: float
    length: float

    def covariance(self, lags: ArrayLike, derivative: int = 0) -> Array:
        """k(s - t), or its first or second derivative: cov(x'(s), x(t)) = k', and cov(x'(s), x'(t)) = -k''."""
        scaled = np.asarray(lags, dtype=float) / self.length
        scale = self.amplitude**2 / self.length**derivative
        if self.family == "squared_exponential":
            return scale * (1.0, -scaled, scaled**2 - 1)[derivative] * np.exp(-0.5 * scaled**2)
        rate = math.sqrt(2 * len(_MATERN[self.family]) - 1)
        distance = rate * np.abs(scaled)
        sign = np.sign(scaled) if derivative % 2 else 1.0
        factor = np.polyval(_matern_factor(self.family, derivative), distance)
        return scale * rate**derivative * sign * factor * np.exp(-distance)

    def state_form(self, spacing: float) -> StateForm:
        """The process at steps of `spacing` days, as a Markov chain (Hartikainen and Särkkä 2010).

        Exact for the Matérn kernels. The squared exponential has no finite form, and takes a truncated series.
        """
        transition = linalg.expm(_generator(self.family) * (spacing / self.length))
        variances, axes = np.linalg.eigh(np.eye(len(transition)) - transition @ transition.T)
        # The symmetric root exists however small the variances are, and changes smoothly with the length.
        return StateForm(transition, (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T)


def state_size(family: Family) -> int:
    return len(_generator(family))


@cache
def _matern_factor(family: Family, derivative: int) -> Array:
    factor = Polynomial(_MATERN[family])
    for _ in range(derivative):
        factor = factor.deriv() - factor
    return np.asarray(factor.coef[::-1], dtype=float)


@cache
def _generator(family: Family) -> Array:
    """F of ds = F s dt + noise at unit length, in coordinates where the stationary covariance is I."""
    if family == "squared_exponential":
        series = Polynomial([1 / math.factorial(k) for k in range(_SERIES_ORDER + 1)])
        roots = series(Polynomial([0.0, 0.0, -0.5])).roots()
        poles = roots[roots.real < 0]
    else:
        order = len(_MATERN[family])
        poles = np.full(order, -math.sqrt(2 * order - 1))
    companion = np.eye(len(poles), k=1)
    companion[-1] = -np.poly(poles).real[:0:-1]
    forcing = np.zeros_like(companion)
    forcing[-1, -1] = 1.0
    root = np.linalg.cholesky(linalg.solve_continuous_lyapunov(companion, -forcing))
    return np.asarray(np.linalg.solve(root, companion @ root), dtype=float)
