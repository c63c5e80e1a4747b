"""Rt from a table, with no project file: the project that `init` would write, run in this process."""

import math
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epidrift.assimilation.quantiles import LEVELS, quantiles
from epidrift.assimilation.tracking import Tracker
from epidrift.errors import InputError, placed
from epidrift.feeds.guessing import Draft
from epidrift.feeds.wording import listing
from epidrift.project.basis import basis, cautions, reporting
from epidrift.project.disease import DiseaseSettings, Span, disease_of, span
from epidrift.project.file import Document, toml_value
from epidrift.project.first_guess import first_guess, measures_of
from epidrift.project.imported import IMPORTS
from epidrift.project.incomplete import end_notes
from epidrift.project.project import NOMINAL_POPULATION, Project
from epidrift.storage.trend import doubling_time, provisional_words

FEWEST_CASES = 12  # fewer leave Rt uncertain by over 30% even if it is constant (Cori et al. 2013)
_FEWEST_REPORTS = 3
_ENDS = {"": 0.5, "_low": 0.05, "_high": 0.95, "_q25": 0.25, "_q75": 0.75}
_OF_SIGNAL = ("reporting_delay", "falls")  # keys that say nothing of how to read
_DAY_ZERO = pd.Timestamp("2001-01-01")  # for a series with no dates


@dataclass(frozen=True)
class Estimates:
    """Attributes:
    table: As `estimate_rt` gives it.
    reports: The tidy table that was read.
    labels: By location, for those that have estimates.
    basis: What the estimates rest on, in sentences.
    notes: What was guessed, corrected or left out.
    """

    table: pd.DataFrame
    reports: pd.DataFrame
    labels: Mapping[str, str]
    basis: tuple[str, ...]
    notes: tuple[str, ...]


def estimate_rt(
    table: pd.Series | pd.DataFrame | Sequence[float] | str | os.PathLike[str],
    disease: str | None = None,
    generation_time: Span | None = None,
    *,
    delay: Span | float | None = None,
    measures: str | None = None,
    imported: str | None = None,
    population: float | None = None,
    seed: int = 1,
    **reading: Any,
) -> pd.DataFrame:
    """Rt and growth for each day of infection, with hindsight.

    Args:
        table: A Series of reports by date, a DataFrame, a list of daily reports, or a file.
        disease: A preset's name. Give this, the `generation_time`, or both.
        generation_time: Its mean and sd in days. Either may be a prior, such as "lognormal(5, 0.2)".
        delay: From infection to report: its mean and sd in days, or 0. By default the preset's, or else 0.
        measures: What the reports are, for the preset's delay. By default, cases.
        imported: A column of cases that were infected elsewhere. They must not also be in the main column.
        reading: Keys of a feed or its signal, such as `column`, `date`, `location`, `every` or `unit`.

    Returns:
        A row for each `date`, and `location` if there are several. `rt` and `growth_rate` (a day) are medians, with
        90% intervals as `_low` and `_high`, and 50% as `_q25` and `_q75`. Then come `doubling_time` and `halving_time`
        in days, `growth_probability`, and whether the day is so new as to be `provisional`. Days far from any case
        have NaN. `attrs["basis"]` says what the figures rest on.
    """
    illness = disease_of(disease, generation_time)
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(table, str | os.PathLike):
            source, days = os.fspath(table), None
        else:
            source, (frame, days) = os.path.join(folder, "table.csv"), _dated(table, reading)
            frame.to_csv(source, index=False)
            made_up = {"week_label": "end"} if days is not None and reading.get("every") == "week" else {}
            reading = {"decimal": ".", **made_up, **reading}
        with placed(
            lambda place: place.replace(source, "table").replace("table.csv", "table") if days is None else "table"
        ):
            found = estimate(source, reading, illness, delay, measures, imported, population, seed)
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    result = found.table
    if days is not None:
        result = result.rename(columns={"date": "day"}).assign(day=(result["date"] - _DAY_ZERO).dt.days + days)
    result.attrs["basis"] = " ".join(found.basis)
    return result


def estimate(
    source: str,
    reading: Mapping[str, object],
    disease: DiseaseSettings,
    delay: Span | float | None,
    measures: str | None,
    imported: str | None,
    population: str | float | None,
    seed: int,
    mirror: Path | None = None,
) -> Estimates:
    if disease.generation is None:
        fix = "Name the disease, such as influenza, or give the generation time's mean and sd in days."
        raise InputError("disease", "Rt depends on the generation time, and none was given.", fix)
    more = {
        key: toml_value(value) if isinstance(value, str) else value
        for key, value in reading.items()
        if key in _OF_SIGNAL
    }
    reading = {key: value for key, value in reading.items() if key not in _OF_SIGNAL}
    draft = first_guess(source, reading, population or NOMINAL_POPULATION, mirror, apart=imported)
    document = _document(draft, disease, delay, measures_of(draft, disease, measures), imported, more) | {"seed": seed}
    project = Project(Path("rt"), document, mirror=mirror)
    with placed(lambda place: place.removeprefix("rt, ")):
        surveillance = project.read().as_of(None)
        project.validate()
        trackers = project.trackers(surveillance)
    labels = surveillance.locations["label"].to_dict()
    scant = {location: why for location, tracker in trackers.items() if (why := _too_few(tracker, draft))}
    if len(scant) == len(trackers):
        cause = next(iter(scant.values())) if len(scant) == 1 else "no location has enough reports"
        fix = "Wait for more reports, or add up several places. A figure from these would only repeat the prior."
        raise InputError(Path(source).name, f"{cause}: too few to estimate Rt.", fix)
    labels = {location: labels[location] for location in trackers if location not in scant}
    table = pd.concat([_estimates(project, trackers[each]).assign(location=each) for each in labels], ignore_index=True)
    locations = table.pop("location")
    if draft.feed.location:
        table.insert(1, "location", locations)
    notes = [f"Check {key}: {doubt}" for key, doubt in draft.doubts.items()]
    notes += [f"Too few reports to estimate Rt in {listing(scant)}."] * bool(scant)
    notes += [note for note in surveillance.notes if population or not note.startswith("population:")]
    notes += end_notes(trackers, project.nowcasts(surveillance))
    dating = provisional_words(project.provisional_days) or "So Rt is dated by the reports."
    words = (basis(project), *reporting(project), dating)
    return Estimates(table, surveillance.table, labels, words, (*notes, *cautions(project)))


