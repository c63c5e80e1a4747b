"""Beds: arrivals after a delay, who each leave with the same chance every day."""

from datetime import date

import numpy as np
import pytest

from epidrift import CATALOGUE, Dynamics, Evidence, Fixed, InputError, Problem, Signal, Stream, System, fit, simulate
from epidrift.assimilation.fitting.target import likelihood_of

FIRST, SHARES = date(2024, 1, 1), (0.2, 0.5, 0.3)
BEDS = Signal("beds", ("infection",), "prevalence", Fixed(0.02), SHARES, stay=Fixed(9.0))
SYSTEM = System(Dynamics(CATALOGUE["sir"].with_parameters(beta=0.35, I0=50.0), "ode"), (BEDS,), 1e6)


def test_occupancy_is_the_arrivals_convolved_with_the_chance_of_still_being_there():
    twin = simulate(SYSTEM, FIRST, 150, Stream(1))
    kernel = 0.02 * np.convolve(SHARES, (1 - 1 / 9) ** np.arange(150))
    # By day 80, next to nothing is left of those who came before the first day.
    np.testing.assert_allclose(
        twin.truth_of("beds")[80:], np.convolve(twin.truth_of("infections"), kernel)[80:150], rtol=1e-5
    )


def test_a_fit_sees_the_same_beds_and_finds_the_stay():
    twin = simulate(SYSTEM, FIRST, 150, Stream(1))
    problem = Problem(
        SYSTEM.amended({}), Evidence.from_array(FIRST, twin.reports), free=["beds_stay"], start={"beds_stay": 3.0}
    )
    likelihood = likelihood_of(problem)
    np.testing.assert_allclose(
        likelihood.expected(likelihood.daily(np.array([[9.0]])))[:, 0, 0], twin.truth_of("beds"), rtol=1e-6
    )
    found = fit(problem, "mle").fit
    assert found.best["beds_stay"] == pytest.approx(9, abs=4 * found.standard_errors["beds_stay"])
    assert found.standard_errors["beds_stay"] < 0.3


@pytest.mark.parametrize(("kind", "stay"), [("incidence", 5.0), ("prevalence", 0.5)])
def test_a_stay_that_cannot_be_is_refused(kind, stay):
    with pytest.raises(InputError, match=r"signals\.beds\.stay"):
        Signal("beds", ("infection",), kind, stay=Fixed(stay))
