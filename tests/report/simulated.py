"""Stores of a simulated epidemic in which every number is known in closed form.

Location k reports 100 (k + 1) cases on each day of week 0, and in each later week `GROWTH[k % 3]` more a day.
Every quantile is its median times 1 + (level - 0.5) / 2, so a 90% range is the median ± 22.5%.
"""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.models.flags import ReportFlag, Trouble
from epidrift.storage import Provenance, Store
from tests.storage.builders import LEVELS

START = date(2021, 1, 4)
GROWTH, RT, CHANCE = (20, 0, -1), (1.4, 1.0, 0.8), (0.999, 0.5, 0.2)
WIDENING = 1 + (np.array(LEVELS) - 0.5) / 2
MARKUP = """</script><img src=x onerror="document.title='run'"><b>&amp; {{ 7 * 7 }} $x^$"""
HOSTILE_CODE = '"><i>&#=% /'
LABELS = {"01": "Northshire", "02": "Midshire", "03": "Île du Sud", HOSTILE_CODE: MARKUP}
PROJECT = {
    "name": "Testland",
    "simulated": True,
    "model": {"name": "sir"},
    "filter": {"method": "enkf"},
    "signals": {"cases": {"kind": "incidence"}, "beds": {"kind": "prevalence"}},
}


def day(number):
    return START + timedelta(int(number))


def provenance(kind):
    return Provenance(kind, "0.0", json.dumps(PROJECT))


def cases(days, count):
    """(days, locations)."""
    return 100.0 * (np.arange(count) + 1) + np.resize(GROWTH, count) * (np.asarray(days)[:, None] // 7).clip(max=90)


def write_places(transaction, labels):
    transaction.write_locations(pd.DataFrame({"label": labels.values(), "population": 2e5}, list(labels)))


def daily_store(output, labels, weeks=12, origins=6, every=1, failures=None, noise=0.0):
    """`labels` is by code. Forecasts were issued at the ends of the last `origins` weeks, and their medians were right.

    Locations with `failures` lack the last week's analysis and forecast. `noise` on the analysis spoils the
    closed forms, and makes it as hard to compress as a real one.
    """
    store, codes, last = Store(output), np.array(list(labels), dtype=object), 7 * weeks - 1
    working, random = ~np.isin(codes, list(failures or ())), np.random.default_rng(1)
    with store.transaction(provenance("daily")) as transaction:
        write_places(transaction, labels)
        transaction.write_observations(_reports(codes, last, every), known_on=day(last))
        for group, cube in _analysis(codes, last, every):
            for values in (each.values for each in cube.values() if noise and "quantile" in each.dims):
                values *= random.lognormal(0, noise, (*values.shape[:2], 1))
            transaction.write_series(group, cube.isel(location=working))
            if failures:
                transaction.write_series(group, cube.isel(location=~working, time=slice(-7)))
        for origin in range(last - 7 * (origins - 1), last + 1, 7):
            for group, cube in _forecasts(codes, origin, daily=origin == last):
                transaction.write_issue(group, day(origin), cube.isel(location=working) if origin == last else cube)
        transaction.write_note("project", {"name": PROJECT["name"], "simulated": True})
        transaction.write_note("failures", failures or {})
        transaction.write_note("warnings", [f"A remark on {labels[codes[-1]]}."])
    return store


def _reports(codes, last, every):
    ends = np.arange(every - 1, last + 1, every)
    daily = cases(ends, len(codes))
    keys = pd.MultiIndex.from_product([pd.to_datetime([day(end) for end in ends]), codes], names=["end", "location"])
    keys = keys.to_frame(index=False).assign(flags=0)
    counted = keys.assign(signal="cases", value=every * daily.ravel(), start=keys["end"] - pd.Timedelta(days=every - 1))
    beds = keys.assign(signal="beds", value=2 * daily.ravel(), start=keys["end"])
    counted.loc[3 * len(codes), ["value", "flags"]] = 90_000, int(ReportFlag.BACKLOG | ReportFlag.SKIPPED)
    return pd.concat([counted, beds], ignore_index=True).assign(raw=lambda table: table["value"])


def _spread(dims, coords, **medians):
    """Each keyword is (values, role)."""
    shape = [len(coords[dim]) for dim in dims]
    variables = {
        name: (
            (*dims, "quantile"),
            np.broadcast_to(values, shape).astype(np.float32)[..., None] * WIDENING.astype(np.float32),
            {"role": role, "units": "people"},
        )
        for name, (values, role) in medians.items()
    }
    return xr.Dataset(variables, {**coords, "quantile": LEVELS})


def _analysis(codes, last, every):
    days, dims = np.arange(last + 1), ("time", "location")
    coords = {"time": pd.date_range(START, day(last)), "location": codes}
    daily, rt = cases(days, len(codes)), np.resize(RT, len(codes))
    hidden = {
        "S": (2e5 - daily, "compartment"),
        "I": (5 * daily, "compartment"),
        "infections": (2 * daily, "infections"),
        "beta": (rt / 5, "parameter"),
    }
    yield "analysis", _spread(dims, coords, rt=(rt, "rt"), **hidden)
    yield "smoothed", _spread(dims, coords, rt=(rt + 0.1, "rt"), **hidden)
    reported = np.where((days[:, None] + 1) % every, np.nan, daily)
    yield "predicted", _spread(dims, coords, cases=(every * reported, "signal"), beds=(2 * reported, "signal"))
    flags = np.zeros(daily.shape, np.uint16)
    flags[[9, 10], 0] = Trouble.DIVERGED
    measures = {
        "flags": flags,
        "ess": np.full_like(daily, 100),
        "cases_innovation": np.sin(reported),
        "growth_probability": np.broadcast_to(np.resize(CHANCE, len(codes)), daily.shape),
    }
    yield "diagnostics", xr.Dataset({name: (dims, values) for name, values in measures.items()}, coords)


def _forecasts(codes, origin, daily):
    for group, step in (("forecast/weekly", 7), ("forecast/daily", 1))[: 1 + daily]:
        horizon = np.arange(1, 28 // step + 1)
        ahead, rt = cases(origin + step * horizon, len(codes)).T, np.resize(RT, len(codes))[:, None]
        medians = {"cases": (step * ahead, "signal"), "beds": (2 * ahead, "signal"), "rt": (rt, "rt")}
        yield group, _spread(("location", "horizon"), {"location": codes, "horizon": horizon}, **medians)


def score_table(codes, origins=10):
    """WIS is the horizon against the baseline's 5, and on logs a tenth of it against 1. Ranks cycle by decile."""
    levels = [pd.to_datetime([day(13 + 7 * week) for week in range(origins)]), codes, ["cases"], [1, 2, 3, 4]]
    table = pd.MultiIndex.from_product(levels, names=["origin", "location", "signal", "horizon"]).to_frame(index=False)
    week, horizon = table.groupby("origin").ngroup(), table["horizon"]
    return table.assign(
        observed=100.0 + week,
        median=100.0 + week + horizon,
        wis=1.0 * horizon,
        dispersion=0.5 * horizon,
        overprediction=0.2 * horizon,
        underprediction=0.3 * horizon,
        wis_log=horizon / 10,
        covered_50=1.0 * (week % 2),
        covered_95=1.0 * (week % 10 > 0),
        rank=2.0 + 2 * (week % 10),
        baseline_wis=5.0,
        baseline_wis_log=1.0,
    )


def write_scores(transaction, table):
    cube = table.drop(columns="signal").set_index(["origin", "location", "horizon"]).to_xarray()
    transaction.write_issues("scores", cube.rename({name: f"cases_{name}" for name in cube}))
