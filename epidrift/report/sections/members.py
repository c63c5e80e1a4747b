"""What each forecaster says of a location, and why their mix may differ from the model's Rt."""

from collections.abc import Iterator

import numpy as np

from epidrift.report.extracts import MEDIAN
from epidrift.report.page.parts import Block, Column, Folded, Row, Table, Text
from epidrift.report.place import Place
from epidrift.report.wording import chance, day, estimate, share, spoken

_NAMES = {
    "model": "The model",
    "trees": "Boosted trees",
    "autoregression": "Autoregression",
    "foundation": "Foundation model",
}
_WEEKS = 4
_LIKELY = 0.75
_CLEAR = 1.03  # the ratio of two weeks' medians that counts as a rise


def forecasters(place: Place, signal: str) -> Iterator[Block]:
    cube = place.histories.members
    bands, weights = (cube.of(name, place.code) for name in (signal, f"{signal}_weight"))
    if bands is None or weights is None:
        return
    style, weeks = place.reports[signal].measure.text, min(bands.shape[2], _WEEKS)
    rows: list[Row] = [
        [_NAMES.get(name, name), share(weight), *(estimate(band, style) for band in own[:weeks])]
        for name, weight, own in zip(place.histories.forecasters, weights[-1], bands[-1], strict=True)
        if weight > 0
    ]
    ends = [
        Column(f"To {day(cube.days[-1] + 7 * (week + 1))}", "90% range", minor=0 < week < weeks - 1)
        for week in range(weeks)
    ]
    caption = "The forecast is their weighted average. A weight grows slowly while its forecaster does well."
    table = Table(
        f"Weekly {spoken(signal)}, by forecaster",
        [Column("Forecaster", numeric=False), Column("Weight"), *ends],
        rows,
        caption,
    )
    yield Folded("What each forecaster says", [table])


def discord(place: Place) -> Iterator[Text]:
    """Where Rt is likely on one side of 1, and the main signal's forecast goes the other way."""
    now, weekly = place.standing, place.histories.weekly.of(place.standing.signal, place.code)
    growth = now.places.at[place.code, "growth_probability"]
    if weekly is None or weekly.shape[1] < 2 or not (growth >= _LIKELY or growth <= 1 - _LIKELY):
        return
    medians = weekly[-1, :_WEEKS, MEDIAN]
    low, high = (medians[-1], medians[0]) if growth > 0.5 else (medians[0], medians[-1])
    if not high > _CLEAR * low:
        return
    members, turn = place.histories.members.of(now.signal, place.code), "falls" if growth > 0.5 else "rises"
    why = "Rt describes infections today. The forecast also allows for what may come: "
    if members is None or np.isfinite(members[-1, :, 0, MEDIAN]).sum() < 2:
        why += "the model expects transmission to change, and reports lag behind infections."
    else:
        why += (
            "it mixes the model with forecasters that have learned from past waves, seasons and other locations. "
            "Take the direction as uncertain, and see what each forecaster says."
        )
    yield Text(
        f"Rt gives a {chance(growth)} chance of growth, yet the forecast of {spoken(now.signal)} {turn} "
        f"over the next {len(medians)} weeks. {why}",
        "warning",
    )