def _dated(
    table: pd.Series | pd.DataFrame | Sequence[float], reading: Mapping[str, object]
) -> tuple[pd.DataFrame, int | None]:
    """The table with a column of dates. If those had to be made up, also the number of its first day."""
    if not isinstance(table, pd.DataFrame):
        series = table if isinstance(table, pd.Series) else _listed(table)
        table = series.to_frame(series.name if isinstance(series.name, str) else "cases")
    if table.empty:
        raise InputError("table", "it is empty.", "Give a report for each day or week.")
    if not pd.api.types.is_integer_dtype(table.index):
        return table.reset_index(names=[name or "date" for name in table.index.names]), None
    if table.shape[1] > 1 or not pd.api.types.is_numeric_dtype(table.dtypes.iloc[0]):
        return table, None
    step, first = 7 if reading.get("every") == "week" else 1, int(table.index.min())
    ends = _DAY_ZERO + pd.to_timedelta((table.index - first + 1) * step - 1, "D")
    return table.assign(date=ends), first * step


def _listed(reports: Sequence[float]) -> pd.Series:
    try:
        return pd.Series(np.asarray(reports, float).squeeze())
    except (TypeError, ValueError):
        fix = "Give one number for each day, a pandas Series or DataFrame, or a file."
        raise InputError("table", "it is not a list of numbers.", fix) from None


def _document(
    draft: Draft,
    disease: DiseaseSettings,
    delay: Span | float | None,
    measures: str | None,
    imported: str | None,
    more: Document,
) -> dict[str, Any]:
    signal = draft.series.model_dump(exclude_unset=True, exclude_none=True) | (
        {"measures": measures} if measures else {}
    )
    if delay is not None:
        given = {"mean": delay} if isinstance(delay, int | float) else span(delay, "delay")
        signal["delay"] = given if given.get("mean") and "sd" in given else given.get("mean")
    signal |= more
    document: dict[str, Any] = {
        "feeds": {"reports": draft.feed.model_dump(exclude_unset=True, exclude_none=True)},
        "signals": {draft.signal: signal},
        "disease": disease.model_dump(exclude_unset=True),
        "inputs": {IMPORTS: {"column": imported}} if imported else {},
    }
    if draft.population:
        document["population"] = draft.population.model_dump(exclude_unset=True, exclude_none=True)
    return document


def _too_few(tracker: Tracker, draft: Draft) -> str:
    reports = tracker.evidence.reports[:, 0]
    if draft.series.is_count and (cases := np.nansum(reports)) < FEWEST_CASES:
        return f"the reports add up to {cases:.0f}, and at least {FEWEST_CASES} are needed"
    informative = np.count_nonzero(reports >= 0 if draft.series.is_count else reports > 0)
    return f"fewer than {_FEWEST_REPORTS} reports say anything" * bool(informative < _FEWEST_REPORTS)


def _estimates(project: Project, tracker: Tracker) -> pd.DataFrame:
    evidence = tracker.evidence
    bands, growing = np.empty((len(evidence), 2, len(LEVELS))), np.empty(len(evidence))
    for index, (then, members) in enumerate(replace(tracker, hindcasts=False).hindsight()):
        rt, growth = tracker.system.reproduction(members, tracker.system.values(members, then.day))
        bands[index], growing[index] = quantiles(np.stack([rt, growth])), np.mean(rt > 1)
    columns = {
        name + suffix: bands[:, row, LEVELS.index(level)]
        for row, name in enumerate(("rt", "growth_rate"))
        for suffix, level in _ENDS.items()
    }
    rate = columns["growth_rate"]
    columns["doubling_time"] = np.where(rate > 0, doubling_time(rate), np.nan)
    columns["halving_time"] = np.where(rate < 0, doubling_time(-rate), np.nan)
    table = pd.DataFrame({**columns, "growth_probability": growing})
    table[~_near_a_case(project, tracker)] = np.nan
    table.insert(0, "date", pd.date_range(evidence.first, evidence.last))
    telling = True if evidence.completeness is None else evidence.completeness[:, 0] >= 0.5
    last_report = np.flatnonzero(np.isfinite(evidence.reports[:, 0]) & telling).max(initial=0)
    return table.assign(provisional=np.arange(len(table)) > last_report - project.provisional_days)


def _near_a_case(project: Project, tracker: Tracker) -> np.ndarray:
    """Rt means something on a day only if someone may be infectious, or is about to be infected."""
    evidence, (mean, sd) = tracker.evidence, project.generation_time
    near = np.zeros(len(evidence), bool)
    for day in np.flatnonzero(evidence.reports[:, 0] > 0):
        earliest = day - int(evidence.lengths[day, 0]) - project.provisional_days - math.ceil(mean)
        near[max(earliest, 0) : day + math.ceil(mean + 2 * sd) + 1] = True
    return near
