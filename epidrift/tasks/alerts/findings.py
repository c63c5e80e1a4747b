"""What in the data and the results calls for a person. These are pure functions: `alerts` tells what they find."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.feeds.surveillance import SINGLE_LOCATION
from epidrift.models.flags import NO_TROUBLE, Trouble
from epidrift.models.observation.signal import Signal
from epidrift.report.wording import plural, risk_sentence
from epidrift.storage.thresholds import Risk

_HABIT = 8  # the reports from which a series' usual gap is judged
_BROKEN = Trouble.DIVERGED | Trouble.COLLAPSED | Trouble.IMPOSSIBLE | Trouble.NOT_FINITE
_BROKEN_DAYS = 3
# A sound filter has 7 of 14 reports outside their 90% intervals with probability 0.0002.
_REPORTS, _OUTSIDE, _MISSES, _MISSES_TO_CLEAR = 14, 1.645, 7, 3
_MONTH, _SILENT_DAYS = 31, 98
_CREDIBLE = 0.95
_FEW_SUSCEPTIBLE = 0.15  # of the population
_TROUBLE_DAYS, _TROUBLE_LINES = 14, 8
_TROUBLE = {
    Trouble.NOT_FINITE: "members that broke down were replaced",
    Trouble.IMPOSSIBLE: "an impossible report was skipped",
    Trouble.COLLAPSED: "nearly all weight fell on a few particles",
    Trouble.DIVERGED: "predictions kept missing on one side",
    Trouble.REIMPORTED: "the epidemic was seeded again",
    Trouble.OUTLIER: "an outlier was given less weight",
}


class Kind(StrEnum):
    """The names of Prefect events. Users' automations match them, so they never change."""

    FAILED = "epidrift.location.failed"
    STALE = "epidrift.feed.stale"
    DIVERGED = "epidrift.filter.diverged"
    MISFIT = "epidrift.filter.misfit"
    ABOVE_ONE = "epidrift.rt.above-one"
    BELOW_ONE = "epidrift.rt.below-one"
    THRESHOLD = "epidrift.threshold.likely"


@dataclass(frozen=True)
class Finding:
    """A condition that holds now. One that is not `pressing` starts no alert, but keeps an earlier one from ending."""

    kind: Kind
    text: str
    location: str | None = None
    signal: str | None = None
    pressing: bool = True
    subject: str = ""  # tells apart those of one kind, location and signal

    @property
    def key(self) -> tuple[str, str | None, str | None]:
        return self.kind.value + self.subject, self.location, self.signal


def place_names(locations: pd.DataFrame, project: str) -> dict[str, str]:
    """Each location's label, with its code if they differ. A feed with no locations goes by the project's name."""
    if list(locations.index) == [SINGLE_LOCATION]:
        return {SINGLE_LOCATION: project}
    return {
        code: f"{label} ({code})" if isinstance(label, str) and label not in ("", code) else code
        for code, label in locations["label"].items()
    }


def failed(failures: Mapping[str, str], names: Mapping[str, str]) -> Iterator[Finding]:
    for location, cause in sorted(failures.items()):
        yield Finding(Kind.FAILED, f"{names[location]} failed: {cause}", location)


def stale(table: pd.DataFrame, today: date, limit: int | None, names: Mapping[str, str]) -> Iterator[Finding]:
    """Signals that are overdue everywhere, and locations that have fallen silent while the others go on."""
    table = table.groupby(["location", "signal"]).tail(_HABIT)
    for signal, last in _overdue(table, "signal", pd.Timestamp(today), limit).items():
        text = f"The feed of {signal} is stale: it ends on {last:%Y-%m-%d}, {plural((today - last.date()).days, 'day')}"
        yield Finding(Kind.STALE, f"{text} before {today}.", signal=signal)
    for location, last in _overdue(table, "location", table["end"].max(), limit).items():
        yield Finding(Kind.STALE, f"{names[location]} has reported nothing since {last:%Y-%m-%d}.", location)


