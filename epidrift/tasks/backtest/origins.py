"""A backtest's origins, and what was known at each."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pandas as pd

from epidrift.errors import InputError, choose_from
from epidrift.feeds import Readings, Surveillance, decode
from epidrift.models.observation.vintage import Vintage
from epidrift.project import Project

_WEEK = timedelta(7)
_SUNDAY = 6
_INDEX_FORM = "Give a CSV file with the columns reference_date and file, and a row for each round."


@dataclass(frozen=True)
class Origin:
    day: date
    known: Callable[[], Surveillance]


def weekly_cuts(project: Project, readings: Readings, first: date | None, last: date | None) -> list[Origin]:
    """Every seventh day from `first`; by default Sundays. For weekly or monthly reports, the days on which they end."""
    table = readings.as_of(None).table
    start, end = table["start"].min().date(), table["end"].max().date()
    signal, settings = next(iter(project.settings.signals.items()))
    ends = table.loc[table["signal"] == signal, "end"]
    weekly = settings.every == "week" or settings.week_ends
    weekday = int(ends.dt.day_of_week.mode()[0]) if weekly else (first.weekday() if first else _SUNDAY)
    earliest = max(first or start + project.settings.backtest.warm_up * _WEEK, ends.min().date())
    days = pd.date_range(
        earliest + timedelta((weekday - earliest.weekday()) % 7), min(last or end - _WEEK, end), freq="7D"
    )
    if settings.every == "month":
        days = pd.DatetimeIndex(ends[ends.dt.date.between(earliest, last or end - _WEEK)].unique()).sort_values()
    if days.empty:
        raise InputError(
            "--from and --to",
            f"they leave no origin: the feeds run from {start} to {end}.",
            "Choose dates between those.",
        )
    return [Origin(day, partial(readings.as_of, day)) for day in days.date]


def releases(
    project: Project, readings: Readings, rounds: Mapping[date, date], first: date | None, last: date | None
) -> list[Origin]:
    """From a feed's own vintages. `rounds` gives the first release that reached each day.

    These are the usual weekly origins if releases reach most of them, and otherwise those that releases do reach.
    """
    table = readings.as_of(None).table
    earliest = first or table["start"].min().date() + project.settings.backtest.warm_up * _WEEK
    reached = [day for day in rounds if earliest <= day <= (last or table["end"].max().date() - _WEEK)]
    if not reached:
        cause = f"they leave no origin: the feed's releases end on days from {min(rounds)} to {max(rounds)}."
        raise InputError("--from and --to", cause, "Choose dates between those.")
    days = [day for day in reached if day.weekday() == (first.weekday() if first else _SUNDAY)]
    if len(days) < 0.8 * ((reached[-1] - reached[0]) / _WEEK) or not days:
        days = reached[:1]
        for day in reached:
            days += [day] * (day - days[-1] >= _WEEK)
    return [Origin(day, partial(readings.as_of, rounds[day])) for day in days]


def vintages(project: Project, truth: Surveillance, index: Path, first: date | None, last: date | None) -> list[Origin]:
    """One for each round of the `index`. Its origin is the week before its reference date."""
    rounds: dict[date, dict[str, Path]] = {}
    for line, row in _rows(index):
        place = f"{index.name}, line {line}"
        try:
            origin = date.fromisoformat(row["reference_date"]) - _WEEK
        except ValueError:
            raise InputError(
                place, f'"{row["reference_date"][:40]}" is not a date.', "Write it as 2023-10-14."
            ) from None
        feed = row.get("feed") or next(iter(project.settings.feeds))
        if feed not in project.settings.feeds:
            raise InputError(place, f'the project has no feed "{feed}".', choose_from(feed, project.settings.feeds))
        if feed in rounds.setdefault(origin, {}):
            raise InputError(place, f"the round {row['reference_date']} is listed twice.", "Keep one of the rows.")
        folders = (index.parent / "vintages", index.with_suffix(""), index.parent)
        if (path := next((each / row["file"] for each in folders if (each / row["file"]).is_file()), None)) is None:
            raise InputError(
                place, f'there is no file "{row["file"]}".', f"Put it in {folders[0]}, or beside the index."
            )
        rounds[origin][feed] = path.resolve()
    days = sorted(day for day in rounds if (first or day) <= day <= (last or day))
    if not days:
        raise InputError(index.name, "no round has its origin between --from and --to.", "Widen them, or add a round.")
    index_of = _Rounds(project, truth, rounds)
    return [Origin(day, partial(index_of.known, day)) for day in days]


@dataclass
class _Rounds:
    """The files of each round, by feed. Earlier rounds are a round's vintages, whether they are replayed or not."""

    project: Project
    truth: Surveillance
    files: dict[date, dict[str, Path]]
    _vintages: dict[date, dict[str, Vintage | None]] = field(default_factory=dict)

    def known(self, day: date) -> Surveillance:
        known = _read_vintage(self.project, self.truth, self.files[day], day)
        self._vintages[day] = {signal: known.vintage(signal) for signal in known.series}
        return replace(known, vintages=partial(self._before, day))

    def _before(self, day: date, signal: str) -> Iterator[Vintage]:
        for earlier in sorted((each for each in self.files if each < day), reverse=True):
            if earlier not in self._vintages:
                self.known(earlier)
            if vintage := self._vintages[earlier].get(signal):
                yield vintage


def _rows(index: Path) -> list[tuple[int, dict[str, str]]]:
    try:
        text = decode(index.read_bytes(), str(index))
    except OSError as error:
        raise InputError(str(index), f"it cannot be read ({error.strerror}).", _INDEX_FORM) from None
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    lines = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
    header = [name.strip().lower() for name in next(lines, [])]
    if missing := {"reference_date", "file"} - set(header):
        raise InputError(f"{index.name}, line 1", f"there is no column {min(missing)}.", _INDEX_FORM)
    blank = dict.fromkeys(header, "")
    return [(lines.line_num, blank | dict(zip(header, map(str.strip, row), strict=False))) for row in lines if any(row)]


def _read_vintage(project: Project, truth: Surveillance, files: dict[str, Path], day: date) -> Surveillance:
    """Reads with no mirror, where a file of the same name as a vintage would hold the revised truth."""
    sources = {name: str(path) for name, path in files.items()}
    for name, feed in project.settings.feeds.items():
        mirrored = feed.mirror_name or Path(unquote(urlsplit(feed.source).path)).name
        if project.mirror and (copy := project.mirror / mirrored).exists():
            sources.setdefault(name, str(copy))
    changes: dict[str, object] = {f"feeds.{name}.source": path for name, path in sources.items()}
    if project.settings.population and truth.strata is None:
        changes["population"] = {"size": truth.locations["population"].to_dict(), "unknown": "drop"}
    vintage = project.changed(changes)
    vintage.mirror = None
    return _among(vintage.read(like=truth).as_of(day), truth.locations.index)


def _among(known: Surveillance, locations: pd.Index) -> Surveillance:
    """Without the locations that were dropped from later vintages, for which there is no truth."""
    table, inputs = (
        rows[rows["location"].isin(locations)].reset_index(drop=True) for rows in (known.table, known.inputs)
    )
    places = known.locations[known.locations.index.isin(locations)]
    return replace(known, table=table, inputs=inputs, locations=places, all_locations=tuple(locations))
