"""The form that pypomp advises for a processor: a vectorised step, its approximate binomial, and single precision."""

import math
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy import special
from pypomp.random import binominv

from benchmarks.peers.consett import BETA, CASES, GAMMA, POPULATION, REPORTED, SIZE, SUSCEPTIBLE
from benchmarks.peers.serving import serve


# pypomp finds these functions' arguments by their names.
def rinit(theta_: Any, key: Any, covars: Any, t0: Any) -> dict[str, float]:
    return {"S": float(SUSCEPTIBLE), "I": 1.0, "recovered": 0.0}


@pypomp.vectorized
def rproc(X_: Any, theta_: Any, key: Any, covars: Any, t: Any, dt: Any) -> dict[str, Any]:
    s, i = X_["S"], X_["I"]
    levels = jax.random.uniform(key, (2, len(s)))
    infected = binominv(levels[0], s, -jnp.expm1(-theta_["beta"] / POPULATION * i))
    recovered = binominv(levels[1], i, jnp.full_like(i, -math.expm1(-GAMMA)))
    return {"S": s - infected, "I": i + infected - recovered, "recovered": X_["recovered"] + recovered}


def dmeas(Y_: Any, X_: Any, theta_: Any, covars: Any, t: Any) -> Any:
    mean, cases = REPORTED * X_["recovered"], Y_["cases"]
    ways = special.gammaln(cases + SIZE) - math.lgamma(SIZE) - special.gammaln(cases + 1)
    return ways + special.xlogy(cases, mean / (mean + SIZE)) - SIZE * jnp.log1p(mean / SIZE)


@cache
def model() -> Any:
    return pypomp.Pomp(
        ys=pd.DataFrame({"cases": CASES}, index=[7.0 * (week + 1) for week in range(len(CASES))], dtype=float),
        theta=pypomp.PompParameters({"beta": BETA}),
        statenames=["S", "I", "recovered"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=["recovered"],
    )


def log_likelihood(count: int, seed: int) -> float:
    model().pfilter(J=count, key=jax.random.key(seed))
    return float(model().theta.logLik[0])


if __name__ == "__main__":
    serve(log_likelihood)
