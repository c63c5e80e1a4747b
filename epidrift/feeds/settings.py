"""The sections of the project file that say how to read: feeds, series, populations and inputs."""

import contextlib
import datetime as dt
import re
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from epidrift.models.observation.units import UNITS

Every = Literal["day", "week", "month"]
Releases = Literal["whole", "changes", "additions"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def _as_text(value: object) -> object:
    """Cells are compared as text, so `where = { year = 2020 }` means "2020"."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float | dt.date) else value


def _as_texts(value: object) -> object:
    return tuple(map(_as_text, value if isinstance(value, list | tuple) else [value]))


def _as_number(value: object) -> object:
    """`init --set` gives every value as text."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def without_secrets(source: str) -> str:
    """A source fit for a message or the store: a URL loses its password and any key in its query."""
    if "://" not in source:
        return source
    source = re.sub(r"(?<=://)[^/]*@", "", source)
    return re.sub(r"(?i)([?&][^=&]*(?:token|key|secret|sig|auth|pass|credential)[^=&]*=)[^&]*", r"\1...", source)


Source = Annotated[str, Field(min_length=1), PlainSerializer(without_secrets, when_used="json")]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class TableSettings(_Section):
    """How to get a table and pick its rows: what a feed and a population file have in common."""

    location: Text | None = None
    stratum: Text | None = None
    where: dict[str, Texts] = {}  # keep rows with one of these values; "" is a blank cell
    exclude: dict[str, Texts] = {}  # then drop rows with one of these
    rename: dict[str, Text] = {}  # a location or a stratum as the file spells it -> as the project does

    mirror_name: str | None = None  # what the source is called in a mirror, if not as it is published
    format: Literal["csv", "xlsx", "parquet", "json"] | None = None
    member: str | None = None  # a pattern for the files wanted from a zip archive or a folder
    sheet: str | int | None = None
    records: str | None = None  # the dotted path to the rows in a JSON document
    encoding: str | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    header_line: Annotated[int, Field(ge=1)] | None = None
    decimal: Literal[".", ","] | None = None
    missing_marks: Texts = ()
    aliases: dict[str, Texts] = {}  # a column -> its other names, in files whose header changed

    token_env: str | None = None
    token_secret: str | None = None
    token_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] = "Authorization"
    token_parameter: str | None = None  # send the token in the URL's query, under this name
    timeout: Annotated[float, Field(gt=0, le=3600)] = 30.0
    retries: Annotated[int, Field(ge=0, le=10)] = 3


class FeedSettings(TableSettings):
    """`[feeds.NAME]`: where a surveillance table is, and how it is laid out."""

    source: Source
    layout: Literal["long", "wide", "columns", "triangle", "linelist"] = "long"
    date: Text | None = None  # by default the column called "date", or the date in each file's name
    year: Text | None = None  # a column of years, when `date` holds week numbers or months
    as_of: Text | None = None  # the column of dates on which the rows were published
    releases: Literal["auto", Releases] = "auto"
    label: Text | None = None
    date_format: str | None = None
    week_label: Literal["start", "end"] = "end"
    week_system: Literal["iso", "mmwr"] | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    accept_loss: bool = False
    accept_future: bool = False

    @model_validator(mode="after")
    def _window_is_ordered(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"start ({self.start}) is after end ({self.end})")
        if self.as_of and self.layout == "triangle":
            raise ValueError("a triangle's delays date its releases, so remove as_of")
        return self


class SeriesSettings(_Section):
    """The reading half of `[signals.NAME]`: which numbers, and what they mean."""

    feed: str | None = None
    column: Texts = ()  # several are summed
    minus: Texts = ()  # and these are taken from the sum
    kind: Literal["incidence", "cumulative", "prevalence"] = "incidence"
    unit: Literal["count", "per_100k", "percent", "proportion", "index"] = "count"
    denominator: Text | None = None  # the column of a share's trials, such as tests
    detection_limit: Annotated[Size | str | None, BeforeValidator(_as_number)] = None  # a number, or a column
    every: Every = "day"
    week_ends: Weekday | None = None  # gather daily rows into weeks that end on this day

    gaps: Literal["auto", "missing", "carried", "zero"] = "auto"
    blanks: Literal["gap", "zero"] = "gap"
    zeros: Literal["auto", "data", "carried", "missing"] = "auto"
    trickle: Annotated[float, Field(ge=0, lt=1)] = 0.0  # below this share of the recent mean, a count is as a zero
    turns_weekly: Literal["auto", "never"] | dt.date = "auto"
    negatives: Literal["skip", "spread", "refuse"] = "skip"
    backlogs: Literal["skip", "keep", "spread"] = "skip"
    backlog_ratio: Annotated[float, Field(gt=1, allow_inf_nan=False)] = 5.0
    repeats: Literal["once", "first", "last", "sum", "refuse"] = "once"
    suppressed: Literal["middle", "missing", "zero", "refuse"] = "middle"
    verify: bool = True  # refuse numbers that contradict `kind`, `unit`, `every` or the population

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.column, *self.minus)

    @property
    def side_columns(self) -> dict[str, str]:
        """The columns that qualify a value, by their setting."""
        given = {"denominator": self.denominator, "detection_limit": self.detection_limit}
        return {setting: name for setting, name in given.items() if name and isinstance(name, str)}

    @property
    def is_count(self) -> bool:
        return UNITS[self.unit].whole

    @property
    def is_mean(self) -> bool:
        """Whether a report is the mean of its days, and not their sum."""
        return not UNITS[self.unit].additive


class PopulationSettings(TableSettings):
    """`[population]`: one size, a size for each location, or a file of them."""

    size: Size | dict[str, Size] | None = None
    source: Source | None = None
    column: Texts = ()
    unknown: Literal["refuse", "drop"] = "refuse"  # what becomes of a location with no population

    @model_validator(mode="after")
    def _has_sizes(self) -> Self:
        if self.source is None and self.size is None:
            raise ValueError("give the population's size, or a source that holds it")
        if self.source is not None and not self.column:
            raise ValueError("name the column of the source that holds the population")
        if self.stratum and self.size:
            raise ValueError("sizes by stratum come from the source alone, so remove size")
        if self.source is not None and isinstance(self.size, float):
            raise ValueError("give either one size or a source; a table of sizes may add to a source")
        return self


class InputSettings(_Section):
    """`[inputs.NAME]`: a daily series that drives the model, such as arrivals."""

    feed: str | None = None
    column: Texts = ()
