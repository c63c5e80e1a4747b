"""The one loop that runs every sampler: in rounds, until the chains agree or the budget ends."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from epidrift.assimilation.fitting.runner import Runner, Saved
from epidrift.assimilation.fitting.samplers.base import Density, Round, Sampler, State
from epidrift.assimilation.fitting.samplers.convergence import HIGHEST_RHAT, LEAST_ESS, diagnose, rough_rhat
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

_SHORTEST_ROUND, _LONGEST_ROUND = 40, 2000  # steps
_DRAWS_KEPT = 16_000  # over all chains; the history is thinned so that the posterior has from one to two times this
_LEAST_DRAWS_A_CHAIN = 100


@dataclass(frozen=True)
class Stopping:
    """Attributes:
    rhat: Sampling ends when every parameter's R-hat is at most this, and its ESS at least `ess`.
    steps: The budget, in steps of each chain.
    minutes: The budget, by the clock. A fit that it ends cannot be repeated exactly.
    groups: Independent groups of chains. Each is a job for a worker.
    """

    rhat: Annotated[float, Field(gt=1)] = 1.02
    ess: Annotated[float, Field(gt=0, le=_DRAWS_KEPT)] = 400.0
    steps: Annotated[int, Field(ge=16)] = 200_000
    minutes: Annotated[float, Field(gt=0)] = 30.0
    groups: Annotated[int, Field(ge=1, le=256)] = 2


@dataclass(frozen=True)
class Chains:
    """The second half of every chain, thinned. The first half is warm-up.

    Attributes:
        z: (dimensions, chains, draws).
        log_density: (chains, draws).
        steps: Taken by each chain.
    """

    z: Array
    log_density: Array
    rhat: Array
    ess: Array
    acceptance: float
    steps: int
    evaluations: int

    @property
    def converged(self) -> bool:
        return bool(self.rhat.max() <= HIGHEST_RHAT and self.ess.min() >= LEAST_ESS)


def sample(
    density: Density,
    sampler: Sampler,
    centre: Array,
    root: Array,
    stream: Stream,
    stopping: Stopping | None = None,
    runner: Runner | None = None,
) -> Chains:
    """Each round has its own stream and is saved, so a resumed run gives what an unbroken one would."""
    stopping, runner = stopping or Stopping(), runner or Runner()
    deadline = time.monotonic() + 60 * stopping.minutes
    streams = [stream.child("group", group) for group in range(stopping.groups)]
    if (saved := runner.load("chains")) is not None:
        history = _History.restored(saved, stopping.groups)
    else:
        runner.report(0.0, "starting the chains")
        history = _History.begun(runner.map(partial(sampler.begin, density, centre, root), streams))
    while True:
        if history.steps:
            spent = history.steps >= stopping.steps or time.monotonic() > deadline
            if chains := _judge(history, stopping, spent, runner):
                return chains
        steps = min(max(history.steps // 4, _SHORTEST_ROUND), _LONGEST_ROUND, stopping.steps - history.steps)
        advance = partial(_advance, sampler, density, -(-steps // history.thin) * history.thin, history.thin)
        jobs = [(state, each.child(history.steps)) for state, each in zip(history.states, streams, strict=True)]
        history = history.extended(runner.map(advance, jobs))
        runner.save("chains", history.arrays())


def _advance(sampler: Sampler, density: Density, steps: int, thin: int, job: tuple[State, Stream]) -> Round:
    with np.errstate(all="ignore"):
        return sampler.advance(density, job[0], steps, thin, job[1])


def _judge(history: "_History", stopping: Stopping, spent: bool, runner: Runner) -> Chains | None:
    """The chains, if it is time to stop."""
    half = len(history.z) // 2
    z = np.ascontiguousarray(history.z[half:].transpose(1, 2, 0))
    rough = rough_rhat(z)
    # R-hat less 1 falls as one over the chains' length.
    done = (stopping.rhat - 1) / max(rough - 1, stopping.rhat - 1)
    status = f"{history.steps:,} steps, R-hat {min(rough, 99):.3f}"
    if spent or (rough <= stopping.rhat and z[0].size >= stopping.ess):
        rhat, ess = diagnose(z)
        if spent or (rhat.max() <= stopping.rhat and ess.min() >= stopping.ess):
            counts = history.acceptance, history.steps, history.evaluations
            return Chains(z, history.log_density[half:].T, rhat, ess, *counts)
        done, status = min(ess.min() / stopping.ess, 0.95), f"{status}, ESS {ess.min():.0f}"
    runner.report(max(done, history.steps / stopping.steps), status)
    return None


@dataclass(frozen=True)
class _History:
    """`z` is (every `thin`-th step, dimensions, chains), with the groups side by side."""

    states: list[State]
    z: Array
    log_density: Array
    steps: int = 0
    thin: int = 1
    evaluations: int = 0
    acceptance: float = 0.0

    @classmethod
    def begun(cls, states: list[State]) -> "_History":
        size, chains = len(states[0]["z"]), sum(state["z"].shape[1] for state in states)
        return cls(states, np.empty((0, size, chains)), np.empty((0, chains)))

    def extended(self, rounds: list[Round]) -> "_History":
        z = np.concatenate([self.z, np.concatenate([each.z for each in rounds], axis=2)])
        heights = np.concatenate([self.log_density, np.hstack([each.log_density for each in rounds])])
        history = _History(
            [each.state for each in rounds],
            z,
            heights,
            self.steps + len(rounds[0].z) * self.thin,
            self.thin,
            self.evaluations + sum(each.evaluations for each in rounds),
            float(np.mean([each.acceptance for each in rounds])),
        )
        if len(z) <= 4 * max(_DRAWS_KEPT // z.shape[2], _LEAST_DRAWS_A_CHAIN):
            return history
        kept = slice((len(z) - 1) % 2, None, 2)
        return replace(history, z=z[kept], log_density=heights[kept], thin=2 * self.thin)

    def arrays(self) -> Saved:
        own = {name: np.asarray(value) for name, value in vars(self).items() if name != "states"}
        return own | {f"state.{key}": np.stack([state[key] for state in self.states]) for key in self.states[0]}

    @classmethod
    def restored(cls, saved: Saved, groups: int) -> "_History":
        keys = [key for key in saved if key.startswith("state.")]
        states: list[State] = [{key[6:]: saved[key][group] for key in keys} for group in range(groups)]
        counts = (saved[name].item() for name in ("steps", "thin", "evaluations", "acceptance"))
        return cls(states, saved["z"], saved["log_density"], *counts)
