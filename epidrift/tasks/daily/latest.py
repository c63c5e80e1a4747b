"""Each location's newest ensemble, as the daily run left it in the store."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import pandas as pd

from epidrift.assimilation.evidence import Evidence
from epidrift.errors import InputError
from epidrift.feeds import Readings, Surveillance
from epidrift.models.arrays import Array
from epidrift.models.runtime.system import System
from epidrift.project import Project
from epidrift.storage import Store
from epidrift.tasks.daily.resuming import Digests
from epidrift.tasks.refit.promotions import read_promotions


@dataclass(frozen=True)
class Latest:
    """`members` is (rows of `system`, members) at the end of `origin`; `evidence.future` gives the days after it."""

    system: System
    members: Array
    origin: date
    evidence: Evidence


def latest_ensembles(project: Project, store: Store, read: Callable[[], Readings] | None = None) -> dict[str, Latest]:
    """For the locations that the newest daily run finished. Only for strata are any files `read`."""
    if not store.exists() or (stored_origin := store.read_note("origin")) is None:
        raise InputError(
            str(project.output), "there is no daily run here.", f"Run `epidrift run {project.path.name}` first."
        )
    commit = store.snapshot()
    origin, listing = date.fromisoformat(stored_origin), commit.list_checkpoints()
    strata = (read or project.read)().as_of(None).strata if project.settings.is_stratified else None
    places = store.locations().loc[[name for name in listing if strata is None or name in strata.counted.index]]
    surveillance = Surveillance(store.observations(), places, stored_inputs(store), strata=strata)
    latest = {}
    for location, tracker in project.trackers(surveillance, read_promotions(store), origin).items():
        if (digest := dict(listing.get(location, ())).get(origin)) is None:
            continue
        if not digest.startswith(Digests(tracker).settings):
            raise InputError(
                project.path.name,
                "the model or the filter is not the one that the last daily run used.",
                "Run `epidrift run` again first, or give the same --set options as it had.",
            )
        system, state = tracker.system_on(origin), commit.read_checkpoint(location, origin).arrays
        members = tracker.method.ensemble(system, state)
        latest[location] = Latest(tracker.system_on(date.max), members, origin, tracker.evidence)
    return latest


def stored_inputs(store: Store) -> pd.DataFrame:
    """The `inputs` cube as a tidy table."""
    if (cube := store.read("inputs")) is None:
        return pd.DataFrame(columns=["location", "name", "date", "value"])
    table = cube.reset_coords(drop=True).to_dataarray("name").to_series().dropna().rename("value").reset_index()
    return table.rename(columns={"time": "date"})
