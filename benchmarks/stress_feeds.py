"""Feeds that put examples/flusight.toml under stress. Each is written as a folder that `--mirror` takes."""

from pathlib import Path

import pandas as pd

FEED, POPULATIONS = "target-hospital-admissions.csv", "locations.csv"
SEASON_OPENS = pd.Timestamp(2023, 9, 2)


def third_season(flusight: Path, weeks_late: int, folder: Path) -> Path:
    """Simulated: FluSight's record, no reports for a summer, and then 2023-24 again at 2.5 times the size."""
    record = pd.read_csv(flusight / FEED, dtype={"location": str}, parse_dates=["date"]).drop(columns="weekly_rate")
    season = record[record["date"] >= SEASON_OPENS]
    again = season.assign(date=season["date"] + pd.Timedelta(weeks=52 + weeks_late), value=(2.5 * season["value"]))
    pd.concat([record, again]).round({"value": 0}).to_csv(folder / FEED, index=False)
    (folder / POPULATIONS).write_bytes((flusight / POPULATIONS).read_bytes())
    return folder


def italian_deaths(italy: Path, times: int, folder: Path) -> Path:
    """Each region's COVID-19 deaths in the weeks that end on Saturdays. Simulated, unless `times` is 1."""
    record = pd.read_csv(italy / "dpc-covid19-ita-regioni.csv", parse_dates=["data"])
    record = record.assign(date=record["data"].dt.normalize(), location=record["denominazione_regione"])
    totals = record[record["date"].dt.day_name() == "Saturday"].pivot(index="date", columns="location")["deceduti"]
    weeks = (times * totals.diff().iloc[1:].clip(lower=0)).stack().rename("value").reset_index()
    weeks.assign(location_name=weeks["location"]).to_csv(folder / FEED, index=False)
    people = pd.read_csv(italy / "populations.csv")
    names = record.groupby("codice_regione")["location"].last()
    sizes = {"location": people["codice_regione"].map(names), "population": people["totale_generale"]}
    pd.DataFrame(sizes).to_csv(folder / POPULATIONS, index=False)
    return folder
