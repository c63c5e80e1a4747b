"""How much goes into a report, so that its size and the time to write it are bounded."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from epidrift.errors import InputError, choose_from

MOST_PAGES = 250
PAGES_OF_MANY = 100
LOCATION_DAYS = 60_000
LEAST_DAYS = 120
MOST_ORIGINS = 26
MOST_TOTALS = 30  # that have pages in any case
MOST_ROWS = 5000


def named(places: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """The locations that have these codes or labels."""
    known = {label: code for code, label in places["label"].items()} | {code: code for code in places.index}
    for name in names:
        if name not in known:
            raise InputError("--location", f'there is no location "{name}".', choose_from(name, known))
    chosen = list(dict.fromkeys(str(known[name]) for name in names))
    if len(chosen) > MOST_PAGES:
        raise InputError("--location", f"{len(chosen)} locations are too many.", f"Name at most {MOST_PAGES}.")
    return chosen


def foremost(places: pd.DataFrame, most: int) -> list[str]:
    """By turns, the most populous location and the likeliest to be growing."""
    largest = places.sort_values("population", ascending=False, kind="stable").index
    growing = places.sort_values(["growth_probability", "rt"], ascending=False).index
    return list(dict.fromkeys(name for pair in zip(largest, growing, strict=True) for name in pair))[:most]


def with_pages(places: pd.DataFrame, studied: Iterable[Sequence[str]]) -> list[str]:
    """`studied` has the locations of each refit and control problem. Where those are few, they come first."""
    if len(places) <= MOST_PAGES:
        return list(places.index)
    singled_out = [
        code for codes in studied if len(codes) <= PAGES_OF_MANY // 2 for code in codes if code in places.index
    ]
    return list(dict.fromkeys([*singled_out, *foremost(places, PAGES_OF_MANY)]))[:PAGES_OF_MANY]


def history_days(locations: int) -> int:
    return max(LOCATION_DAYS // max(locations, 1), LEAST_DAYS)


def past_origins(origins: np.ndarray, most_days: int) -> np.ndarray:
    """Of those in the last `most_days`: all of a few; of many, the newest that lie a week apart."""
    origins = origins[origins > origins[-1] - most_days] if origins.size else origins
    return origins if len(origins) <= MOST_ORIGINS else origins[spaced(origins, 7)][-MOST_ORIGINS:]


def spaced(days: np.ndarray, gap: int) -> list[int]:
    """The positions of days at least `gap` apart, counting back from the last."""
    numbers, kept = days.astype(np.int64), list[int]()
    for at in reversed(range(len(days))):
        if not kept or numbers[kept[-1]] - numbers[at] >= gap:
            kept.append(at)
    return kept[::-1]
