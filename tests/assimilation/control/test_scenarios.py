from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from epidrift.assimilation.control import Change, compare_scenarios
from epidrift.assimilation.control.quantities import reading
from epidrift.errors import InputError
from tests.assimilation.control.outlooks import GAMMA, seijr, sir, spread


def noisy(**settings):
    members = spread(1.5, 0.1, 500)
    return sir(members, population=1e6, drifts=True, simulator="diffusion", level_noise=0.03, **settings)


def rt_at_the_end(outlook, changes=(), days=84):
    *_, (x, p) = outlook.futures(days, 2000, "test").run(changes)
    return reading(outlook.system, "rt")(x, p)


def test_infections_averted_and_the_peak_match_the_final_size_theory():
    outlook = sir([2.5], population=1e6, infected=1.0)
    results = compare_scenarios(outlook, {"cut": [Change("beta", "scale", 0.7)]}, weeks=52, draws=1, show=["I"])

    def final_size(r0):
        return 1e6 * brentq(lambda z: 1 - z - np.exp(-r0 * z), 0.01, 1)

    assert results["cut"].averted["infections"][0] == pytest.approx(final_size(2.5) - final_size(1.75), rel=1e-3)
    assert results["cut"].peak_size["I"][0] == pytest.approx(1e6 * (1 - (1 + np.log(1.75)) / 1.75), rel=2e-3)
    assert results["cut"].peak_day["I"][0] > results["nothing"].peak_day["I"][0] + 30


def test_scenarios_share_their_random_numbers():
    scenarios = {"same": [Change("beta", "scale", 1.0)], "slight": [Change("beta", "scale", 0.99)]}
    results = compare_scenarios(noisy(), scenarios, draws=500)
    assert not results["same"].averted["infections"].any()
    assert (results["slight"].averted["infections"] > 0).all()


def test_a_change_holds_from_its_first_day_to_its_last():
    outlook = sir([2.0])
    change = Change("beta", "scale", 0.5, outlook.day(3), outlook.day(5))
    rt = compare_scenarios(outlook, {"break": [change]}, weeks=1, draws=1)["break"].trajectory["rt"][:, 0]
    np.testing.assert_allclose(rt, [2, 2, 1, 1, 1, 2, 2], rtol=1e-4)


def test_a_dated_transfer_moves_people_once():
    outlook = seijr([0.6])
    futures = outlook.futures(7, 1, "test", noise=False)
    row = outlook.system.dynamics.row_of("rho")
    moved = [p[row, 0] for p in futures.values([Change("rho", "add", 0.5, outlook.day(3))])]
    assert moved == [0, 0, 0.5, 0, 0, 0, 0]


def test_reverting_is_exactly_what_the_forecast_does():
    outlook = noisy(baseline="reverts")
    futures = outlook.futures(10, 500, "test")
    expected = outlook.members
    for day, (x, _) in zip(futures.days, futures.run(), strict=True):
        expected = outlook.system.advance(expected, day, futures.stream.child(day.ordinal))
        np.testing.assert_allclose(x[outlook.system.layout.counts], expected[outlook.system.layout.counts])


def test_growth_ends_by_itself_only_if_that_is_asked_for():
    outlook = sir([2.0], population=1e30, drifts=True)
    log_rt = {
        each: np.log(rt_at_the_end(replace(outlook, baseline=each))) for each in ("persists", "frozen", "reverts")
    }
    kept = 0.5 ** (1 / 21)
    sd = 0.06 * np.sqrt((1 - kept**168) / (1 - kept**2))
    error = 4 * sd / np.sqrt(2000)
    np.testing.assert_allclose(log_rt["frozen"], np.log(2))
    assert log_rt["persists"].mean() == pytest.approx(np.log(2), abs=error)
    assert log_rt["persists"].std() == pytest.approx(sd, abs=error)
    assert log_rt["reverts"].mean() == pytest.approx(np.log(2) * kept**84, abs=error)


@pytest.mark.parametrize("baseline", ["persists", "reverts"])
def test_drift_does_not_undo_an_intervention(baseline):
    outlook = noisy(baseline=baseline)
    futures = outlook.futures(56, 100, "test")
    *_, (_, untouched) = futures.run()
    *_, (_, halved) = futures.run([Change("beta", "scale", 0.5), Change("gamma", "set", 2 * GAMMA)])
    np.testing.assert_array_equal(halved[0], 0.5 * untouched[0])


@pytest.mark.parametrize("ahead", [0, 43])
def test_a_change_outside_the_horizon_is_refused(ahead):
    outlook = sir([2.0])
    with pytest.raises(InputError, match="does not begin within the horizon"):
        compare_scenarios(outlook, {"cut": [Change("beta", "scale", 0.7, outlook.day(ahead))]})


def test_too_many_draws_are_refused_before_any_is_made():
    with pytest.raises(InputError, match="too many"):
        compare_scenarios(sir([2.0]), {}, draws=10**10)
