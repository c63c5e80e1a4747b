"""A location's strata side by side: who is being infected, and each one's forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from epidrift.models.naming import in_stratum
from epidrift.report.extracts import MEDIAN, Extract, extract
from epidrift.report.observed import SUFFIXES, ObservedSeries
from epidrift.report.page.charts import INK, VERMILION, Chart, Layer
from epidrift.report.page.parts import Block, Column, Grid, Row, Section, Table, Tabs, section
from epidrift.report.place import Place
from epidrift.report.results import Standing
from epidrift.report.sections.forecast import weekly_unit
from epidrift.report.wording import capital, estimate, ratio, share, spoken
from epidrift.storage.reading import Reader
from epidrift.storage.strata import PREFIX

_WEEKS_BEHIND = 12


@dataclass(frozen=True)
class Strata:
    """`now` and `weekly` are at the origin, with an axis for their own `labels` after that of locations."""

    labels: dict[str, list[str]] = field(default_factory=dict)
    now: Extract = field(default_factory=Extract)
    weekly: Extract = field(default_factory=Extract)
    observations: Extract = field(default_factory=Extract)


def read_strata(reader: Reader, standing: Standing, locations: Sequence[str]) -> Strata:
    analysis, weekly = (reader.read(PREFIX + group) for group in ("analysis", "forecast/weekly"))
    if analysis is None or weekly is None or standing.origin is None:
        return Strata()
    labels = {"now": analysis["stratum"].values.tolist(), "weekly": weekly["stratum"].values.tolist()}
    days = standing.origin - np.arange(7 * (_WEEKS_BEHIND + 1))
    series = [in_stratum(name, x) + end for name in standing.signals for x in labels["weekly"] for end in SUFFIXES]
    return Strata(
        labels,
        extract(analysis, locations, days[:1], ["infections", "rt"]),
        extract(weekly, locations, days[:1], list(standing.signals)),
        extract(reader.read("observations"), locations, days, series),
    )


def strata(read: Strata, place: Place) -> list[Section]:
    views = {capital(spoken(signal)): [Grid(list(_charts(read, place, signal)), 3)] for signal in place.reports}
    introduction = (
        "Strata add up to the location. One with no reports of its own gets the share that the model gives it."
    )
    return section("Strata", [*_table(read, place), Tabs(views)], introduction)


def _table(read: Strata, place: Place) -> Iterator[Block]:
    infections, rt = (read.now.of(name, place.code) for name in ("infections", "rt"))
    ahead, measure = read.weekly.of(place.standing.signal, place.code), place.standing.measure
    if infections is None or rt is None or ahead is None:
        return
    everyone = np.nansum(infections[0, :, MEDIAN]) or np.nan
    rows: list[Row] = [
        [
            label,
            share(own[MEDIAN] / everyone),
            estimate(rt[0, at], ratio),
            estimate(ahead[0, read.labels["weekly"].index(label), 0], measure.text),
        ]
        for at, (label, own) in enumerate(zip(read.labels["now"], infections[0], strict=True))
        if np.isfinite(own).all()
    ]
    columns = [
        Column("Stratum", numeric=False),
        Column("Share of new infections"),
        Column("Infected by each case", "90% range"),
        Column(measure.titled(f"{capital(spoken(place.standing.signal))} next week"), "90% range"),
    ]
    yield Table("Today", columns, rows, "A case in a stratum goes on to infect so many people, in all strata together.")


def _charts(read: Strata, place: Place, signal: str) -> Iterator[Chart]:
    if (ahead := read.weekly.of(signal, place.code)) is None:
        return
    origin, measure = read.weekly.days[-1], place.reports[signal].measure
    behind, ends = origin - 7 * np.arange(_WEEKS_BEHIND)[::-1], origin + 7 + 7 * np.arange(ahead.shape[2])
    for label, bands in zip(read.labels["weekly"], ahead[0], strict=True):
        reports = ObservedSeries.of(read.observations, in_stratum(signal, label), place.code, measure)
        layers = [
            Layer("ranges", "Forecast", ends, bands, VERMILION),
            Layer("line", "Reported", behind, reports.weekly(behind), INK),
        ]
        yield Chart(label, weekly_unit(reports), layers, counts=True)
