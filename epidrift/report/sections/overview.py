"""Where things stand: the table of all locations, and each location's headline."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from epidrift.report import scope
from epidrift.report.page.parts import Block, Cell, Column, Section, Table, Text, Tiles, Tone, section
from epidrift.report.results import RECENT, Standing
from epidrift.report.wording import capital, chance, day, estimate, plural, ratio, spoken
from epidrift.storage.figures import MISSING, count
from epidrift.storage.trend import TREND_WORDS, doubling_words, growth_words

_TONES: tuple[Tone, ...] = ("up", "leaning-up", "flat", "leaning-down", "down")
TRENDS = tuple((*trend, tone) for trend, tone in zip(TREND_WORDS, _TONES, strict=True))
_NAMED = 5


def first_page(standing: Standing, paged: Collection[str]) -> list[Section]:
    places = standing.places
    if standing.origin is None:
        rows = [[Cell(places.at[code, "label"], link=code)] for code in paged]
        listing = Table("Locations", [Column("Location", numeric=False)], rows, "Choose one to see its results.")
        return section("Overview", [listing])
    places = places.drop(list(standing.totals))
    current = places[(places["day"] >= standing.origin) & places["growth_probability"].notna()]
    return section("Overview", [*_tally(current, len(places)), *_absences(standing), _table(standing, paged)])


def headline(standing: Standing, location: str, title: str = "Summary") -> list[Section]:
    (row,) = standing.places.loc[[location]].itertuples()
    return section(title, _headline(standing, location, row))


def _headline(standing: Standing, location: str, row: Any) -> Iterator[Block]:
    if location in standing.failures:
        yield Text(f"The last run failed here: {standing.failures[location]}", "warning")
    if pd.isna(row.day):
        return
    if row.day < standing.origin:
        yield Text(f"These estimates are out of date: they end on {day(row.day)}.", "warning")
    elif (since := standing.silent_since(location)) is not None:
        yield Text(
            f"There is no report of {spoken(standing.signal)} here for {day(since)} or later. "
            "The estimates since then are the model's projection.",
            "warning",
        )
    rt, trend = _rt(row), _trend(row.growth_probability)
    figures = {
        "Trend": Cell(trend.text, f"{chance(row.growth_probability)} chance of growth", tone=trend.tone),
        "Reproduction number, Rt": Cell(rt.text, f"90% range {rt.detail}"),
    }
    if math.isfinite(row.growth_rate):
        rates = row.growth_rate_low, row.growth_rate, row.growth_rate_high
        growth, (time, spread) = estimate(rates, growth_words), doubling_words(*rates)
        doubling = capital(time) + f" ({spread})" * bool(spread)
        figures["Growth a day"] = Cell(growth.text, f"90% range {growth.detail}. {doubling}.")
    *_, before, last = standing.recent_values(location)
    if math.isfinite(last):
        full = standing.expected_in_full(location)
        detail = _change(standing, before, last) if full is None else _so_far(standing, full)
        figures[_last_title(standing)] = Cell(standing.measure.text(last), detail)
    if math.isfinite(row.next_week):
        ahead = _next_week(standing, row)
        figures[_next_title(standing)] = Cell(ahead.text, f"90% range {ahead.detail}")
    yield Tiles(figures)


def _tally(current: pd.DataFrame, total: int) -> Iterator[Block]:
    if current.empty:
        return
    probability = current["growth_probability"]
    growing, falling = current[probability >= TRENDS[1][0]], current[probability < TRENDS[2][0]]
    sentence = f"The epidemic is growing or likely growing in {len(growing):,} of {plural(total, 'location')}"
    if len(growing):
        fastest = ", ".join(growing.nlargest(_NAMED, "rt")["label"])
        sentence += f": {fastest}" if len(growing) <= _NAMED else f". Rt is highest in {fastest}"
    yield Text(sentence + ".", "lead")
    unclear = len(current) - len(growing) - len(falling)
    yield Tiles(
        {
            "Growing or likely growing": Cell(f"{len(growing):,}", "chance of growth 75% or more"),
            "Unclear": Cell(f"{unclear:,}", "chance of growth 25% to 75%"),
            "Falling or likely falling": Cell(f"{len(falling):,}", "chance of growth under 25%"),
            "Rt in the middle location": Cell(
                ratio(current["rt"].median()),
                f"lowest {ratio(current['rt'].min())}, highest {ratio(current['rt'].max())}",
            ),
        }
    )


def _absences(standing: Standing) -> Iterator[Block]:
    labels = standing.places["label"]
    for location, cause in list(standing.failures.items())[:_NAMED]:
        yield Text(f"The last run failed for {labels.get(location, location)}: {cause}", "warning")
    if (more := len(standing.failures) - _NAMED) > 0:
        yield Text(f"It failed for {plural(more, 'more location')}, marked in the table.", "warning")


def _table(standing: Standing, paged: Collection[str]) -> Table:
    places = standing.places
    listed = places.loc[list(dict.fromkeys([*paged, *scope.foremost(places, scope.MOST_ROWS)]))]
    rank = sum(listed["growth_probability"] >= least for least, _, _ in TRENDS) * (listed["day"] >= standing.origin)
    rank += 2 * len(TRENDS) * listed.index.isin(standing.totals)
    per_head = standing.measure.unit.whole and bool((places["population"] > 0).any())
    rows = []
    for row in listed.assign(rank=rank).sort_values(["rank", "rt"], ascending=False).itertuples():
        location, stale = str(row.Index), row.day < standing.origin
        recent = standing.recent_values(location)
        rate = 1e5 * recent[-1] / row.population if row.population > 0 else math.nan
        remarks = ["total"] * (location in standing.totals)
        remarks += ["failed"] * (location in standing.failures) + ([f"to {day(row.day)}"] if stale else [])
        remarks += ["no recent report"] * (not stale and standing.silent_since(location) is not None)
        remarks += [f"last {standing.period} incomplete"] * (standing.expected_in_full(location) is not None)
        rows.append(
            [
                Cell(row.label, ", ".join(remarks), link=location),
                _trend(row.growth_probability),
                _rt(row),
                Cell(chance(row.growth_probability), order=row.growth_probability),
                Cell("", spark=recent if np.isfinite(recent).any() else None),
                Cell(standing.measure.text(recent[-1]), order=recent[-1]),
                *[Cell(count(rate), order=rate)] * per_head,
                _next_week(standing, row),
            ]
        )
    columns = [
        Column("Location", numeric=False),
        Column("Trend", numeric=False),
        Column("Rt", "90% range"),
        Column("Chance of growth", minor=True),
        Column(f"Last {RECENT} {standing.period}s", spoken(standing.signal), numeric=False, minor=True),
        Column(_last_title(standing), "reported", minor=True),
        *[Column("Per 100,000", "people", minor=True)] * per_head,
        Column(_next_title(standing), "forecast, 90% range"),
    ]
    caption = (
        "Rt is the number of people that one infected person goes on to infect: above 1, the epidemic grows. "
        f"Figures are medians. Choose a location for its forecast and history. {standing.basis}"
    )
    return Table("Locations", columns, rows, caption)


def _last_title(standing: Standing) -> str:
    now = standing.measure.prevalence and not standing.measure.monthly
    return _titled(standing, "now" if now else f"last {standing.period}")


def _next_title(standing: Standing) -> str:
    return _titled(standing, "in a week" if standing.measure.prevalence else "next week")


def _titled(standing: Standing, when: str) -> str:
    return standing.measure.titled(capital(f"{spoken(standing.signal)} {when}".strip()))


def _so_far(standing: Standing, full: np.ndarray) -> str:
    if np.isnan(full).any():
        return "so far: some reports look incomplete"
    expected = estimate(full, standing.measure.text)
    return f"so far; expected to come to {expected.text} ({expected.detail})"


def _change(standing: Standing, before: float, last: float) -> str:
    """A share's is not given in percent, which could be taken for percentage points."""
    if standing.measure.unit.is_share and math.isfinite(before):
        return f"{standing.measure.text(before)} the {standing.period} before"
    return f"{last / before - 1:+.0%} on the {standing.period} before" if before > 0 else "reported"


def _trend(probability: float) -> Cell:
    words = (Cell(word, order=probability, tone=tone) for least, word, tone in TRENDS if probability >= least)
    return next(words, Cell(MISSING))


def _rt(row: Any) -> Cell:
    return estimate((row.rt_low, row.rt, row.rt_high), ratio)


def _next_week(standing: Standing, row: Any) -> Cell:
    return estimate((row.next_week_low, row.next_week, row.next_week_high), standing.measure.text)
