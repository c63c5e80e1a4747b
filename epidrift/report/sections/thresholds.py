"""The chance that each signal passes its thresholds, and its peak."""

from collections.abc import Sequence

import numpy as np

from epidrift.report.page.charts import CYCLE, Chart, Layer
from epidrift.report.page.parts import Cell, Column, Row, Section, Table, Text, section
from epidrift.report.results import Standing
from epidrift.report.wording import capital, chance, day, estimate, risk_sentence, spoken
from epidrift.storage.figures import MISSING
from epidrift.storage.thresholds import Risk

_MOST_ROWS, _WORTH_A_ROW = 200, 0.01


def thresholds(standing: Standing) -> list[Section]:
    """Of all locations, for the first page."""
    if not standing.risks:
        return []
    first, open_ = standing.risks[0], [each for each in standing.risks if each.chance >= _WORTH_A_ROW]
    if not open_:
        return section("Thresholds", [Text(f"None has a 1% chance of being passed by {day(first.last_day)}.", "lead")])
    left_out = len(standing.risks) - len(open_[:_MOST_ROWS])
    table = _table(standing, open_[:_MOST_ROWS], f" The {left_out:,} least likely are not listed." * bool(left_out))
    return section(
        "Thresholds", [Text(risk_sentence(first, standing.places.at[first.location, "label"]), "lead"), table]
    )


def thresholds_at(standing: Standing, location: str) -> list[Section]:
    if not (own := [each for each in standing.risks if each.location == location]):
        return []
    lines = [
        Layer(
            "line",
            _level(each),
            np.datetime64(each.origin) + 1 + np.arange(len(each.chances)),
            100 * each.chances,
            colour,
        )
        for each, colour in zip(own, CYCLE, strict=False)
    ]
    lead = Text(risk_sentence(own[0], standing.places.at[location, "label"]), "lead")
    return section(
        "Thresholds", [lead, Chart("Chance of having passed it by each day", "%", lines), _table(standing, own)]
    )


def _table(standing: Standing, risks: Sequence[Risk], more: str = "") -> Table:
    rows: list[Row] = [
        [
            Cell(standing.places.at[risk.location, "label"], link=risk.location),
            _level(risk),
            Cell(chance(risk.chance), order=risk.chance),
            day(likely) if (likely := risk.first_day_at(0.5)) else MISSING,
            estimate(risk.peak, risk.measure.text),
            Cell(day(risk.peak_days[1]), "or later" * (risk.at_end >= 0.5)),
        ]
        for risk in risks
    ]
    columns = [
        Column("Location", numeric=False),
        Column("Threshold", numeric=False),
        Column("Chance", f"by {day(risks[0].last_day)}"),
        Column("Likelier than not by", minor=True),
        Column("Highest", "90% range"),
        Column("Highest about", minor=True),
    ]
    return Table("Chances and peaks", columns, rows, "Only the days of the forecast count, not earlier ones." + more)


def _level(risk: Risk) -> str:
    return f"{capital(spoken(risk.signal))} above {risk.measure.text(risk.threshold)}"
