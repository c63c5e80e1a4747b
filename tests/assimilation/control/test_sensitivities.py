import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epidrift.assimilation.control import Lever
from epidrift.assimilation.control.sensitivities import NetInflow
from tests.assimilation.control.outlooks import SEIJR_RATES, SEIJR_STATE, seijr

BETA, DAYS = 0.6, 28
TRAVEL = {"inflow": 5e4, "outflow": 2e4, "theta_E": 0.01, "theta_I": 0.002, "eta_S2": 0.8, "eta_E": 0.001}
CASES = {
    "protection": (Lever("p", "set", 0, 1, free=1), 0.45, False),
    "testing": (Lever("alpha", "scale", 1, 3), 1.4, False),
    "transfer": (Lever("rho", "add", 0, 1), 0.3, False),
    "protection with travel": (Lever("p", "set", 0, 1, free=1), 0.45, True),
    "infected arrivals": (Lever("theta_E", "scale", 0, 1), 0.5, True),
}


def net_inflow_by_hand(lever, setting, travel):
    """The study's equations, written out and solved by SciPy."""
    v = {**SEIJR_RATES, "rho": 0.0, **(TRAVEL if travel else dict.fromkeys(TRAVEL, 0.0))}
    v[lever.parameter] = setting * v[lever.parameter] if lever.mode == "scale" else setting
    gamma1 = 1 / (1 / v["gamma2"] + 1 / v["alpha"])

    def change(_, x):
        s1, s2, e, i, j, _, _ = x
        force = BETA * (i + v["q"] * e + v["ell"] * j) / x.sum()
        come, go = v["inflow"], v["outflow"]
        return [
            -force * s1 + (1 - v["theta_E"] - v["theta_I"]) * come - (1 - v["eta_S2"] - v["eta_E"]) * go,
            -v["p"] * force * s2 - v["eta_S2"] * go,
            force * (s1 + v["p"] * s2) - v["k"] * e + v["theta_E"] * come - v["eta_E"] * go,
            v["k"] * e - (v["alpha"] + gamma1 + v["delta"]) * i + v["theta_I"] * come,
            v["alpha"] * i - (v["gamma2"] + v["delta"]) * j,
            gamma1 * i + v["gamma2"] * j,
            v["delta"] * (i + j),
        ]

    start = np.array(list(SEIJR_STATE.values()), float)
    start[:2] += v["rho"] * start[0] * np.array([-1, 1])
    states = solve_ivp(change, (0, DAYS), start, "DOP853", np.arange(DAYS), rtol=1e-12, atol=1e-9).y
    return np.array([change(0, x)[2] for x in states.T])


def errors(case):
    """For G and its two derivatives: the largest miss, as a share of the largest value."""
    lever, setting, travel = CASES[case]
    outlook = seijr([BETA]).with_travel(**TRAVEL) if travel else seijr([BETA])
    ours = NetInflow(outlook.futures(DAYS, 1, "test", noise=False), lever)(np.array([setting]))[..., 0]
    step = 1e-3 if lever.parameter != "theta_E" else 0.05  # its curvature is slight, and would drown in rounding
    below, middle, above = (net_inflow_by_hand(lever, setting + each, travel) for each in (-step, 0, step))
    differences = np.array([middle, (above - below) / (2 * step), (above - 2 * middle + below) / step**2])
    return np.abs(ours - differences).max(axis=1) / np.abs(differences).max(axis=1)


@pytest.mark.parametrize("case", ["transfer", "protection with travel"])
def test_sensitivities_match_finite_differences_of_another_solver(case):
    assert errors(case).max() < 2e-4


@pytest.mark.reproduce
@pytest.mark.parametrize("case", CASES)
def test_sensitivities_of_every_kind_of_lever(case, compare):
    compare(f"Sensitivities, {case}: largest relative miss", errors(case).max(), "finite differences", 0, 2e-4)
