"""The quirks that the publishers' own files are known to have."""

from epidrift.models.flags import ReportFlag
from tests.feeds.builders import read

ITALY = {"source": "italy/dpc-covid19-ita-regioni.csv", "date": "data", "location": "denominazione_regione"}
JHU = {"source": "jhu/time_series_covid19_confirmed_global.csv", "layout": "wide", "location": "Country/Region"}


def marked(table, flag):
    return {(r.location, str(r.end.date())): r.value for r in table[(table["flags"] & flag.value) > 0].itertuples()}


def test_italy(data):
    cases = read(data, column="nuovi_positivi", **ITALY).table
    assert len(cases) == 21 * 493
    assert marked(cases, ReportFlag.SKIPPED) == marked(cases, ReportFlag.NEGATIVE)
    assert len(marked(cases, ReportFlag.NEGATIVE)) == 13

    deaths = read(data, column="deceduti", kind="cumulative", **ITALY).table
    assert marked(deaths, ReportFlag.BACKLOG) == {("Emilia-Romagna", "2020-08-15"): 155, ("Sicilia", "2021-04-09"): 258}
    totals = read(data, column="totale_casi", kind="cumulative", **ITALY).table
    assert marked(totals, ReportFlag.BACKLOG)["P.A. Bolzano", "2021-03-22"] == 10_696


def test_no_weekend_zero_of_2022_reaches_the_filter(data):
    table = read(data, kind="cumulative", **JHU).table
    assert ("United Kingdom", "2022-01-31") in marked(table, ReportFlag.BACKLOG)
    used = table[(table["end"].dt.year == 2022) & ((table["flags"] & ReportFlag.SKIPPED.value) == 0)]
    assert (used["value"] > 0).all()
    days = ((used["end"] - used["start"]).dt.days + 1).groupby(used["location"]).sum()
    assert len(days) == 12 and days.min() > 300
