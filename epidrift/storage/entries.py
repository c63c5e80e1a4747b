"""What a run hands to the store besides its cubes. Workers import this, so it stays light."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Provenance:
    """What produced a commit. The store fills in `run` (counted from 1) and `committed_at` (UTC)."""

    kind: Literal["daily", "refit", "control"]
    package_version: str = ""
    project: str = "{}"  # the resolved project, as JSON text
    checksums: Mapping[str, str] = field(default_factory=dict)  # by feed
    prefect_run: str | None = None
    notes: Sequence[str] = ()
    run: int | None = None
    committed_at: datetime | None = None

    def __post_init__(self) -> None:
        lines = self.notes.splitlines() if isinstance(self.notes, str) else self.notes
        object.__setattr__(self, "notes", tuple(lines))
        object.__setattr__(self, "checksums", dict(self.checksums))


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A filter's whole state at the end of `day`. `digest` names the data and settings that led to it."""

    location: str
    day: date
    digest: str
    arrays: Mapping[str, np.ndarray]
