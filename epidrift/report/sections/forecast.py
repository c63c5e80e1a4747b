"""A location's newest forecast, and its earlier ones against what happened."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from epidrift.report import scope
from epidrift.report.extracts import Extract
from epidrift.report.observed import ObservedSeries
from epidrift.report.page.charts import BLUE, INK, VERMILION, Chart, Layer, Rule
from epidrift.report.page.parts import Block, Column, Grid, Section, Table, Tabs, section
from epidrift.report.place import Place
from epidrift.report.sections.members import discord, forecasters
from epidrift.report.wording import capital, day, estimate, plural, spoken

_WEEKS_BEHIND, _WEEKS_BEHIND_MONTHS = 8, 52
_MOST_HORIZONS = 8
_MOST_AT_A_GLANCE = 6
_FILLING = "The newest reports are still being revised. The nowcast is what they are expected to come to."
_MONTHLY = "Reports are monthly, so no report will confirm a single week, and these forecasts are not scored."


def forecast(place: Place) -> list[Section]:
    views = {capital(spoken(signal)): list(_forecast(place, signal)) for signal in place.reports}
    introduction = (
        "What is expected to be reported. The line is the median; the outcome should lie in the darker range "
        "half of the time, and in the lighter range nine times in ten."
    )
    return section("Forecast", [*discord(place), Tabs(views)], introduction)


def outlook(places: Sequence[Place]) -> list[Section]:
    """The main signal's forecast at the few locations where Rt is highest."""
    if not places or not (now := places[0].standing).signal:
        return []
    rt = now.places["rt"].fillna(0)
    charts = (
        replace(
            chart,
            title=now.places.at[place.code, "label"],
            unit=now.measure.titled(chart.title[0].lower() + chart.title[1:]),
            caption="",
        )
        for place in sorted(places, key=lambda place: (place.code not in now.totals[:1], -rt[place.code]))
        for chart in islice(_charts(place, now.signal), 1)
    )
    first = list(islice(charts, _MOST_AT_A_GLANCE))
    where = (
        f"{'In all, and where' if now.totals else 'Where'} Rt is highest: recent"
        if len(first) < len(places)
        else "Recent"
    )
    introduction = f"{where} reports, and the forecast's median with its 50% and 90% ranges."
    return section("Outlook", [Grid(first, 2 if len(first) in (2, 4) else 3)], introduction)


def past_forecasts(place: Place) -> list[Section]:
    views = {capital(spoken(signal)): list(_past(place, signal)) for signal in place.reports}
    introduction = "Forecasts as they were issued, against the reports as they stand today."
    return section("Past forecasts", [Tabs(views)], introduction)


def weekly_unit(reports: ObservedSeries) -> str:
    endings = {"sum": " a week", "mean": ", the week's mean", "last": ", on the week's last day"}
    return reports.measure.unit.label + endings[reports.measure.weekly]


def _forecast(place: Place, signal: str) -> Iterator[Block]:
    yield Grid(list(_charts(place, signal)))
    if (weekly := _newest(place.histories.weekly, signal, place.code, 7)) is not None:
        measure = place.reports[signal].measure
        cell = partial(estimate, style=measure.text)
        rows = [
            [day(end), cell(band).text, cell(band[1:-1]).detail, cell(band).detail]
            for end, band in zip(*weekly, strict=True)
            if np.isfinite(band).all()
        ]
        columns = [Column("Week ending", numeric=False), Column("Median"), Column("50% range"), Column("90% range")]
        yield Table(measure.titled(f"Forecast of weekly {spoken(signal)}"), columns, rows)
    yield from forecasters(place, signal)


