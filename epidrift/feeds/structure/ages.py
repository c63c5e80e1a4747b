"""Labels of age as spans of years, and the people whom two ways of banding have in common."""

import math
from collections.abc import Sequence

import numpy as np

from epidrift.feeds.rows.bands import bands_of
from epidrift.models.arrays import Array

Span = tuple[float, float]  # from one birthday to just before another
_OLDEST, _LEAST_OPEN = 90.0, 10.0  # an open band's people are taken to be spread up to this age, or over so many years


def spans_of(labels: Sequence[str], beside: Sequence[str] = ()) -> list[Span] | None:
    """None unless all are ages. "0-5" ends at 5 if a band here or `beside` starts there, and none at 6."""
    bands = bands_of([*labels, *beside, "0-1"])[:-1]
    if not all(bands) or len({band.rest for band in bands if band}) != 1:
        return None
    starts = {math.ceil(band.low) for band in bands if band}

    def end(low: float, high: float) -> float:
        if high == math.inf or high % 1:
            return high if high == math.inf else math.ceil(high)
        return high if low < high and high in starts and high + 1 not in starts else high + 1

    return [(math.ceil(band.low), end(band.low, band.high)) for band in bands[: len(labels)] if band]


def tile(spans: Sequence[Span]) -> bool:
    """Whether they follow each other without gap or overlap."""
    ordered = sorted(spans)
    return all(before[1] == after[0] for before, after in zip(ordered, ordered[1:], strict=False))  # noqa: RUF007


def open_ended(spans: Sequence[Span]) -> list[Span]:
    """The oldest band is taken to hold all who are older."""
    return [(span[0], math.inf) if span == max(spans) else span for span in spans]


def shares_within(counted: Sequence[Span], *bandings: Sequence[Span]) -> Array:
    """(counted, *bandings): the share of each counted band's people who are in one band of each banding.

    Within a counted band, every year of age is taken to have as many people.
    """
    grids = np.ix_(*(range(len(each)) for each in (counted, *bandings)))
    own = np.array([(low, max(_OLDEST, low + _LEAST_OPEN) if high == math.inf else high) for low, high in counted])
    low, high = np.moveaxis(own[grids[0]], -1, 0)
    width = high - low
    for spans, grid in zip(bandings, grids[1:], strict=True):
        low, high = np.maximum(low, np.array(spans)[grid, 0]), np.minimum(high, np.array(spans)[grid, 1])
    return (high - low).clip(0) / width
