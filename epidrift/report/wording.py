"""Numbers, dates and names as the report writes them."""

import math
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from epidrift.report.page.parts import Cell
from epidrift.storage.figures import MISSING, count
from epidrift.storage.thresholds import Risk


def ratio(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else MISSING


def share(value: float) -> str:
    return f"{value:.0%}" if math.isfinite(value) else MISSING


def chance(value: float) -> str:
    """A model is never certain."""
    return ">99%" if value > 0.99 else "<1%" if value < 0.01 else share(value)


def estimate(quantiles: Sequence[float] | np.ndarray, style: Callable[[float], str] = count) -> Cell:
    """The middle one of `quantiles`, with the first and the last as its range."""
    low, median, high = quantiles[0], quantiles[len(quantiles) // 2], quantiles[-1]
    spread = f"{style(low)} to {style(high)}" if math.isfinite(low + high) else ""
    return Cell(style(median), spread, median)


def day(when: date | np.datetime64 | str) -> str:
    stamp = pd.Timestamp(when)
    return f"{stamp.day} {stamp:%b %Y}"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def spoken(name: str) -> str:
    """An identifier of the project file, as words."""
    return name.replace("_", " ")


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def unit_of(stored: str) -> str:
    """A variable's `units` attribute, as a chart shows it."""
    return {"1": "", "day": "days", "as declared; rates are per day": "per day, if a rate"}.get(stored, stored)


def peak_words(risk: Risk) -> str:
    """Its size and date; or, where it may well lie beyond the forecast, how high the signal has got by then."""
    size = estimate(risk.peak, risk.measure.text)
    if risk.at_end >= 0.5:
        return f"{size.text} ({size.detail}), in the last week, so the peak may come later"
    return f"{size.text} ({size.detail}), about {day(risk.peak_days[1])}"


def risk_sentence(risk: Risk, place: str) -> str:
    level, likely = risk.measure.text(risk.threshold), risk.first_day_at(0.5)
    when = f" It is likelier than not by {day(likely)}." if likely and likely < risk.last_day else ""
    return (
        f"In {place}, the chance that {spoken(risk.signal)} is above {level} at some time up to {day(risk.last_day)} "
        f"is {chance(risk.chance)}.{when} The highest value: {peak_words(risk)}."
    )
