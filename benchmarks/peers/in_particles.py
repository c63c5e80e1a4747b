"""A Feynman-Kac model whose step is a week. A particle is (S, I, the week's recoveries)."""

import math

import numpy as np
import particles
from numpy.typing import NDArray
from scipy import special

from benchmarks.peers.consett import BETA, CASES, GAMMA, POPULATION, REPORTED, SIZE, SUSCEPTIBLE
from benchmarks.peers.serving import serve

Swarm = NDArray[np.int64]


class Consett(particles.FeynmanKac):
    def __init__(self, seed: int) -> None:
        super().__init__(T=len(CASES))
        self.generator = np.random.default_rng(seed)

    def M0(self, count: int) -> Swarm:
        return self.M(0, np.tile([SUSCEPTIBLE, 1, 0], (count, 1)))

    def M(self, week: int, before: Swarm) -> Swarm:
        s, i, total = before[:, 0], before[:, 1], np.zeros(len(before), np.int64)
        for _ in range(7):
            infected = self.generator.binomial(s, -np.expm1(-BETA / POPULATION * i))
            recovered = self.generator.binomial(i, -math.expm1(-GAMMA))
            s, i, total = s - infected, i + infected - recovered, total + recovered
        return np.column_stack([s, i, total])

    def logG(self, week: int, before: Swarm, swarm: Swarm) -> NDArray[np.float64]:
        mean, cases = REPORTED * swarm[:, 2], CASES[week]
        ways = math.lgamma(cases + SIZE) - math.lgamma(SIZE) - math.lgamma(cases + 1)
        return ways + special.xlogy(cases, mean / (mean + SIZE)) - SIZE * np.log1p(mean / SIZE)


def log_likelihood(count: int, seed: int) -> float:
    np.random.seed(seed)  # noqa: NPY002  (resampling draws from the global generator)
    run = particles.SMC(fk=Consett(seed), N=count, resampling="systematic", ESSrmin=0.5, collect="off")
    run.run()
    return float(run.logLt)


if __name__ == "__main__":
    serve(log_likelihood)
