"""Reads, from one commit, all that the report shows of the daily runs."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.models.flags import ReportFlag
from epidrift.models.naming import split_stratum
from epidrift.report import scope
from epidrift.report.extracts import BAND, MEDIAN, Extract, days_of, extract
from epidrift.report.observed import SUFFIXES, ObservedSeries
from epidrift.storage.measures import Measure
from epidrift.storage.overview import overview
from epidrift.storage.reading import Reader
from epidrift.storage.thresholds import Risk, risks

RECENT = 12  # weeks, or months


@dataclass(frozen=True)
class Standing:
    """Where every location stands now.

    Attributes:
        places: The columns of `Overview.table`, with `population`. Labels are distinct.
        signals: What each measures, the main one first.
        origin: The last day assimilated, if there was a daily run.
        recent: The main signal's observations, for the last `RECENT` periods.
        failures: What stopped a location in the last run.
        basis, provisional_days: As in `Overview`.
        nowcast: The main signal's weekly nowcast at the origin.
        totals: The places that are sums of others, the largest first.
    """

    places: pd.DataFrame
    signals: Mapping[str, Measure]
    origin: np.datetime64 | None
    recent: Extract
    failures: Mapping[str, str]
    basis: str = ""
    provisional_days: int = 0
    nowcast: Extract = field(default_factory=Extract)
    totals: Sequence[str] = ()
    risks: Sequence[Risk] = ()

    @property
    def signal(self) -> str:
        return next(iter(self.signals), "")

    @property
    def measure(self) -> Measure:
        return self.signals.get(self.signal, Measure())

    @property
    def period(self) -> str:
        """That of `recent_values`."""
        return "month" if self.measure.monthly else "week"

    def silent_since(self, location: str) -> np.datetime64 | None:
        """A day since which the main signal has had no report, if that is over a `period`."""
        covered = self.recent.of(f"{self.signal}_days", location)
        if covered is None or self.origin is None:
            return None
        since = self.recent.days[np.flatnonzero(covered)[-1]] + 1 if covered.any() else self.recent.days[0]
        due = _last_whole_month(self.origin).astype("datetime64[D]") if self.measure.monthly else self.origin - 7
        return since if since <= due else None

    def expected_in_full(self, location: str) -> np.ndarray | None:
        """The `BAND` that the last of `recent_values` will come to, if it is incomplete. NaN if no one can tell."""
        flags, weeks = self.recent.of(f"{self.signal}_flags", location), self.nowcast.of(self.signal, location)
        if weeks is not None and weeks[-1, -1, MEDIAN] > 1.02 * self.recent_values(location)[-1]:
            return weeks[-1, -1]
        held = flags is not None and (flags[-7:].astype(int) & ReportFlag.HELD).any()
        return np.full(len(BAND), np.nan) if held else None

    def recent_values(self, location: str) -> np.ndarray:
        """The main signal's weekly values, of which the last ends on the origin; or those of the last whole months."""
        if self.origin is None or not self.signal:
            return np.full(RECENT, np.nan)
        reports, back = ObservedSeries.of(self.recent, self.signal, location, self.measure), np.arange(RECENT)[::-1]
        if not self.measure.monthly:
            return reports.weekly(self.origin - 7 * back)
        by_month = dict(zip(reports.days.astype("datetime64[M]"), reports.values * reports.scale, strict=True))
        return np.array([by_month.get(month, np.nan) for month in _last_whole_month(self.origin) - back])


@dataclass(frozen=True)
class Histories:
    """The cubes, for the locations that have pages. `cut` and `thinned`: whether days, and origins, were left out."""

    observations: Extract
    predicted: Extract
    filtered: Extract
    smoothed: Extract
    diagnostics: Extract
    daily: Extract
    weekly: Extract
    nowcast: Extract
    weekly_nowcast: Extract
    members: Extract
    forecasters: Sequence[str]
    cut: bool
    thinned: bool


