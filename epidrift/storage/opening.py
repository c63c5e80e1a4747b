"""The public ways to read an output folder. None takes the lock, or writes."""

import os
from datetime import date

import pandas as pd
import xarray as xr

from epidrift.storage.entries import Provenance
from epidrift.storage.store import Store


def open_output(output: str | os.PathLike[str]) -> xr.DataTree:
    """The cubes of the newest commit, as a lazy tree."""
    return Store(output).open()


def observations(
    output: str | os.PathLike[str], known_on: date | str | None = None, *, run: int | None = None
) -> pd.DataFrame:
    """The tidy table (location, signal, start, end, value, raw, flags): now, as known on a date, or after a run."""
    return Store(output).snapshot().observations(known_on, run=run)


def history(output: str | os.PathLike[str]) -> list[Provenance]:
    """Every run that committed, oldest first."""
    return Store(output).snapshot().history()