def _newest(cube: Extract, signal: str, location: str, step: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The days that the forecast from the last origin is for, and its quantiles."""
    if (issued := cube.of(signal, location)) is None or np.isnan(issued[-1]).all():
        return None
    return cube.days[-1] + step * np.arange(1, issued.shape[1] + 1), issued[-1]


def _charts(place: Place, signal: str) -> Iterator[Chart]:
    """Daily, unless reports are weekly; then weekly."""
    reports, name = place.reports[signal], spoken(signal)
    daily = _newest(place.histories.daily, signal, place.code, 1)
    weekly = _newest(place.histories.weekly, signal, place.code, 7)
    own = (risk for risk in place.standing.risks if (risk.location, risk.signal) == (place.code, signal))
    limits = [Rule("Threshold", y=risk.threshold) for risk in own if risk.chance >= 0.01]
    if daily is not None and (reports.daily or weekly is None):
        origin = place.histories.daily.days[-1]
        recent = (reports.days > origin - 7 * _WEEKS_BEHIND) & reports.used
        reported = Layer("points", "Reported", reports.days[recent], reports.over(1)[recent], INK)
        nowcast = _nowcast(place.histories.nowcast, signal, place.code, 1, reports)
        layers, unit = [Layer("fan", "Forecast", *daily, VERMILION), *nowcast, reported], reports.measure.axis("a day")
        yield Chart(f"Daily {name}", unit, layers, _FILLING * len(nowcast), [Rule(x=origin), *limits], counts=True)
    if weekly is not None:
        weeks = _WEEKS_BEHIND_MONTHS if reports.measure.monthly else _WEEKS_BEHIND
        behind = place.histories.weekly.days[-1] - 7 * np.arange(weeks + 1)[::-1]
        nowcast = _nowcast(place.histories.weekly_nowcast, signal, place.code, 7, reports)
        layers = [Layer("ranges", "Forecast", *weekly, VERMILION), *nowcast, _reported_weeks(reports, behind)]
        caption = _MONTHLY * reports.measure.monthly + _FILLING * len(nowcast)
        yield Chart(
            f"Weekly {name}",
            weekly_unit(reports),
            layers,
            caption,
            [] if reports.daily and reports.measure.summed else limits,
            counts=True,
        )


def _nowcast(cube: Extract, signal: str, location: str, step: int, reports: ObservedSeries) -> list[Layer]:
    """For the days or weeks that may still change. Among days, a report of several is drawn as its mean."""
    if (issued := cube.of(signal, location)) is None:
        return []
    days, bands = cube.days[-1] - step * np.arange(issued.shape[1])[::-1], issued[-1]
    unsettled = bands[:, -1] > 1.01 * bands[:, 0]
    if step == 1 and reports.measure.summed:
        bands = bands / reports.lengths.take(np.searchsorted(reports.days, days), mode="clip")[:, None]
    return [Layer("ranges", "Nowcast", days[unsettled], bands[unsettled], BLUE)] if unsettled.any() else []


def _reported_weeks(reports: ObservedSeries, ends: np.ndarray) -> Layer:
    """Reports of months, or of weeks that end on other days, are each drawn as an average week."""
    if not (layer := Layer("line", "Reported", ends, reports.weekly(ends), INK)).empty:
        return layer
    shown = (ends[0] <= reports.days) & (reports.middles <= ends[-1])
    name = "Reported, as an average week" if reports.measure.monthly and reports.measure.summed else "Reported"
    return Layer("line", name, reports.middles[shown], reports.over(7)[shown], INK)


def _past(place: Place, signal: str) -> Iterator[Block]:
    cube, reports = place.histories.weekly, place.reports[signal]
    if (issued := cube.of(signal, place.code)) is None:
        return
    ends = cube.days[:, None] + 7 + 7 * np.arange(issued.shape[1])
    judged = np.isfinite(issued[:, 0]).all(axis=-1) & (ends[:, 0] <= cube.days[-1])
    if not judged.any():
        return
    origins, issued, ends = cube.days[judged], issued[judged], ends[judged]
    weeks = np.arange(origins[-1] + 7 * ends.shape[1], origins[0] - 29, -7)[::-1]
    title, unit = f"Weekly {spoken(signal)}", weekly_unit(reports)
    happened = _reported_weeks(reports, weeks)
    fans = _fans(origins, issued, reports)
    views = {"Whole forecasts": [Chart(f"{title}, as forecast", unit, [fans, happened], counts=True)]}
    for week in range(min(ends.shape[1], _MOST_HORIZONS)):
        ahead, truth, band = f"{plural(week + 1, 'week')} ahead", reports.weekly(ends[:, week]), issued[:, week]
        if known := np.isfinite(truth + band[:, 0]).sum():
            within = ((band[:, 0] <= truth) & (truth <= band[:, -1])).sum()
            layers = [
                Layer("ranges", "Forecast", ends[:, week], band, VERMILION),
                Layer("points", "Reported", ends[:, week], truth, INK),
            ]
            caption = f"The 90% range held the outcome in {within} of {plural(known, 'forecast')}."
            views[ahead] = [Chart(f"{title}, {ahead}", unit, layers, caption, counts=True)]
    yield Tabs(views)


def _fans(origins: np.ndarray, issued: np.ndarray, reports: ObservedSeries) -> Layer:
    """Those that do not overlap, each opening from the week that ends on its origin."""
    _, weeks, levels = issued.shape
    kept = scope.spaced(origins, 7 * weeks)
    start = np.broadcast_to(reports.weekly(origins[kept])[:, None, None], (len(kept), 1, levels))
    bands = np.concatenate([start, issued[kept], np.full_like(start, np.nan)], axis=1)
    days = origins[kept, None] + 7 * np.minimum(np.arange(weeks + 2), weeks)
    return Layer("fan", "Forecast", days.ravel(), bands.reshape(-1, levels), VERMILION)
