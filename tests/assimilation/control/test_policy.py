from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from epidrift.assimilation.control import Capacity, Lever, StopGrowth, cheapest_policy
from epidrift.errors import InputError
from tests.assimilation.control import closed_loop
from tests.assimilation.control.outlooks import GAMMA, sir, spread

CUT = Lever("beta", "scale", 0.1, 1)


def test_the_schedule_meets_the_quantile_of_rt_and_the_fresh_figure_is_true():
    policy = cheapest_policy(sir(spread(1.6, 0.2, 4000)), [CUT], weeks=3)
    true = norm.cdf(np.log(1 / policy.schedule.max() / 1.6) / 0.2)
    assert policy.feasible
    assert np.ptp(policy.schedule) < 0.01
    assert true == pytest.approx(0.9 + policy.standard_error, abs=3 * policy.standard_error)
    assert policy.probability == pytest.approx(true, abs=3 * policy.standard_error)


def test_two_levers_share_the_work_as_their_costs_dictate():
    policy = cheapest_policy(sir([2.0]), [CUT, Lever("gamma", "scale", 1, 2, cost=0.5)], weeks=2, draws=100)
    # On the line 2 b = g, (1 - b)² + (g - 1)² / 2 is least at b = 2/3.
    np.testing.assert_allclose(policy.schedule, [[2 / 3] * 2, [4 / 3] * 2], atol=0.005)
    assert policy.cost == pytest.approx(1 / 6, rel=0.005)


def test_a_linear_cost_uses_only_the_cheaper_lever():
    levers = [replace(CUT, power=1), Lever("gamma", "scale", 1, 3, power=1)]
    policy = cheapest_policy(sir([2.0]), levers, weeks=2, draws=100)
    np.testing.assert_allclose(policy.schedule, [[0.5] * 2, [1] * 2], atol=0.005)


def test_a_capacity_is_kept_as_cheaply_as_an_exact_solution_keeps_it():
    """Early on, log I is linear in the weekly settings, so that the problem is a quadratic programme."""
    goals = [Capacity("I", 4000), Capacity("I", 500, within=28)]
    policy = cheapest_policy(sir([2.0]), [CUT], goals, weeks=5, draws=100)

    def room(settings):
        return np.log([4] * 3 + [0.5] * 2) - np.cumsum(7 * GAMMA * (2 * settings - 1))

    exact = minimize(lambda u: ((1 - u) ** 2).sum() / 2, np.full(5, 0.3), constraints={"type": "ineq", "fun": room})
    assert policy.probability == 1
    assert policy.cost == pytest.approx(exact.fun, rel=0.005)
    np.testing.assert_allclose(policy.schedule[0], exact.x, atol=0.01)


def test_when_no_policy_suffices_it_says_so_and_gives_the_nearest():
    policy = cheapest_policy(sir(spread(2.0, 0.2, 1000)), [replace(CUT, low=0.5)], weeks=2, draws=500)
    assert not policy.feasible
    np.testing.assert_allclose(policy.schedule, 0.5)
    assert policy.probability == pytest.approx(0.5, abs=3 * policy.standard_error)


def test_over_capacity_already_the_nearest_policy_gets_under_it_soonest_and_then_relaxes():
    policy = cheapest_policy(sir([2.0]), [CUT], [Capacity("I", 300)], weeks=4, draws=100)
    assert not policy.feasible
    assert policy.schedule[0, 0] == pytest.approx(CUT.low)
    assert policy.schedule[0, -1] > 0.45


def fierce():
    return sir(spread(4, 0.1, 200), population=1e6, drifts=True, simulator="diffusion", level_noise=0.03)


def test_a_policy_is_found_where_doing_nothing_would_burn_the_epidemic_out():
    policy = cheapest_policy(fierce(), [CUT], [Capacity("I", 3000, within=28)], weeks=6, draws=200)
    assert policy.feasible


def test_the_nearest_policy_does_not_let_the_epidemic_run_to_gain_immunity():
    policy = cheapest_policy(fierce(), [replace(CUT, low=0.4)], weeks=6, draws=200)
    assert not policy.feasible
    np.testing.assert_allclose(policy.schedule, 0.4, atol=0.01)


def test_a_falling_epidemic_costs_nothing():
    policy = cheapest_policy(sir(spread(0.7, 0.05, 200)), [CUT], draws=200)
    assert (policy.feasible, policy.cost, policy.probability) == (True, 0, 1)


def test_the_net_inflow_counts_arrivals_and_rt_does_not():
    outlook = sir([2.0]).with_travel(inflow=1000, theta_I=0.1)
    by_rt, by_inflow = (
        cheapest_policy(outlook, [CUT], [StopGrowth(1, measure)], weeks=1, draws=100).schedule[0, 0]
        for measure in ("rt", "inflow")
    )
    assert (by_rt, by_inflow) == pytest.approx((0.5, 0.25), abs=0.005)


def test_a_late_start_leaves_the_first_days_alone():
    outlook = sir([2.0])
    policy = cheapest_policy(outlook, [CUT], weeks=1, start=outlook.day(4), draws=100)
    rt = policy.outcomes()["policy"].trajectory["rt"][:, 0]
    np.testing.assert_allclose(rt, [2] * 3 + [1] * 7, atol=0.005)


def test_the_fresh_draws_share_no_member_with_the_search_even_when_members_repeat():
    seen, unseen = sir(np.repeat(spread(1.5, 0.1, 50), 4)).halves()
    assert seen.members.shape == unseen.members.shape
    assert not set(seen.members[-1]) & set(unseen.members[-1])


def test_whole_people_are_judged_by_their_own_simulator():
    outlook = sir([1.8], population=1e4, infected=50.0, simulator="binomial")
    policy = cheapest_policy(outlook, [CUT], [Capacity("I", 150)], weeks=3, draws=1000)
    assert policy.feasible
    assert policy.probability == pytest.approx(0.91, abs=0.035)
    assert (policy.outcomes()["policy"].peak_size["I"] % 1 == 0).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"probability": 90}, "between 0 and 1"),
        ({"probability": 0.999}, "Ask for 10,000"),
        ({"goals": [StopGrowth(within=50)]}, "outside the policy"),
        ({"goals": [Capacity("beds", 5)]}, "not a signal or a compartment"),
        ({"weeks": 300}, "too large a search"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        cheapest_policy(sir([2.0]), [CUT], **settings)


def test_a_short_closed_loop_holds_where_doing_nothing_fails():
    assert closed_loop.constant(1.0, seeds=3, weeks=8).held < 0.5
    assert closed_loop.closed_loop(seeds=3, weeks=8).held == 1


@pytest.mark.reproduce
def test_the_closed_loop_keeps_the_capacity_for_less_than_a_constant_policy(compare):
    seeds, weeks = 60, 16
    loop = closed_loop.closed_loop(seeds, weeks)
    compare("Closed loop: share of seeds under capacity", loop.held, "at least 0.85", 0.85, 1)
    compare("Doing nothing: the same share", closed_loop.constant(1.0, seeds, weeks).held, "near 0", 0, 0.15)
    for name, held in (("does as well", loop.held), ("holds in 85%", 0.85)):
        ratio = loop.cost / closed_loop.cheapest_constant(held, seeds, weeks).cost
        compare(f"Closed loop: cost over the cheapest constant policy's that {name}", ratio, "below 1", 0, 0.999)
