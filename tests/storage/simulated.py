"""A small simulated store with every kind of group, under names from Italy's feed."""

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.models.flags import ReportFlag
from tests.storage.builders import DAILY, day, forecast, reports, series

LABELS = {"01": "Piemonte", "03": "Lombardia", "=1+1": '=HYPERLINK("x")\x1b[2J[bold]'}
CODES = list(LABELS)
ORIGINS = (45, 52)  # 15 and 22 April
GROWTH = [0.95, 0.05, 0.5]


def analysis(last):
    return series(CODES, 0, last, ["rt", "S"], seed=last)


def issues(last):
    cubes = {
        "forecast/daily": forecast(CODES, 14, seed=last),
        "forecast/weekly": forecast(CODES, 4, ["cases", "deaths", "rt"], seed=last),
        "forecast/samples": forecast(CODES, 14, seed=last, samples=20),
    }
    for group, cube in cubes.items():
        cube["horizon"].attrs["units"] = "week" if group.endswith("weekly") else "day"
    return cubes


def observations(last):
    """The second run revises one report to a negative one."""
    table = reports(CODES, 0, last, ["cases", "deaths"])
    if last == ORIGINS[-1]:
        table.loc[3, ["value", "raw", "flags"]] = 0, -4, ReportFlag.NEGATIVE.value
    return table


def scores(known):
    """Only the first origin's first two weeks are scored, and the baseline lacks one of them."""
    ours, baseline = np.full((2, 3, 4), np.nan)
    if known:
        ours[:, :2], baseline[:, :2] = [[1, 2], [3, 4], [5, 100]], [[6, 2], [6, 2], [6, np.nan]]
    dims = ("location", "horizon")
    variables = {"cases_wis": (dims, ours), "cases_baseline_wis": (dims, baseline)}
    return xr.Dataset(variables, {"location": CODES, "horizon": [1, 2, 3, 4]})


def fill(store):
    for last in ORIGINS:
        with store.transaction(DAILY) as tx:
            tx.write_locations(pd.DataFrame({"label": LABELS, "population": 1e6}))
            tx.write_observations(observations(last), known_on=day(last))
            tx.write_series("analysis", analysis(last))
            tx.write_series("smoothed", analysis(last) / 2)
            growth = ("time", "location"), np.tile(GROWTH, (last + 1, 1))
            tx.write_series("diagnostics", series(CODES, 0, last, [], levels=None).assign(growth_probability=growth))
            for group, cube in issues(last).items():
                tx.write_issue(group, day(last), cube)
            variables = {"beta": (("location", "draw"), [[1.0, 2.0]]), "passed": last > 50, "why": "@sum"}
            attributes = {"passed": True, "bounds": {"low": None}}
            posterior = xr.Dataset(variables, {"location": ["03"]}, attributes)
            posterior["beta"].attrs.update(fixed=False, prior=None)
            tx.write_record("refit/weekly/posterior", "fit", tx.run, posterior)
            verdicts = {"converged": ("location", [True, True, False]), "promoted": ("location", [True, False, False])}
            summary = xr.Dataset(verdicts, {"location": CODES}, {"method": "mcmc"})
            tx.write_record("refit/weekly/summary", "fit", tx.run, summary)
            tx.write_issue("scores", day(last), scores(known=last == ORIGINS[0]), revisable=True)
            tx.write_note("warnings", ["[red]feed[/red] is stale"])
    store.publish()
