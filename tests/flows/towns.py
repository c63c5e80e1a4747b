"""A tiny project on simulated data, for the tests of unattended running."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from epidrift.tasks.options import RunOptions

FIRST, DAYS = date(2024, 1, 1), 56
EARLIER, LAST = FIRST + timedelta(DAYS - 15), FIRST + timedelta(DAYS - 1)
LABELS = {"a": "Simulated north", "b": "Simulated south", "c": "Simulated east", "d": "Simulated west"}
# A spacing of zero makes the rate infinite, which is how a test makes one location fail.
MODEL = """
from dataclasses import replace
from epidrift import CATALOGUE, Transition

sir = CATALOGUE["sir"]
infection = Transition("infection", "S", "I", "beta * S * I / N / spacing")
model = replace(sir, transitions=(infection, *sir.transitions[1:]), inputs=("spacing",))
"""
PROJECT = """
simulated = true
feeds.main = { source = "cases.csv", date = "date", location = "code", label = "town" }
signals.cases = { column = "cases", weekday = false }
inputs.spacing.column = "spacing"
population.size = 1_000_000
model.name = "town_model:model"
parameters.gamma = 0.25
filter = { members = 50, lag = 3 }
forecast = { horizon = 14, samples = 5 }
schedule.stale_after = 4
"""


def feed(codes="abc"):
    """Poisson counts. They grow throughout, but for those of "b", which turn down three weeks before the end."""
    day, towns = np.arange(DAYS), []
    for code in codes:
        level = 40 * np.exp(0.06 * day - (code == "b") * 0.15 * (day - DAYS + 21).clip(min=0))
        cases = np.random.default_rng(ord(code)).poisson(level)
        columns = {"date": pd.date_range(FIRST, LAST), "code": code, "town": LABELS[code], "cases": cases}
        towns.append(pd.DataFrame(columns).assign(spacing=1))
    return pd.concat(towns, ignore_index=True)


def write(folder, table=None, more=""):
    """Returns the project file. Its output folder is `output_of` it."""
    folder.mkdir(parents=True, exist_ok=True)
    (feed() if table is None else table).to_csv(folder / "cases.csv", index=False)
    (folder / "town_model.py").write_text(MODEL)
    (folder / "towns.toml").write_text(PROJECT + more)
    return folder / "towns.toml"


def output_of(path):
    return path.parent / "output" / "towns"


def run(path, as_of=None, *overrides):
    from epidrift.flows.daily import daily_flow

    return daily_flow(path, as_of, RunOptions(workers=1, overrides=overrides))