def read_standing(reader: Reader, others: Mapping[str, str], only: Sequence[str] = ()) -> Standing:
    """`others` labels the locations that a backtest knows. `only` chooses some by code or label."""
    now, observations = overview(reader), reader.read("observations")
    places = now.table.join(reader.locations()["population"])
    places = places.reindex(list(dict.fromkeys([*places.index, *others])))
    known = places["label"].dropna().to_dict()
    labels = {code: str(known.get(code) or others.get(code) or code) for code in places.index}
    uses = Counter(labels.values())
    places["label"] = [label if uses[label] == 1 else f"{label} ({code})" for code, label in labels.items()]
    signals = read_signals(reader, observations, reader.read("forecast/weekly"))
    if now.signal:
        signals = {now.signal: signals[now.signal]} | signals
    newest = [np.datetime64(each, "D") for each in (now.origin, places["day"].max()) if pd.notna(each)]
    origin = max(newest, default=None)
    failures = reader.read_note("failures") or {}
    if only:
        places = places.loc[scope.named(places, only)]
        failures = {code: cause for code, cause in failures.items() if code in places.index}
    period = 31 if next(iter(signals.values()), Measure()).monthly else 7
    days = np.empty(0, "datetime64[D]") if origin is None else origin - np.arange(period * (RECENT + 1))
    main = [name + suffix for name in list(signals)[:1] for suffix in SUFFIXES if suffix != "_raw"]
    recent = extract(observations, list(places.index), days, main)
    nowcast = extract(reader.read("forecast/nowcast_weekly"), list(places.index), days[:1], list(signals)[:1])
    totals = [name for name in now.totals if name in places.index]
    at_stake = [each for each in risks(reader) if each.location in places.index]
    return Standing(
        places, signals, origin, recent, failures, now.basis, now.provisional_days, nowcast, totals, at_stake
    )


def read_histories(reader: Reader, standing: Standing, locations: Sequence[str], most_days: int) -> Histories:
    groups = ("observations", "predicted", "analysis", "smoothed", "diagnostics", "forecast/daily", "forecast/weekly")
    observations, predicted, analysis, smoothed, diagnostics, daily, weekly = map(reader.read, groups)
    stored = np.union1d(days_of(observations), days_of(analysis))
    days = stored[stored > stored[-1] - most_days] if stored.size else stored
    signals, origins = list(standing.signals), days_of(weekly)
    hidden = [str(name) for name in (smoothed or ()) if name not in (*signals, "doubling_time", "halving_time")]
    measures = ["flags", "ess", *(f"{name}_{what}" for name in signals for what in ("flags", "innovation"))]
    past, members = scope.past_origins(origins, most_days), reader.read("forecast/members")
    return Histories(
        extract(observations, locations, days, [name + suffix for name in signals for suffix in SUFFIXES]),
        extract(predicted, locations, days, signals),
        extract(analysis, locations, days, ["rt"]),
        extract(smoothed, locations, days, hidden),
        extract(diagnostics, locations, days, measures),
        extract(daily, locations, origins[-1:], [*signals, "rt"]),
        extract(weekly, locations, past, signals),
        extract(reader.read("forecast/nowcast"), locations, origins[-1:], signals),
        extract(reader.read("forecast/nowcast_weekly"), locations, origins[-1:], signals),
        extract(members, locations, origins[-1:], [name + end for name in signals for end in ("", "_weight")]),
        () if members is None else members["forecaster"].values.tolist(),
        cut=len(days) < len(stored),
        thinned=len(past) < len(origins),
    )


def read_signals(reader: Reader, observations: xr.Dataset | None, weekly: xr.Dataset | None) -> dict[str, Measure]:
    """What each signal measures, in the order of the project file."""
    declared = {
        name: Measure.declared(settings)
        for run in reader.history(last=1)
        for name, settings in json.loads(run.project or "{}").get("signals", {}).items()
    }
    stored = {} if observations is None else {name: observations[name].attrs for name in observations.attrs["signals"]}
    stored |= {str(name): each.attrs for name, each in (weekly or {}).items() if name != "rt"}
    measures = {}
    for name in filter(stored.__contains__, [*declared, *(key for key in stored if not split_stratum(key)[1])]):
        found, said = Measure.stored(stored[name]), declared.get(name, Measure())
        prevalence = found.prevalence if "kind" in stored[name] else said.prevalence
        measures[name] = replace(found, prevalence=prevalence, monthly=said.monthly)
    return measures


def _last_whole_month(day: np.datetime64) -> np.datetime64:
    return (day + 1).astype("datetime64[M]") - 1