def _overdue(table: pd.DataFrame, key: str, now: pd.Timestamp, limit: int | None) -> pd.Series:
    """Their last dates. With no `limit`, the longest of the recent gaps is allowed twice over, and at least 4 days.

    A lone report has no gap: a week, or its own length if that is more, stands in.
    """
    lengths = ((table["end"] - table["start"]).dt.days + 1).groupby(table[key]).max().clip(lower=7)
    ends = table[[key, "end"]].drop_duplicates().sort_values("end").groupby(key).tail(_HABIT)
    last = ends.groupby(key)["end"].max()
    gap = ends.groupby(key)["end"].diff().dt.days.groupby(ends[key]).max().fillna(lengths)
    return last[(now - last).dt.days > ((2 * gap).clip(lower=4) if limit is None else limit)]


def passing(risks: Iterable[Risk], least: float, names: Mapping[str, str]) -> Iterator[Finding]:
    """It presses from a chance of `least`, and ends below half of that. Each threshold has an alert of its own."""
    for risk in (each for each in risks if each.chance >= least / 2 and each.location in names):
        text, subject = risk_sentence(risk, names[risk.location]), f" {risk.threshold:g}"
        yield Finding(Kind.THRESHOLD, text, risk.location, risk.signal, risk.chance >= least, subject)


def diverged(diagnostics: xr.Dataset, since: date, names: Mapping[str, str]) -> Iterator[Finding]:
    """It presses after three days of trouble `since`, or with three reports running, however far apart they are."""
    for signal, location, days, flags in _flagged(diagnostics, since, _BROKEN):
        text = f"The filter has lost track of {signal} at {names[location]}: {_troubles(days, flags)}."
        pressing = len(days) >= _BROKEN_DAYS or _broken_throughout(diagnostics, signal, location)
        yield Finding(Kind.DIVERGED, text, location, signal, pressing=pressing)


def _broken_throughout(diagnostics: xr.Dataset, signal: str, location: str) -> bool:
    recent = diagnostics.isel(time=slice(-_SILENT_DAYS, None)).sel(location=location)
    broken = recent[f"{signal}_flags"].values & _BROKEN.value > 0
    reported = broken | np.isfinite(recent[f"{signal}_innovation"].values)
    return bool(broken[reported][-_BROKEN_DAYS:].sum() == _BROKEN_DAYS)


def misfit(diagnostics: xr.Dataset, names: Mapping[str, str]) -> Iterator[Finding]:
    """Where half of the last 14 reports lay outside their intervals. It looks back as far as monthly ones need.

    A series with no report in the last 14 weeks is left alone.
    """
    for signal in _signals(diagnostics):
        newest_first = diagnostics[f"{signal}_innovation"].isel(time=slice(-_MONTH * _REPORTS, None)).values[::-1]
        counted = np.isfinite(newest_first) & (np.isfinite(newest_first).cumsum(axis=0) <= _REPORTS)
        counted &= counted[:_SILENT_DAYS].any(axis=0)
        misses = (counted & (np.abs(newest_first) > _OUTSIDE)).sum(axis=0)
        for column in np.flatnonzero(misses > _MISSES_TO_CLEAR):
            location = diagnostics["location"].values[column]
            text = (
                f"The model fits {signal} badly at {names[location]}: {misses[column]} of the last "
                f"{counted[:, column].sum()} reports lay outside their 90% intervals."
            )
            yield Finding(Kind.MISFIT, text, location, signal, pressing=bool(misses[column] >= _MISSES))


def crossed(
    diagnostics: xr.Dataset, since: date, names: Mapping[str, str], doubted: Collection[str] = ()
) -> Iterator[Finding]:
    """The side of 1 on which Rt last credibly lay. A spell of doubt between two on one side is no crossing.

    No fall is told at a location whose newest reports are `doubted`.
    """
    growth, days = diagnostics["growth_probability"].values, _days(diagnostics)
    sides = (growth >= _CREDIBLE).astype(np.int8) - (growth <= 1 - _CREDIBLE)
    for location, side in zip(diagnostics["location"].values, sides.T, strict=True):
        if (credible := np.flatnonzero(side)).size:
            now = side[credible[-1]]
            turn = np.flatnonzero(side[credible] != now).max(initial=-1) + 1
            day, (kind, word) = (
                days[credible[turn]],
                (Kind.ABOVE_ONE, "above") if now > 0 else (Kind.BELOW_ONE, "below"),
            )
            text = f"Rt went {word} 1 at {names[location]} on {day}, with a probability of at least {_CREDIBLE:.0%}."
            news = bool(day >= np.datetime64(since)) and (now > 0 or location not in doubted)
            yield Finding(kind, text, location, pressing=news)


