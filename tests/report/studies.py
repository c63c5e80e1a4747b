"""Simulated records of refits and control problems, in the forms that those flows store."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.report.simulated import MARKUP, START, WIDENING, day
from tests.storage.builders import LEVELS

ORIGIN = day(27)


def _texts(*words):
    return np.array(words, dtype=object)


def _write(transaction, group, dim, label, variables, coords, **attributes):
    record = xr.Dataset(variables, {**coords, "quantile": LEVELS}, attributes).expand_dims(location=_texts("01"))
    transaction.write_record(group, dim, label, record)


def write_refit(transaction, name, number, gamma, sampled):
    """A sampler's fit that converged, or an optimiser's that did not. Either way `I0` is not identified."""
    blank, centre = [np.nan, np.nan], np.array([gamma, 10])
    by_parameter = {
        "best": 1.05 * centre,
        "median": centre,
        "lower": 0.9 * centre,
        "upper": 1.1 * centre,
        "standard_error": blank if sampled else 0.05 * centre,
        "rhat": [1.002, 1.01] if sampled else blank,
        "ess": [900.0, 450] if sampled else blank,
        "contraction": [0.99, 0.01],
        "identified": [True, False],
    }
    by_signal = {"reports": 28, "mse": 12.5, "r2": 0.987, "coverage_50": 0.5, "coverage_95": 0.93}
    words = {"first": str(START), "last": str(ORIGIN), "notes": MARKUP, "promotion": "Promoted." * sampled}
    summary = {
        **{key: ("parameter", values) for key, values in by_parameter.items()},
        **{key: ("signal", [value]) for key, value in by_signal.items()},
        **{key: ((), np.array(text, dtype=object)) for key, text in words.items()},
        "prior": (("parameter", "quantile"), centre[:, None] * WIDENING),
        "total_infected": ("quantile", 4000 * WIDENING),
        "converged": sampled,
        "promoted": sampled,
    }
    draws = centre[:, None, None] * np.linspace(0.9, 1.1, 480).reshape(4, -1)
    course, time = 100.0 + np.arange(28), {"time": pd.date_range(START, ORIGIN)}
    groups = {
        "summary": (summary, {"parameter": _texts("gamma", "I0"), "signal": _texts("cases")}),
        "posterior": ({"gamma": (("chain", "draw"), draws[0]), "I0": (("chain", "draw"), draws[1])}, {}),
        "fitted": (
            {
                "cases": (("time", "quantile"), course[:, None] * WIDENING, {"role": "signal"}),
                "cases_observed": ("time", course + 1, {"long_name": "cases"}),
            },
            time,
        ),
        "series": ({"rt": (("time", "quantile"), course[:, None] / 100 * WIDENING, {"units": "1"})}, time),
    }
    if not sampled:
        tables = {
            "profile_gamma/value": [0.1, 0.2, 0.3],
            "profile_gamma/log_density": [-53, -50, -54],
            "qq/theoretical": [-1, 0, 1],
            "qq/I": [-2, 0, 2],
            "trace/search_0": [-90, -50, np.nan],
        }
        groups["tables"] = ({"value": (("column", "row"), list(tables.values()))}, {"column": _texts(*tables)})
    for group, (variables, coords) in groups.items():
        method = "ensemble" if sampled else "mle"
        _write(transaction, f"refit/{name}/{group}", "fit", number, variables, coords, method=method, likelihood="ode")


def write_control(transaction, name, method):
    """Acting, which is the second scenario, halves what doing nothing gives."""
    scenarios = {"per_draw": ("baseline", MARKUP), "policy": ("nothing", "policy")}.get(method, ("nothing", MARKUP))
    coords = {"scenario": _texts(*scenarios), "horizon": np.arange(1, 15), "lever": _texts("beta")}
    variables = {"summary": ((), np.array("The answer.", dtype=object)), "lever_label": ("lever", _texts("protection"))}
    halved = np.array([1, 0.5])[:, None, None]
    if method == "per_draw":
        draws, dims = halved * np.linspace(0.6, 0.8, 201), ("scenario", "lever")
        variables |= {
            "value": ((*dims, "draw"), draws),
            "time_to_control": ((*dims, "draw"), np.full_like(draws, np.nan)),
            "controlled": (dims, np.zeros((2, 1))),
            "net_inflow": ((*dims, "horizon", "quantile"), halved[..., None] * np.ones((14, 1)) * WIDENING),
        }
    else:
        daily, dims = halved * np.array([[200], [1.6]]) * WIDENING, ("scenario", "quantity", "quantile")
        total = daily * np.array([[14], [np.nan]])
        coords["quantity"] = _texts("infections", "rt")
        variables |= {
            "trajectory": (("scenario", "quantity", "horizon", "quantile"), daily[:, :, None].repeat(14, axis=2)),
            "total": (dims, total),
            "averted": (dims, total[0] - total),
            "peak_size": (dims, daily),
            "peak_day": (dims, np.full_like(daily, 3)),
        }
    if method == "policy":
        variables |= {
            "schedule": (("lever", "week"), [[0.5, 0.75]]),
            "week_start": ("week", pd.to_datetime([day(28), day(35)])),
            "lever_free": ("lever", [1.0]),
            "limit": ("quantity", [np.nan, 1]),
            "feasible": False,
            "cost": 2.5,
            "probability": 0.71,
            "probability_required": 0.9,
            "probability_doing_nothing": 0.02,
        }
    wording = {
        "question": "What would it take?",
        "assumption": "Nothing changes.",
        "caveat": "Conditional on the model.",
    }
    _write(
        transaction, f"control/{name}", "origin", ORIGIN, variables, coords, method=method, source="daily", **wording
    )
