from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epidrift.assimilation.control import Change, Lever, least_per_draw
from epidrift.assimilation.control.newton import minimise
from epidrift.assimilation.control.per_draw import time_to_control
from epidrift.assimilation.control.sensitivities import NetInflow
from epidrift.errors import InputError, RunError
from tests.assimilation.control.outlooks import GAMMA, seijr, sir, spread

PROTECTION = Lever("p", "set", 0, 1, free=1)
CUT = Lever("beta", "scale", 0, 1, cost=1e-6)


def travelling(beta, share=0.0):
    return seijr(beta).with_travel(inflow=5e4, outflow=5e4, theta_S2=0.8, eta_S2=0.8, theta_E=share)


def miss_of_the_cut(draws):
    r0 = np.linspace(1.3, 5, draws)
    result = least_per_draw(sir(r0, immune=2e8), CUT)
    rt = r0 * (1 - 0.2 - 1e-6)
    assert result.controlled == 1
    return np.abs((1 - result.settings) - (1 - 1 / rt)).max()


def miss_of_the_grid(cost, draws, points):
    outlook, lever = travelling(spread(0.5, 0.15, draws), 0.0005), replace(PROTECTION, cost=cost)
    result, grid = least_per_draw(outlook, lever, weeks=4), np.linspace(0, 1, points)
    inflow = NetInflow(outlook.futures(28, draws, "test", noise=False), lever)
    growth = inflow(np.tile(grid, draws), np.repeat(np.arange(draws), points))[0].reshape(28, draws, points)
    objective = (np.maximum(growth, 0) ** 2).sum(axis=0) / 2 + cost * (1 - grid) ** 2 / 2
    assert (result.objective <= objective.min(axis=1) * (1 + 1e-9)).all()
    assert result.steps.max() < 40
    assert ((result.settings > 0) & (result.settings < 1)).all()
    return np.abs(result.settings - grid[objective.argmin(axis=1)]).max()


def test_the_cut_that_stops_an_early_sir_epidemic_is_one_less_the_inverse_of_rt():
    assert miss_of_the_cut(20) < 1e-8


@pytest.mark.parametrize("cost", [1.0, 1e6, 1e9])
def test_newton_finds_the_optimum_of_a_grid_search(cost):
    assert miss_of_the_grid(cost, draws=4, points=1001) <= 1e-3


@pytest.mark.reproduce
def test_the_optimum_against_theory_and_a_fine_grid(compare):
    compare("SIR: largest miss of the cut that stops growth", miss_of_the_cut(1000), "1 - 1/Rt", 0, 1e-8)
    for cost in (1.0, 1e6, 1e9):
        compare(f"Newton, c = {cost:g}: largest miss", miss_of_the_grid(cost, 20, 10_001), "a grid of 1e-4", 0, 1e-4)


def test_the_printed_cost_always_prefers_a_total_lockdown():
    result = least_per_draw(travelling([0.4, 0.6, 0.9]), replace(PROTECTION, free=0))
    assert (result.settings == 0).all()


def test_a_falling_epidemic_needs_nothing():
    result = least_per_draw(sir([0.8]), CUT)
    assert (result.settings[0], result.time_to_control[0]) == (1, 0)


def test_more_infected_arrivals_need_more_protection():
    settings = [least_per_draw(travelling([0.45, 0.6], share), PROTECTION).settings for share in (0, 0.001, 0.002)]
    assert (np.diff(settings, axis=0) < -0.01).all()


def test_a_lever_that_cannot_stop_growth_ends_at_its_bound_and_says_so():
    result = least_per_draw(sir([3.0]), replace(CUT, low=0.5))
    assert result.settings[0] == 0.5
    assert result.controlled == 0


def test_what_is_assumed_comes_before_the_lever():
    result = least_per_draw(sir([2.0], assume=(Change("beta", "scale", 1.5),)), CUT)
    assert result.settings[0] == pytest.approx(1 / 3, abs=1e-5)


def test_a_late_start_meets_a_larger_epidemic():
    outlook = sir([2.0], population=1e12)
    result = least_per_draw(outlook, replace(CUT, low=0.75), start=outlook.day(11))
    assert result.net_inflow[0, 0] == pytest.approx(0.5 * GAMMA * 1000 * np.exp(10 * GAMMA), rel=1e-4)


def test_time_to_control_is_the_last_crossing():
    growth = np.array([[-1, -1, -1, -1], [1, -1, 3, -1], [-1, -1, -1, 1], [np.nan] * 4]).T
    np.testing.assert_array_equal(time_to_control(growth), [0, 2.75, np.nan, np.nan])


@given(st.floats(-0.5, 1.5), st.floats(-8, 4))
def test_the_safeguard_finds_a_minimum_beside_a_kink(kink, log_cost):
    cost = 10.0**log_cost

    def objective(u, _):
        over = np.maximum(u - kink, 0)
        return np.array([over**2 + cost * (1 - u) ** 2, 2 * over - 2 * cost * (1 - u), 2.0 * (over > 0) + 2 * cost])

    expected = np.clip((kink + cost) / (1 + cost), 0, 1)
    assert minimise(objective, 0, 1, 1).settings[0] == pytest.approx(expected, abs=1e-8)


def test_a_closed_model_opened_to_travel_is_the_catalogues_open_one():
    declared = seijr([0.6], "seijr_open", inputs=(5e4, 5e4))
    changes = (Change("theta_S2", "set", 0.8), Change("eta_S2", "set", 0.8), Change("theta_E", "set", 0.001))
    theirs = least_per_draw(replace(declared, assume=changes), PROTECTION)
    ours = least_per_draw(travelling([0.6], 0.001), PROTECTION)
    np.testing.assert_allclose(ours.net_inflow, theirs.net_inflow, atol=1e-4)


@pytest.mark.parametrize(
    ("lever", "words"),
    [
        (Lever("betta", "scale", 0, 1), 'Did you mean "beta"'),
        (Lever("I0", "scale", 0, 1), "cannot alter"),
        (Lever("gamma", "add", -1, 0), "rate of recovery is negative"),
    ],
)
def test_a_lever_that_makes_no_sense_is_refused(lever, words):
    with pytest.raises(InputError, match=words):
        least_per_draw(sir([2.0]), lever)


def test_departures_that_empty_a_compartment_are_a_failure():
    with pytest.raises(RunError, match="S1 falls below zero"):
        least_per_draw(seijr([0.5]).with_travel(outflow=1e5), PROTECTION)
