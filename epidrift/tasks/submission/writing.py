"""Writes a submission: every target that the stored forecast can serve, and the model's metadata."""

import json
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from epidrift.errors import InputError
from epidrift.feeds.wording import listing
from epidrift.storage import Store
from epidrift.storage.export.flat_files import write_csv
from epidrift.storage.export.formats import WEEKLY, Hub, Selection, check_request
from epidrift.storage.export.hubverse import hubverse_file_name, reference_date
from epidrift.storage.measures import Measure
from epidrift.storage.reading import Reader
from epidrift.storage.zarr.backend import failures_named
from epidrift.tasks.submission import metadata
from epidrift.tasks.submission.checks import faults
from epidrift.tasks.submission.issued import Issued
from epidrift.tasks.submission.matching import base_of, factor, family, kind_of
from epidrift.tasks.submission.rows import Rows
from epidrift.tasks.submission.rules import Target, read_rules

_LONGEST_NAME = 14
_FILLED = ("horizon", "location", "target_end_date")


def write_submission(
    store: Store, tasks: Path, folder: Path, selection: Selection, hub: Hub, about: Path | None = None
) -> tuple[list[Path], list[str]]:
    """The files, and notes on what they leave out. It is of one origin: the latest, unless the `selection` names one.

    `about` is the user's part of the metadata. By default that is the file that an earlier export left in the folder.
    """
    check_request(store, "hubverse", folder, selection, None)
    targets, commit, notes = read_rules(tasks), store.snapshot(), list[str]()
    weekly = replace(selection, groups=[WEEKLY], origin=selection.origin or "latest").apply(commit.open())[WEEKLY]
    origin, project = (
        weekly["origin"].values.astype("datetime64[D]")[0].item(),
        json.loads(commit.history(last=1)[0].project or "{}"),
    )
    team = _checked_name("--team", hub.team)
    model = _checked_name(
        "--model", hub.model or re.sub(r"[^A-Za-z0-9]+", "_", project.get("name", "model"))[:_LONGEST_NAME]
    )
    targets = _of_round(targets, origin, tasks)
    bases = _bases(weekly, hub.target, project, targets, tasks)
    table = _table(commit, weekly.isel(origin=0), origin, bases, targets, hub, notes.append)
    for fault in faults(table, targets):
        raise InputError(
            str(tasks),
            f"the hub would refuse this submission: {fault}.",
            " ".join(notes) or "Check that the project forecasts what the hub asks for.",
        )
    served = {each.name for base in bases.values() for each in family(base, targets)}
    notes += [
        f'No signal serves "{each.name}". Name one with hub_target.'
        for each in targets
        if each.name not in served and kind_of(each) == "values"
    ]
    if project.get("simulated"):
        notes.append("These forecasts are of simulated data.")
    members, kept = commit.read("forecast/members"), folder / f"{team}-{model}.yml"
    draft = metadata.drafted(
        team, model, list(bases), ["model"] if members is None else members["forecaster"].values.tolist()
    )
    text, lacking = metadata.completed(
        draft, about or (kept if kept.is_file() else None), tasks.with_name(metadata.SCHEMA)
    )
    if lacking:
        notes.append(f"{kept.name} is a draft. Add {', '.join(lacking)} to it, and export again to have them checked.")
    elif not tasks.with_name(metadata.SCHEMA).is_file():
        notes.append(f"{kept.name} was not checked: there is no {metadata.SCHEMA} beside {tasks.name}.")
    with failures_named(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as name:
            files = Path(name) / hubverse_file_name(origin, team, model), Path(name) / kept.name
            write_csv(table.assign(output_type_id=table["output_type_id"].astype("string")), files[0])
            files[1].write_text(text, encoding="utf-8")
            return [path.replace(folder / path.name) for path in files], list(dict.fromkeys(notes))


def _checked_name(option: str, name: str) -> str:
    if not re.fullmatch(rf"[A-Za-z0-9_]{{1,{_LONGEST_NAME}}}", name):
        raise InputError(
            option, f'a hub would refuse "{name}".', f"Use up to {_LONGEST_NAME} letters, digits and underscores."
        )
    return name


def _of_round(targets: Sequence[Target], origin: date, tasks: Path) -> list[Target]:
    reference = reference_date(origin)
    if found := [each for each in targets if reference in each.rounds]:
        return found
    rounds = sorted({day for each in targets for day in each.rounds})
    ends = {date.fromisoformat(day).weekday() for each in targets for day in each.allowed.get("target_end_date", ())}
    if ends and not ends & {day.weekday() for day in rounds}:
        cause = (
            "this hub's rounds are not named for the last day of a week, so its horizons cannot be told from this file."
        )
        raise InputError(str(tasks), cause, "Export without --hub, and relabel the columns as the hub describes.")
    nearest = max((day for day in rounds if day < reference), default=rounds[0])
    cause = f"the data end on {origin:%A} {origin}, which makes the round {reference}. "
    cause += f"The hub's rounds are on {nearest:%A}s, from {rounds[0]} to {rounds[-1]}."
    before = nearest - timedelta(7)
    raise InputError(
        str(tasks), cause, f"For the round {nearest}, add --origin {before}, after a run with --as-of {before}."
    )


def _bases(
    weekly: xr.Dataset, named: str | None, project: Mapping[str, Any], targets: Sequence[Target], tasks: Path
) -> dict[str, Target]:
    signals = {str(name): each.attrs for name, each in weekly.items() if name != "rt"}
    if named and len(signals) > 1:
        raise InputError(
            "--target", "it names one signal, but there are several.", f"Add --variable {min(signals)}, say."
        )
    found = {
        name: base_of(name, Measure.stored(attrs), named or attrs.get("hub_target"), project, targets)
        for name, attrs in signals.items()
    }
    if not (bases := {name: base for name, base in found.items() if base}):
        names = listing([f'"{each.name}"' for each in targets if kind_of(each) == "values"])
        raise InputError(
            str(tasks),
            "no signal says which of the hub's targets it is.",
            f"Give a signal a hub_target, or add --target. The hub has {names}.",
        )
    return bases


def _table(
    commit: Reader,
    weekly: xr.Dataset,
    origin: date,
    bases: Mapping[str, Target],
    targets: Sequence[Target],
    hub: Hub,
    tell: Callable[[str], None],
) -> pd.DataFrame:
    horizons = range(
        -99 if hub.min_horizon is None else hub.min_horizon, 999 if hub.max_horizon is None else hub.max_horizon + 1
    )
    tables, samples = [], 0
    for signal, base in bases.items():
        _check_columns(base)
        listed = weekly["location"].isin(base.allowed["location"]).values
        if not listed.all():
            tell(f"Left out, since the hub does not list them: {listing(weekly['location'].values[~listed])}.")
        issued = Issued(commit, signal, origin, weekly[signal].reset_coords(drop=True).isel(location=listed).load())
        related = family(base, targets)
        season = next((sorted(each.outputs["pmf"].ids) for each in related if kind_of(each) == "peak week"), [])
        for target in related if listed.any() else ():
            for table in Rows(issued, target, factor(issued.measure, base) or 1.0, horizons, season, tell).tables():
                if table["output_type"].iat[0] == "sample":
                    numbers, samples = table["output_type_id"] + samples, samples + table["output_type_id"].max()
                    text = target.outputs["sample"].samples.get("type") == "character"
                    table = table.assign(output_type_id="s" + numbers.astype(str) if text else numbers)
                tables.append(table.astype({"output_type_id": object, "horizon": "Int64"}))
                if lacking := sorted(set(issued.locations) - set(table["location"])):
                    tell(f'"{target.name}" lacks {listing(lacking)}, for want of a report or a forecast there.')
    if not tables:
        raise InputError(
            "--hub",
            "nothing that it asks for is stored for any of its locations.",
            "The feed must use the hub's codes for locations.",
        )
    first = next(iter(bases.values()))
    order = [first.round, *filter(None, [first.column]), *(each for each in first.allowed if each != first.round)]
    return pd.concat(tables, ignore_index=True)[[*order, "output_type", "output_type_id", "value"]]


def _check_columns(target: Target) -> None:
    lacking = {"horizon", "location"} - set(target.allowed)
    unknown = {
        name for name, allowed in target.allowed.items() if name not in (*_FILLED, target.round) and len(allowed) > 1
    }
    for name in lacking | unknown:
        cause = (
            f'"{target.name}" has no column {name}'
            if name in lacking
            else f'epidrift cannot tell what to put in the column {name} of "{target.name}"'
        )
        raise InputError("--hub", f"{cause}.", "Export without --hub, and set the columns as the hub describes.")
