"""The bootstrap filter's log-likelihood of the Consett measles outbreak, beside particles, pypfilt and pypomp."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from datetime import date
from statistics import fmean

from benchmarks.environments import PINS, peer
from benchmarks.peers import consett
from benchmarks.results import Line, Skipped, Target, agreement, duration
from benchmarks.setting import Setting
from benchmarks.timing import Timed, timed
from epidrift import CATALOGUE, FILTERS, Dynamics, Evidence, Fixed, Model, Signal, Stream, System, log_likelihood

SIR = CATALOGUE["sir"]
MODEL = Model(
    "consett",
    SIR.compartments,
    SIR.transitions,
    parameters={"beta": consett.BETA, "gamma": consett.GAMMA},
    initial={"S": str(consett.SUSCEPTIBLE), "I": "1"},
)
REPORTS = Signal(
    "cases", ("recovery",), ascertainment=Fixed(consett.REPORTED), spread=Fixed(consett.SIZE), weekday=False
)
SYSTEM = System(Dynamics(MODEL, "binomial", step=1.0), (REPORTS,), float(consett.POPULATION))
EVIDENCE = Evidence.from_array(date(1948, 1, 1), consett.CASES, every=7)
_SD_OF_ONE = 0.13 * math.sqrt(5000)  # of an estimate, times the root of its number of particles


def ours(count: int, seed: int) -> Timed[float]:
    method = FILTERS["particle"](members=count, outlier=math.inf)
    return timed(lambda: log_likelihood(method, SYSTEM, EVIDENCE.days(), Stream(seed)))


def same_likelihood(own: Sequence[Timed[float]], other: Sequence[Timed[float]], count: int) -> str:
    first, second = (fmean(run.answer for run in runs) for runs in (own, other))
    limit = 4 * _SD_OF_ONE * math.sqrt(2 / (count * len(own)))
    return agreement(f"log-likelihoods {first:.2f} and {second:.2f} differ by", first - second, limit)


def measure(setting: Setting) -> Iterator[Line]:
    count, seeds = (500, 3) if setting.toy else (5000, 12)
    work = f"Particle filter, Consett, {count:,} particles"
    sides: dict[str, Callable[[int, int], Timed[float]]] = {"epidrift": ours}
    with ExitStack() as processes:
        for name in PINS:
            try:
                sides[name] = processes.enter_context(peer(name))
            except Skipped as reason:
                yield Line(work, beside=name, note=f"skipped: {reason}")
        turns = [[side(count, seed) for side in sides.values()] for seed in range(1, seeds + 1)]
    runs = dict(zip(sides, zip(*turns, strict=True), strict=True))
    own = runs.pop("epidrift")
    seconds = min(run.seconds for run in own)
    for name, theirs in runs.items():
        best = min(run.seconds for run in theirs)
        yield Line(
            work,
            best / seconds,
            Target("at least", 3),
            ours=duration(seconds),
            beside=PINS[name][0].replace("==", " "),
            theirs=duration(best),
            note=same_likelihood(own, theirs, count),
        )