def recent_trouble(diagnostics: xr.Dataset, origin: date, names: Mapping[str, str]) -> list[str]:
    """A line for each location and signal that had trouble in the last two weeks, with the most troubled first."""
    since = origin - timedelta(_TROUBLE_DAYS - 1)
    met = sorted(
        _flagged(diagnostics, since, ~NO_TROUBLE), key=lambda each: (-np.count_nonzero(each[3] & _BROKEN), *each[1::-1])
    )
    lines = [
        f"Filter trouble with {signal} at {names[location]}: {_troubles(days, flags)}."
        for signal, location, days, flags in met[:_TROUBLE_LINES]
    ]
    if more := len(met) - len(lines):
        lines.append(f"Filter trouble in {more:,} more series since {since}: see the report, or diagnostics/flags.")
    return lines


def exhausted(
    susceptible: pd.Series, populations: pd.Series, signals: Sequence[Signal], names: Mapping[str, str]
) -> list[str]:
    """A line, if by its median the model has almost no one left to infect somewhere. Both series are by location.

    `signals` are as declared: the first whose scale is not left to be matched sets the epidemic's size.
    """
    shares = (susceptible / populations).dropna().sort_values()
    if not (count := int((shares < _FEW_SUSCEPTIBLE).sum())):
        return []
    others = f", and under {_FEW_SUSCEPTIBLE:.0%} at {count - 1:,} more" * (count > 1)
    where = f"at {names[shares.index[0]]}{others}"
    sizing = next((signal for signal in signals if signal.scale != "matched"), None)
    if sizing is None:
        return [
            f"The model leaves {shares.iloc[0]:.0%} of its nominal population susceptible {where}. The reports do not "
            "say how many are infected, so that is a guess, and forecasts may fall too fast: "
            f"set signals.{signals[0].name}.scale."
        ]
    key = f"signals.{sizing.name}.{'scale' if sizing.unit == 'index' else 'ascertainment'}"
    return [
        f"The model leaves {shares.iloc[0]:.0%} of people susceptible {where}. "
        f"If that is too few, its forecasts will fall too fast: raise {key}."
    ]


def _flagged(diagnostics: xr.Dataset, since: date, mask: Trouble) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The signal, the location, its flagged days and their flags."""
    recent = diagnostics.sel(time=slice(np.datetime64(since), None))
    days = _days(recent)
    for signal in _signals(recent):
        flags = recent[f"{signal}_flags"].values & mask.value
        for column in np.flatnonzero(flags.any(axis=0)):
            rows = np.flatnonzero(flags[:, column])
            yield signal, recent["location"].values[column], days[rows], flags[rows, column]


def _troubles(days: np.ndarray, flags: np.ndarray) -> str:
    def when(met: np.ndarray) -> str:
        return f"on {' and '.join(map(str, met))}" if len(met) < 3 else f"on {len(met)} days, {met[0]} to {met[-1]}"

    met = {words: days[flags & flag.value > 0] for flag, words in _TROUBLE.items()}
    return "; ".join(f"{words} {when(each)}" for words, each in met.items() if each.size)


def _signals(diagnostics: xr.Dataset) -> list[str]:
    names = (name.removesuffix("_flags") for name in map(str, diagnostics) if name.endswith("_flags"))
    return [name for name in names if f"{name}_innovation" in diagnostics]


def _days(cube: xr.Dataset) -> np.ndarray:
    return cube["time"].values.astype("datetime64[D]")
