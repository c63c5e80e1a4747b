"""Strata, against equations that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from epidrift import CATALOGUE, Drifting, Dynamics, Fixed, LogNormal, Model, Signal, Stream, System, Transition
from epidrift.models.codegen import SIMULATORS
from epidrift.models.language.strata import Move, Strata
from epidrift.models.runtime.day import Day
from epidrift.models.runtime.dynamics import with_imports
from epidrift.models.runtime.strata.system import StratifiedSystem

N, BETA, KAPPA, GAMMA = 1e6, 0.6, 0.4, 0.25
SEIR = CATALOGUE["seir"].with_parameters(beta=BETA, kappa=KAPPA, gamma=GAMMA, I0=200.0)
DAY = Day(1)


def stratified(model, affinity, shares, simulator="ode", further=None, step=None, **more):
    names = tuple(f"g{at}" for at in range(len(shares)))
    whole = Signal("cases", (model.transitions[0].name,))
    layers = affinity if isinstance(affinity, dict) else {"all": affinity}
    strata = Strata(names, tuple(shares), {k: tuple(map(tuple, v)) for k, v in layers.items()}, **more)
    signals = (whole, *(replace(whole, stratum=name) for name in names))
    return StratifiedSystem(Dynamics(model, simulator, step), signals, N, strata=strata, further=further or {})


def run(system, days, members=1):
    x = system.initial(members, DAY, Stream(1))
    for day in range(days):
        x = system.advance(x, DAY, Stream(2).child(day))
    return x


def random_ages(count):
    random = np.random.default_rng(count)
    return random.uniform(0.2, 1, (count, count)) + 4 * np.eye(count), random.dirichlet(np.full(count, 5.0))


def test_the_ode_of_sixteen_ages_is_scipys():
    (affinity, shares), recovery = random_ages(16), np.linspace(0.2, 0.4, 16)
    further = {f"gamma[g{at}]": Fixed(rate / GAMMA) for at, rate in enumerate(recovery)}
    system, sizes = stratified(SEIR, affinity, shares, further=further, step=0.25), N * shares
    contacts = affinity * shares

    def slopes(_, y):
        s, e, i, _ = y.reshape(4, 16)
        new = BETA * s * (contacts @ (i / sizes))
        return np.concatenate([-new, new - KAPPA * e, KAPPA * e - recovery * i, recovery * i])

    start = system.split(run(system, 0))[:4, :, 0]
    exact = integrate.solve_ivp(slopes, (0, 60), start.ravel(), rtol=1e-11, atol=1e-9).y[:, -1].reshape(4, 16)
    assert exact[3].sum() > 0.2 * N
    np.testing.assert_allclose(system.split(run(system, 60))[:4, :, 0], exact, rtol=2e-5)


@pytest.mark.parametrize("name", ["sir_endemic", "sirw", "seair", "seijr"])
def test_strata_that_are_alike_add_up_to_the_model_itself(name):
    model = CATALOGUE[name]
    parts = stratified(model, np.ones((3, 3)), [0.2, 0.3, 0.5], step=0.25)
    whole = System(parts.dynamics, parts.wholes, N)
    states = [each.initial_from(each.parameters.medians(), DAY, Stream(0)) for each in (parts, whole)]
    for _ in range(30):
        states = [each.advance_calmly(x, DAY) for each, x in zip((parts, whole), states, strict=True)]
    summaries = [each.summarise(x, DAY) for each, x in zip((parts, whole), states, strict=True)]
    shared = [parts.quantities.index(each) for each in whole.quantities]
    np.testing.assert_allclose(summaries[0][shared], summaries[1], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("form", ["ordinary", "hardly mixing", "only with each other"])
def test_rt_is_the_spectral_radius_of_the_whole_matrix(form):
    affinity, shares = random_ages(6)
    affinity = {
        "ordinary": affinity,
        "hardly mixing": 1e-4 * affinity + np.diag(1 / shares),
        "only with each other": affinity * (np.add.outer(range(6), range(6)) % 2),
    }[form]
    further = {f"{name}[g{at}]": Drifting(LogNormal(1, 0.4), 0.1) for name in ("beta", "gamma") for at in range(6)}
    system = stratified(SEIR, {"home": 0.25 * affinity, "work": 0.75 * affinity}, shares, further=further)
    x = run(system, 25, 40)
    p = system.values(x, DAY)
    p[system.parameters.names.index("contacts[work]")] = work = np.linspace(0, 1, 40)
    beta, gamma = (system.spread_out(p)[system.common.index(name)].T for name in ("beta", "gamma"))
    matrices = (
        (beta * system.split(x)[0].T / N)[:, :, None] * affinity / gamma[:, None] * (0.25 + 0.75 * work)[:, None, None]
    )
    np.testing.assert_allclose(system.rt(x, p), np.abs(np.linalg.eigvals(matrices)).max(axis=1), rtol=1e-3)
    np.testing.assert_allclose(system.next_generation(x, p).by_stratum().T, matrices.sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("simulator", ["diffusion", "binomial"])
def test_a_stochastic_simulator_follows_the_ode_as_its_steps_shrink(simulator):
    affinity, shares = random_ages(4)
    exact, drawn = (stratified(SEIR, affinity / 2, shares, each, step=0.01) for each in ("ode", simulator))
    wanted, found = exact.split(run(exact, 8))[3], drawn.split(run(drawn, 8, 64))[3]
    # Sub-steps of 0.01 days are biased by under 1%.
    assert (abs(found.mean(axis=1) - wanted[:, 0]) < 4 * found.std(axis=1) / 8 + 0.01 * wanted[:, 0]).all()
    np.testing.assert_allclose(drawn.split(run(drawn, 2, 4))[:4].sum(axis=0).T / N, np.tile(shares, (4, 1)), atol=3e-6)


def test_the_compiled_code_does_not_depend_on_the_number_of_strata():
    algebras = [stratified(SEIR, *random_ages(count))._dynamics.one.algebra for count in (2, 32)]
    assert SIMULATORS["diffusion"].source(algebras[0]) == SIMULATORS["diffusion"].source(algebras[1])


def test_people_are_vaccinated_and_grow_older():
    calm = SEIR.with_parameters(beta=0.0, I0=0.0)
    moves, doses = (Move("doses", 0, 2, ("S",), per_head=False),), {"doses": Fixed(3e4)}
    system = stratified(calm, np.ones((3, 3)), [0.4, 0.6, 0.0], further=doses, moves=moves)
    assert [system.split(run(system, days))[0, :, 0].round().tolist() for days in (10, 20)] == [
        [1e5, 6e5, 3e5],
        [0, 6e5, 4e5],
    ]
    system = stratified(calm, np.ones((3, 3)), [0.5, 0.1, 0.4], ageing=((1, 0.01), (2, 0.02), (-1, 0.0)))
    sizes = system.split(run(system, 50))[:4].sum(axis=0)[:, 0]
    assert sizes.sum() == pytest.approx(N) and sizes[:2] == pytest.approx([5e5, 2.5e5 - 1.5e5 * 0.98**50])


@pytest.mark.parametrize("simulator", ["diffusion", "binomial"])
def test_groups_written_by_hand_keep_their_sizes(simulator):
    transitions = [
        each
        for g in "ab"
        for each in (
            Transition(f"infection_{g}", f"S{g}", f"E{g}", f"0.5 * S{g} * (Ia + Ib) / N"),
            Transition(f"onset_{g}", f"E{g}", f"I{g}", f"0.4 * E{g}"),
            Transition(f"recovery_{g}", f"I{g}", f"R{g}", f"0.25 * I{g}"),
        )
    ]
    initial = {"Sb": "N / 2 - 100", "Ia": "100", "Ib": "100"}
    model = with_imports(
        Model("two", tuple(x + g for g in "ab" for x in "SEIR"), tuple(transitions), initial=initial), 5.0
    )
    assert ["imports" in each.rate for each in model.transitions] == [True, False, False] * 2
    system = System(Dynamics(model, simulator), (Signal("cases", ("onset_a",)),), N, level_noise=0.1)
    x = run(system, 40, 32)
    x = system.from_analysis(system.to_analysis(x) + 0.2 * Stream(3).normal(*x.shape), x)
    assert x[5:7].min() > 100
    np.testing.assert_allclose(x[:8].reshape(2, 4, -1).sum(axis=1), N / 2, rtol=1e-12)
