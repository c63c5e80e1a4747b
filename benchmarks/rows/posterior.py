"""Effective samples a second of Piemonte's 13 parameters, beside emcee on our likelihood and on SciPy's.

All sides start about the same mode, pay for their warm-up, and lose the first half of their chains. A run of emcee
on SciPy's likelihood would take hours. It would be the same chain, so its cost is that of the run on our likelihood,
with the time of the evaluations replaced by SciPy's, as measured on the chain's own points.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import emcee
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.results import Line, Target, agreement, rounded
from benchmarks.setting import ROOT, Setting
from benchmarks.timing import race, timed
from epidrift import Problem, load_project
from epidrift.assimilation.fitting.runner import Runner
from epidrift.assimilation.fitting.samplers.base import Density
from epidrift.assimilation.fitting.samplers.convergence import diagnose
from epidrift.assimilation.fitting.samplers.ensemble import Ensemble
from epidrift.assimilation.fitting.samplers.markov import scatter
from epidrift.assimilation.fitting.samplers.sampling import sample
from epidrift.assimilation.fitting.search import search
from epidrift.assimilation.fitting.target import posterior_density
from epidrift.models.arrays import Array
from epidrift.project.refit_plan import plan_refit

WALKERS = 128
# Differential evolution with a shortened jump. In trials it mixed better than the default jump, and than the stretch.
MOVE = emcee.moves.DEMove(gamma0=0.25)
FIRST_KNOT, KNOTS_EVERY = 1.0, 14.0  # days


def in_scipy(problem: Problem, z: Array) -> Array:
    """The log-posterior (points,), but for a constant, at `z`: the logs of nine βs, γ, I0, R0 and τ, by points.

    Several points are solved as one system. β is a true line between knots, where epidrift holds its midday value.
    """
    (*betas, gamma, ill, removed, tau), people, reports = np.exp(z), problem.declared.population, problem.reports
    contacts, count = np.array([betas[0], *betas, betas[-1]]) / people, z.shape[1]

    def slopes(time: float, y: Array) -> Array:
        piece, share = divmod((time - FIRST_KNOT) / KNOTS_EVERY + 1, 1.0)
        before, after = contacts[int(piece) : int(piece) + 2]
        infections = (before + share * (after - before)) * (people - y[:count] - y[count:]) * y[:count]
        return np.concatenate([infections - gamma * y[:count], gamma * y[:count]])

    def slopes_of_one(time: float, y: Array) -> tuple[float, float]:
        (i, r), (piece, share) = y.tolist(), divmod((time - FIRST_KNOT) / KNOTS_EVERY + 1, 1.0)
        before, after = own[int(piece)], own[int(piece) + 1]
        return (before + share * (after - before)) * (people - i - r) * i - own_gamma * i, own_gamma * i

    own, own_gamma, days = contacts[:, 0].tolist(), float(gamma[0]), np.arange(1, len(reports) + 1)
    start = np.concatenate([ill, removed])
    path = solve_ivp(slopes if count > 1 else slopes_of_one, (0, days[-1]), start, "LSODA", days, rtol=1e-4).y
    misses = np.log(path.reshape(2, count, -1)) - np.log(reports.T)[:, None]
    likelihood = 0.5 * (np.isfinite(reports).sum() * z[-1] - tau * np.nansum(misses**2, axis=(0, 2)))
    sizes = (z[10] - math.log(100)) ** 2 + (z[11] - math.log(2)) ** 2
    return likelihood - np.sum(z[:10] ** 2, axis=0) / 100 - sizes / 8 + 0.01 * (z[-1] - tau)


def in_emcee(density: Density, start: Array, steps: int) -> Array:
    """The second halves of the chains, (dimensions, walkers, draws)."""
    sampler = emcee.EnsembleSampler(
        WALKERS, len(start), lambda x: density(np.ascontiguousarray(x.T)), vectorize=True, moves=MOVE
    )
    sampler.run_mcmc(emcee.State(start.T, random_state=np.random.RandomState(1).get_state()), 200, thin_by=steps // 200)
    return np.ascontiguousarray(sampler.get_chain(discard=100).T)


def same_posterior(one: Array, other: Array) -> str:
    """Each parameter's mean, in standard errors of the difference."""
    errors = np.sqrt(sum(z.var(axis=(1, 2)) / diagnose(z)[1] for z in (one, other)))
    return agreement(
        "means differ, in standard errors, by", (one.mean(axis=(1, 2)) - other.mean(axis=(1, 2))) / errors, 4
    )


def measure(setting: Setting) -> Iterator[Line]:
    project = load_project(ROOT / "examples" / "piemonte.toml", mirror=setting.data("italy"))
    plan = plan_refit(project, "deterministic")
    problem, method = plan.problem(project.read().as_of(None), "01"), plan.method
    assert isinstance(method, Ensemble)
    density = posterior_density(problem)
    mode, stream = search(problem, density, method.starts, Runner()), problem.stream.child("chains")
    ours = partial(sample, density, method.suited_to(density), mode.z, mode.root)
    ours(stream, Ensemble(steps=16))  # to compile
    # How soon a fit may stop varies with its seed, so three are pooled.
    stopping = Ensemble(steps=200) if setting.toy else method
    fits = [timed(partial(ours, stream.child(seed), stopping)) for seed in range(3)]
    rate, own = sum(fit.answer.ess.min() for fit in fits) / sum(fit.seconds for fit in fits), fits[0].answer
    steps, start = 400 if setting.toy else 20_000, scatter(density, mode.z, mode.root, WALKERS, stream)[0]
    peer = timed(partial(in_emcee, density, start, steps))
    rhat, ess = diagnose(peer.answer)

    def line(beside: str, seconds: float, target: Target | None, note: str) -> Line:
        own_rate, its_rate = (f"{rounded(each)} a second" for each in (rate, ess.min() / seconds))
        work = "Piemonte posterior, effective samples"
        return Line(work, rate * seconds / ess.min(), target, "×", own_rate, beside, its_rate, note)

    agreed = f"R-hat {own.rhat.max():.3f} and {rhat.max():.3f}; {same_posterior(own.z, peer.answer)}"
    yield line("emcee on our likelihood", peer.seconds, Target("at least", 2), agreed)

    half = np.ascontiguousarray(peer.answer[:, : WALKERS // 2, -1])  # what emcee evaluates at once
    forms: dict[str, Callable[[], Array]] = {
        "emcee with solve_ivp": lambda: np.concatenate([in_scipy(problem, z[:, None]) for z in half.T]),
        "the same, all walkers in one system": partial(in_scipy, problem, half),
    }
    compiled, *solved = race([lambda: density(half), *forms.values()], rounds=3)
    for name, scipy in zip(forms, solved, strict=True):
        # Within this limit, the two posteriors are less than 0.005 nats apart.
        agreed = agreement("time scaled up; the log-densities' gap has sd", np.std(scipy.answer - compiled.answer), 0.1)
        yield line(name, peer.seconds + 2 * steps * (scipy.seconds - compiled.seconds), Target("at least", 100), agreed)
