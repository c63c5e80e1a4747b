"""A model that takes a week's seven days in one update, which spares pypfilt its own cost on six of them."""

import io
import math
from typing import Any

import numpy as np
import pypfilt
from scipy import special, stats

from benchmarks.peers.consett import BETA, CASES, GAMMA, POPULATION, REPORTED, SIZE, SUSCEPTIBLE
from benchmarks.peers.serving import serve

SCENARIO = """
components.model = "__main__.Consett"
components.time = "pypfilt.Scalar"
components.sampler = "pypfilt.sampler.LatinHypercube"
components.summary = "pypfilt.summary.HDF5"
time = {{ start = 0.0, until = {weeks}.0, steps_per_unit = 1 }}
prior.I = {{ name = "constant", args.value = 1 }}
observations.cases.model = "__main__.Reports"
filter = {{ particles = {count}, prng_seed = {seed}, history_window = -1, resample.threshold = 0.5 }}
[scenario.consett]
"""


class Consett(pypfilt.Model):
    def field_types(self, ctx: Any) -> list[tuple[str, type]]:
        return [("S", np.int64), ("I", np.int64), ("recovered", np.int64)]

    def init(self, ctx: Any, vec: Any) -> None:
        vec["S"], vec["I"], vec["recovered"] = SUSCEPTIBLE, ctx.data["prior"]["I"], 0

    def update(self, ctx: Any, time_step: Any, is_forecast: bool, prev: Any, curr: Any) -> None:
        generator, s, i, total = ctx.component["random"]["model"], prev["S"], prev["I"], 0
        for _ in range(7):
            infected = generator.binomial(s, -np.expm1(-BETA / POPULATION * i))
            recovered = generator.binomial(i, -math.expm1(-GAMMA))
            s, i, total = s - infected, i + infected - recovered, total + recovered
        curr["S"], curr["I"], curr["recovered"] = s, i, total


class Reports(pypfilt.obs.Univariate):
    def distribution(self, ctx: Any, snapshot: Any) -> Any:
        return stats.nbinom(SIZE, SIZE / (SIZE + REPORTED * snapshot.state_vec["recovered"]))


def log_likelihood(count: int, seed: int) -> float:
    (instance,) = pypfilt.load_instances(io.StringIO(SCENARIO.format(weeks=len(CASES), count=count, seed=seed)))
    reports = np.array(list(enumerate(CASES, start=1)), dtype=[("time", float), ("value", float)])
    context, terms = instance.build_context(obs_tables={"cases": reports}), []
    context.install_event_handler(
        "LogLikelihood", lambda event: terms.append(special.logsumexp(event.log_llhds, b=event.weights))
    )
    pypfilt.fit(context, filename=None)
    return float(sum(terms))


if __name__ == "__main__":
    serve(log_likelihood)
