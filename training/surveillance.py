"""The real series on which the trees are trained, each with its publisher."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.assimilation.forecast.forecasters.history import History

_CDC, _ECDC, _RKI = "US CDC", "ECDC", "Robert Koch Institute"
_ITALY, _JHU = "Dipartimento della Protezione Civile", "Johns Hopkins University CSSE"


@dataclass(frozen=True)
class Source:
    """`tables` are weekly, by signal, with a column for each location."""

    name: str
    publisher: str
    tables: dict[str, pd.DataFrame]
    unit: str = "count"
    populations: pd.Series | None = None

    def histories(self, before: date) -> list[History]:
        """One for each signal, of the weeks that ended `before` that day. Each has the others beside it."""
        alone, weeks = {}, next(iter(self.tables.values())).asfreq("7D").index
        for name, table in self.tables.items():
            table = table.reindex(weeks[weeks < pd.Timestamp(before)])
            if len(table) > 8:
                people = (pd.Series() if self.populations is None else self.populations).reindex(table.columns)
                values = table.where(table >= 0).to_numpy(float)
                alone[name] = History(
                    table.index[-1].date(), values, list(table), people.to_numpy(float), self.unit, name
                )
        return [
            replace(each, others={name: other for name, other in alone.items() if other is not each})
            for each in alone.values()
        ]


def sources(data: Path) -> Iterator[Source]:
    """From a folder laid out as the tests' data are."""
    ili = pd.read_csv(data / "history/ilinet-states.csv.gz", parse_dates=["week_start"])
    ili = ili[ili["total_patients"] > 0].assign(date=lambda rows: rows["week_start"] + pd.Timedelta(6, "D"))
    yield Source(
        "ILINet: influenza-like illness, percent of visits",
        _CDC,
        {"ili": _wide(ili, "region", "unweighted_ili")},
        "percent",
    )

    flu = pd.read_csv(data / "germany/influenza.csv", parse_dates=["date"])
    people = pd.read_csv(data / "germany/population_sizes.csv").set_index(["location", "age_group"])["population"]
    states, ages = flu[flu["location"] != "DE"], flu[flu["age_group"] != "00+"]
    yield Source(
        "Germany: influenza cases by state", _RKI, {"cases": _wide(states)}, populations=people.xs("00+", level=1)
    )
    yield Source("Germany: influenza cases by age", _RKI, {"cases": _wide(ages, "age_group")})

    for record, name, publisher, unit in (
        ("flusight-2024-25", "FluSight: influenza admissions", _CDC, "count"),
        ("covid-2025-spring", "COVID-19 Forecast Hub: admissions", _CDC, "count"),
        ("respicast-2024-25", "RespiCast: influenza-like illness per 100,000", _ECDC, "per_100k"),
        ("sari-nowcast-2024-25", "Germany: admissions with severe respiratory infection", _RKI, "count"),
        ("europe-2021", "European COVID-19 Forecast Hub: cases", f"{_ECDC}, from {_JHU}", "count"),
    ):
        folder = data / "hubs" / record
        table = _wide(pd.read_csv(folder / "truth.csv", dtype={"location": str}, parse_dates=["date"]))
        table = _weeks(table) if table.index[1] - table.index[0] == pd.Timedelta(1, "D") else table
        known = (folder / "locations.csv").exists()
        sizes = pd.read_csv(folder / "locations.csv", dtype={"location": str}, index_col="location") if known else None
        yield Source(name, publisher, {"value": table}, unit, None if sizes is None else sizes["population"])

    italy = _italian(data / "italy/dpc-covid19-ita-regioni.csv")
    regions = {
        "cases": _weeks(_wide(italy, "codice_regione", "totale_casi").diff()),
        "deaths": _weeks(_wide(italy, "codice_regione", "deceduti").diff()),
        "wards": _wide(italy, "codice_regione", "ricoverati_con_sintomi").asfreq("W-SAT"),
        "intensive_care": _wide(italy, "codice_regione", "terapia_intensiva").asfreq("W-SAT"),
    }
    people = pd.read_csv(data / "italy/populations.csv", index_col="codice_regione").iloc[:, -1]
    yield Source("Italy: COVID-19 cases, deaths and beds by region", _ITALY, regions, populations=people)

    countries = {}
    for name in ("confirmed", "deaths"):
        rows = pd.read_csv(data / f"jhu/time_series_covid19_{name}_global.csv")
        totals = rows.iloc[:, 4:].groupby(rows["Country/Region"]).sum().T
        countries[name] = _weeks(totals.set_axis(pd.to_datetime(totals.index, format="%m/%d/%y")).diff())
    yield Source("Twelve countries: COVID-19 cases and deaths", _JHU, countries)


def _wide(rows: pd.DataFrame, location: str = "location", value: str = "value") -> pd.DataFrame:
    return rows.pivot(index="date", columns=location, values=value)


def _weeks(daily: pd.DataFrame) -> pd.DataFrame:
    return daily.resample("W-SAT").sum(min_count=7).replace(np.inf, np.nan)


def _italian(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path)
    return rows.assign(date=pd.to_datetime(rows["data"].str[:10]))
