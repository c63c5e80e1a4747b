"""Reads, from one commit, all that the report shows of the daily runs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from epidrift.report import scope
from epidrift.report.extracts import Extract, days_of, extract
from epidrift.report.reports import SUFFIXES, Reports
from epidrift.storage.overview import overview
from epidrift.storage.reading import Reader

RECENT_WEEKS = 12


@dataclass(frozen=True)
class Standing:
    """Where every location stands now.

    Attributes:
        places: The columns of `Overview.table`, with `population`. Labels are distinct.
        signals: Whether each is summed over a week, the main one first.
        origin: The last day assimilated, if there was a daily run.
        recent: The main signal's observations, for the last weeks.
        failures: What stopped a location in the last run.
    """

    places: pd.DataFrame
    signals: Mapping[str, bool]
    origin: np.datetime64 | None
    recent: Extract
    failures: Mapping[str, str]

    @property
    def signal(self) -> str:
        return next(iter(self.signals), "")

    def recent_weeks(self, location: str) -> np.ndarray:
        """The main signal's weekly values, of which the last ends on the origin."""
        if self.origin is None or not self.signal:
            return np.full(RECENT_WEEKS, np.nan)
        reports = Reports.of(self.recent, self.signal, location, self.signals[self.signal])
        return reports.weekly(self.origin - 7 * np.arange(RECENT_WEEKS)[::-1])


@dataclass(frozen=True)
class Histories:
    """The cubes, for the locations that have pages. `cut` is whether earlier days were left out."""

    observations: Extract
    predicted: Extract
    filtered: Extract
    smoothed: Extract
    diagnostics: Extract
    daily: Extract
    weekly: Extract
    cut: bool


def read_standing(reader: Reader, others: Sequence[str] = ()) -> Standing:
    """`others` are locations that only a backtest knows."""
    now, observations = overview(reader), reader.read("observations")
    places = now.table.join(reader.locations()["population"])
    places = places.reindex(list(dict.fromkeys([*places.index, *others])))
    codes = places.index.to_series().astype(str)
    labels = places["label"].where(places["label"].fillna("") != "", codes).astype(str)
    places["label"] = labels.where(~labels.duplicated(keep=False), labels + " (" + codes + ")")
    signals = _signals(reader, now.signal, observations)
    newest = now.origin or (places["day"].max() if places["day"].count() else None)
    origin = None if newest is None else np.datetime64(newest, "D")
    days = np.empty(0, "datetime64[D]") if origin is None else origin - np.arange(7 * RECENT_WEEKS + 7)
    main = [name + suffix for name in list(signals)[:1] for suffix in SUFFIXES if suffix != "_raw"]
    recent = extract(observations, list(places.index), days, main)
    return Standing(places, signals, origin, recent, reader.read_note("failures") or {})


def read_histories(reader: Reader, standing: Standing, locations: Sequence[str], most_days: int) -> Histories:
    groups = ("observations", "predicted", "analysis", "smoothed", "diagnostics", "forecast/daily", "forecast/weekly")
    observations, predicted, analysis, smoothed, diagnostics, daily, weekly = map(reader.read, groups)
    stored = np.union1d(days_of(observations), days_of(analysis))
    days = stored[stored > stored[-1] - most_days] if stored.size else stored
    signals, origins = list(standing.signals), days_of(weekly)
    smoothed = analysis if smoothed is None else smoothed
    hidden = [str(name) for name in (smoothed or ()) if name not in signals]
    measures = ["flags", "ess", *(f"{name}_{what}" for name in signals for what in ("flags", "innovation"))]
    return Histories(
        extract(observations, locations, days, [name + suffix for name in signals for suffix in SUFFIXES]),
        extract(predicted, locations, days, signals),
        extract(analysis, locations, days, ["rt"]),
        extract(smoothed, locations, days, hidden),
        extract(diagnostics, locations, days, measures),
        extract(daily, locations, origins[-1:], [*signals, "rt"]),
        extract(weekly, locations, scope.past_origins(origins[np.isin(origins, days)]), signals),
        cut=len(days) < len(stored),
    )


def _signals(reader: Reader, main: str | None, observations: xr.Dataset | None) -> dict[str, bool]:
    declared = {
        name: settings.get("kind")
        for run in reader.history(last=1)
        for name, settings in json.loads(run.project or "{}").get("signals", {}).items()
    }
    forecast = {str(name): each.attrs.get("kind") for name, each in (reader.read("forecast/weekly") or {}).items()}
    stored = [] if observations is None else observations.attrs["signals"]
    names = [name for name in dict.fromkeys([main, *declared, *stored]) if name and (name in stored or name == main)]
    return {name: (forecast.get(name) or declared.get(name)) != "prevalence" for name in names}
