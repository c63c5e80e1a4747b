"""What the filter made of a location's reports: the fit, Rt, the compartments and the parameters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epidrift.report.extracts import OUTER, Extract
from epidrift.report.page.charts import BLUE, GREEN, INK, ORANGE, PURPLE, VERMILION, Chart, Layer, Rule
from epidrift.report.page.parts import Block, Column, Grid, Row, Section, Table, Tabs, section
from epidrift.report.place import Place
from epidrift.report.wording import capital, day, estimate, plural, share, spoken, unit_of
from epidrift.storage.figures import figure
from epidrift.storage.measures import NOMINAL_NOTE, is_nominal, people
from epidrift.storage.trend import provisional_words

_DAILY_FOR = 182  # days; before them, slow quantities are drawn from one day a week
_MOST_PANELS = 24
# What the catalogue's models mean by these names. A project's own model may mean something else.
_STATES = {
    "S": "Susceptible",
    "S1": "Susceptible",
    "S2": "Protected",
    "E": "Infected, not yet infectious",
    "I": "Infectious",
    "I_a": "Infectious, without symptoms",
    "I_s": "Infectious, with symptoms",
    "J": "Diagnosed and isolated",
    "R": "Recovered",
    "W": "Losing immunity",
    "D": "Dead",
}
_RATES = {"beta": "Transmission rate", "gamma": "Recovery rate"}


def reproduction(place: Place) -> list[Section]:
    histories, ahead, views, provisional = place.histories, [], {}, place.standing.provisional_days
    if (forecast := histories.daily.of("rt", place.code)) is not None:
        days = histories.daily.days[-1] + 1 + np.arange(forecast.shape[1])
        ahead = [Layer("fan", "The model's forecast", days, forecast[-1], VERMILION)]
    for cube, colour, name, caption in (
        (histories.smoothed, BLUE, "With hindsight (smoothed)", "also uses later reports. The last are least certain"),
        (histories.filtered, GREEN, "As known on the day (filtered)", "uses only reports up to that day, so it lags"),
    ):
        if (rt := cube.of("rt", place.code)) is not None:
            layers = [Layer("fan", name, cube.days, rt, colour), *ahead]
            title, unit = "Reproduction number, Rt", "infections per infected person"
            layers[:1] = _marked(layers[0], provisional if cube is histories.smoothed else 0)
            views[name] = [Chart(title, unit, layers, f"Each day's estimate {caption}.", [Rule(y=1)], history=True)]
    cube = histories.smoothed
    if "growth_rate" in cube.names("growth") and (rate := cube.of("growth_rate", place.code)) is not None:
        layers = _marked(Layer("fan", "With hindsight", cube.days, 100 * np.expm1(rate), BLUE), provisional)
        caption = (
            "At +10% a day, infections double in a week; at +5%, in two. It hardly depends on the generation time."
        )
        views["Growth rate"] = [Chart("Growth of infections", "% a day", layers, caption, [Rule(y=0)], history=True)]
    introduction = "Above 1 the epidemic grows; below 1 it shrinks. Ranges are 50% and 90%. "
    introduction += f"{place.standing.basis} {provisional_words(provisional)}"
    return section("Rt", [Tabs(views)], introduction.strip())


def fit(place: Place) -> list[Section]:
    views = {capital(spoken(signal)): [_fit(place, signal)] for signal in place.reports}
    introduction = "Each report, against what the model expected just before it saw it. Ranges are 50% and 90%."
    return section("Fit", [Tabs(views)], introduction if place.histories.predicted.values else "")


def compartments(place: Place) -> list[Section]:
    cube = place.histories.smoothed
    nominal = any(is_nominal(each.get("units", "")) for each in cube.attributes.values())
    unit = f"{people(nominal)} a day" if nominal else "a day, reported or not"
    charts = [
        Chart("New infections", unit, [layer], history=True, counts=True)
        for _, layer in _slow(cube, "infections", place.code, BLUE)
    ]
    states, layers = _STATES if place.catalogued else {}, dict(_slow(cube, "compartment", place.code, BLUE))
    for name in dict.fromkeys([*filter(layers.__contains__, states), *layers]):
        title, layer = f"{states[name]} ({name})" if name in states else f"Compartment {name}", layers[name]
        # Susceptibles, drawn from zero, would be a flat line.
        from_zero = bool(np.nanmin(layer.y) < 0.5 * np.nanmax(layer.y))
        charts.append(Chart(title, people(nominal), [layer], history=True, counts=True, from_zero=from_zero))
    introduction = f"How many {people(nominal)} the model puts in each state, with hindsight: medians and 90% ranges."
    introduction += f" {NOMINAL_NOTE}" * nominal
    return section("Compartments", _panels(charts), introduction)


def parameters(place: Place) -> list[Section]:
    cube = place.histories.smoothed
    charts = [
        Chart(*_parameter(name, cube.attributes[name].get("units", ""), place), [layer], history=True)
        for name, layer in _slow(cube, "parameter", place.code, PURPLE)
    ]
    introduction = "The parameters that the filter estimates, with hindsight: medians and 90% ranges."
    return section("Parameters", _panels(charts), introduction)


def _marked(layer: Layer, provisional: int) -> list[Layer]:
    """With the newest days in a colour of their own. The two parts share a day, so that they join."""
    cut = max(len(layer.x) - provisional, 1)
    if cut >= len(layer.x):
        return [layer]
    newest = Layer("fan", "Mostly not reported yet", layer.x[cut - 1 :], layer.y[cut - 1 :], ORANGE)
    return [replace(layer, x=layer.x[:cut], y=layer.y[:cut]), newest]


def _fit(place: Place, signal: str) -> Chart:
    reports, cube = place.reports[signal], place.histories.predicted
    values, used = reports.values * reports.scale, reports.used
    layers, remarks = [], []
    if (predicted := cube.of(signal, place.code)) is not None:
        rows = np.searchsorted(cube.days, reports.days).clip(max=len(cube.days) - 1)
        seen = (cube.days[rows] == reports.days) & np.isfinite(predicted[rows, 0])
        band, truth = predicted[rows[seen]], reports.values[seen]
        layers.append(Layer("fan", "Expected", reports.days[seen], band * reports.scale[seen, None]))
        if len(held := ((band[:, 0] <= truth) & (truth <= band[:, -1]))[~reports.undetected[seen]]):
            remarks.append(f"The 90% range held {share(held.mean())} of {plural(len(held), 'report')}.")
    # One backlog would flatten the rest of the chart.
    top = max(np.fmax.reduce(each, axis=None, initial=0) for each in (values[used], *(each.y for each in layers)))
    aside = values[~used].clip(0, top or None)
    layers.append(Layer("points", "Reported", reports.days[used], values[used], INK))
    layers.append(Layer("crosses", "Set aside", reports.days[~used], aside, ORANGE, values[~used]))
    if (aside != values[~used]).any():
        remarks.append("A cross at the edge stands for a value beyond it.")
    if (reports.scale != 1).any():
        remarks.append(f"Reports that cover other periods are scaled to {plural(reports.period, 'day')}.")
    if bounds := int(reports.undetected.sum()):
        remarks.append(f"Below a limit, drawn at half of it, and not counted here: {plural(bounds, 'report')}.")
    return Chart(f"Reported {spoken(signal)}", reports.unit, layers, " ".join(remarks), history=True, counts=True)


def _slow(cube: Extract, role: str, location: str, colour: str) -> Iterator[tuple[str, Layer]]:
    age = np.arange(len(cube.days))[::-1]
    kept = (age < _DAILY_FOR) | (age % 7 == 0)
    for name in cube.names(role):
        if (values := cube.of(name, location)) is not None:
            yield name, Layer("fan", "Estimate", cube.days[kept], values[kept, OUTER], colour)


def _panels(charts: list[Chart]) -> Iterator[Block]:
    """Beyond a screenful or two, the rest are only listed."""
    yield Grid(charts[:_MOST_PANELS], 2 if len(charts) in (2, 4) else 3)
    rows: list[Row] = []
    for chart in charts[_MOST_PANELS:]:
        (layer,) = chart.layers
        last = np.flatnonzero(np.isfinite(layer.y[:, 0]))[-1:]
        rows += [[chart.title, day(layer.x[at]), estimate(layer.y[at], figure)] for at in last]
    yield Table("The others", [Column("Name", numeric=False), Column("Date"), Column("Estimate", "90% range")], rows)


def _parameter(name: str, units: str, place: Place) -> tuple[str, str]:
    """Its title and unit."""
    if (signal := name.removesuffix("_ascertainment")) != name and signal in place.reports:
        if place.reports[signal].measure.unit.additive:
            return f"Share reported as {spoken(signal)}", "ascertainment, 0 to 1"
        return f"Scale of {spoken(signal)}", "ascertainment: only its changes mean anything"
    for ending, title in {"_delay": "Mean delay of", "_background": "Background of", "_stay": "Mean stay in"}.items():
        if (signal := name.removesuffix(ending)) != name and signal in place.reports:
            return f"{title} {spoken(signal)}", unit_of(units)
    if name == "imported_share":
        return "Infections caught from other locations", "share, 0 to 1"
    if place.catalogued and name in _RATES:
        return f"{_RATES[name]} ({name})", "per day"
    return name, unit_of(units)
