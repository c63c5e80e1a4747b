"""Reading a project's feeds."""

import datetime as dt
import hashlib
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from epidrift.feeds.settings import FeedSettings, InputSettings, PopulationSettings, SeriesSettings
from epidrift.feeds.surveillance import Surveillance


@dataclass(frozen=True)
class Readings:
    whole: Surveillance

    def as_of(self, day: dt.date | None = None) -> Surveillance:
        if day is None:
            return self.whole
        table, inputs, cut = self.whole.table, self.whole.inputs, pd.Timestamp(day)
        table = table[table["end"] <= cut].reset_index(drop=True)
        return replace(self.whole, table=table, inputs=inputs[inputs["date"] <= cut], as_of=day)


def read_feeds(
    feeds: Mapping[str, FeedSettings],
    signals: Mapping[str, SeriesSettings],
    population: PopulationSettings,
    inputs: Mapping[str, InputSettings] | None = None,
    *,
    base: Path,
    mirror: Path | None = None,
    cache: Path | None = None,
    secret: Callable[[str], str] | None = None,
) -> Readings:
    def get(source: str) -> bytes:
        if mirror:
            return (mirror / source.rsplit("/", 1)[-1]).read_bytes()
        if "://" in source:
            import httpx

            return httpx.get(source).content
        return (base / source).read_bytes()

    def frame(data: bytes) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(data), dtype=str, keep_default_na=False)

    def series(s: SeriesSettings | InputSettings) -> pd.DataFrame:
        feed = feeds[s.feed or next(iter(feeds))]
        rows = frame(data[s.feed or next(iter(feeds))])
        out = pd.DataFrame({"end": pd.to_datetime(rows[feed.date or "date"].str[:10])})
        out["location"] = rows[feed.location] if feed.location else "all"
        labels.update(zip(out["location"], rows[feed.label] if feed.label else out["location"], strict=True))
        out["raw"] = rows[list(s.column)].apply(pd.to_numeric, errors="coerce").sum(axis=1, min_count=1)
        return out.dropna().groupby(["location", "end"], as_index=False).sum().astype({"raw": float})

    data = {name: get(feed.source) for name, feed in feeds.items()}
    labels: dict[str, str] = {}
    parts = []
    for name, s in signals.items():
        part = series(s).assign(signal=name)
        part["value"] = part["raw"]
        part["start"] = part["end"] - pd.Timedelta(days=6 * (s.every == "week" and s.kind != "prevalence"))
        if s.kind == "cumulative":
            part["value"] = part.groupby("location")["raw"].diff().fillna(part["raw"])
        part["flags"] = np.where(part["value"] < 0, 3, 0).astype(np.uint16)
        parts.append(part[["location", "signal", "start", "end", "value", "raw", "flags"]])
    table = pd.concat(parts).sort_values(["location", "signal", "end"], ignore_index=True)
    locations = pd.DataFrame({"label": pd.Series(labels)}).sort_index().rename_axis("location")
    if population.source:
        rows = frame(get(population.source))
        sizes = rows[population.column[0]].astype(float)
        locations["population"] = sizes.groupby(rows[population.location]).sum()
    else:
        locations["population"] = pd.Series(population.size, index=locations.index)
    driven = pd.DataFrame({"location": [], "name": [], "date": pd.to_datetime([]), "value": []})
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in data.items()}
    return Readings(Surveillance(table, locations, driven, checksums))
