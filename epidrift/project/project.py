"""A loaded project: its settings, and the objects that they describe."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from epidrift.assimilation.filters.base import Filter
from epidrift.assimilation.forecast.mix.members import Mix
from epidrift.assimilation.forecast.nowcast.nowcast import Nowcast
from epidrift.assimilation.initial_size import match_scales
from epidrift.assimilation.sudden_falls import hold_back
from epidrift.assimilation.tracking import Amendments, Tracker
from epidrift.assimilation.travel.network import Links
from epidrift.errors import InputError, placed
from epidrift.feeds import Readings, Surveillance, read_feeds
from epidrift.models.runtime.system import System
from epidrift.models.runtime.timing import days_to_report, reproduction_at_outset
from epidrift.models.streams import Stream
from epidrift.project.file import Document, read_document, set_key, validate
from epidrift.project.filter import FilterSettings
from epidrift.project.imported import as_arrivals, with_arrivals
from epidrift.project.incomplete import completed, nowcasts_of
from epidrift.project.model import drifts
from epidrift.project.plausibility import check_values
from epidrift.project.schema import ProjectSettings
from epidrift.project.strata import evidence_of, series_of, stratified
from epidrift.project.structure_checks import check_structure, check_threshold_locations
from epidrift.project.totals import Totals, totals_of

# People, where their number is not known or the signals cannot be tied to it: so many that neither chance nor
# running out of them shapes the epidemic.
NOMINAL_POPULATION = 1e9
_SHORTEST_LAG, _LONGEST_LAG = 21, 120
_LAG_OF_REPORTS = {"day": 0, "week": 21, "month": 62}  # the least, for a few reports to follow each day


class Project:
    """Attributes:
    path: The project file. Relative paths in it start from its folder.
    output: The folder for the store, its plain copy and the report.
    mirror: A folder that holds each source under its own name, to be read in its place.
    """

    def __init__(self, path: Path, document: Document, output: Path | None = None, mirror: Path | None = None) -> None:
        self.path, self.mirror, self._document = path, mirror, document
        self.settings = validate(ProjectSettings, {"name": path.stem, **document}, path.name)
        self.output = output or path.parent / "output" / self.settings.name
        self._nowcasts: tuple[Surveillance | None, dict[str, Nowcast]] = None, {}

    @property
    def name(self) -> str:
        return self.settings.name

    def changed(self, changes: Mapping[str, object]) -> "Project":
        """The same project with some dotted keys set anew."""
        document = copy.deepcopy(self._document)
        for key, value in changes.items():
            set_key(document, key, value)
        return Project(self.path, document, self.output, self.mirror)

    def read(
        self, cache: Path | None = None, secret: Callable[[str], str] | None = None, like: Surveillance | None = None
    ) -> Readings:
        """Fetches and reads the feeds. Strata and travel are taken from `like`, if that is given."""
        given = self.settings
        with self.naming():
            check_structure(given, self.filter_settings)
        return read_feeds(
            given.feeds,
            given.signals,
            given.population,
            given.inputs,
            base=self.path.parent,
            mirror=self.mirror,
            cache=cache,
            secret=secret,
            strata=like.strata if like else given.strata,
            travel=like.travel if like else given.travel,
            apart=[name for name, total in given.totals.items() if total.reported],
        )

    @cached_property
    def method(self) -> Filter:
        with self.naming():
            return self.filter_settings.build()

    @cached_property
    def filter_settings(self) -> FilterSettings:
        """With the method chosen, if the file leaves that to us."""
        given = self.settings
        # Weights cannot bear the reports of many strata at once, so the hybrid filter would gain little for its cost.
        learns = not given.is_stratified and self.learns_drift
        return given.filter.settled(learns, given.model.level_noise is None, given.travel is not None)

    @cached_property
    def drifts(self) -> bool:
        return drifts(self._template.model)

    @property
    def learns_drift(self) -> bool:
        """Whether the size of some parameter's drift is left to the data."""
        return any(each.drifting and each.drifting.learned for each in self._template.parameters.unknowns)

    @cached_property
    def generation_time(self) -> tuple[float, float]:
        """The mean and sd on which Rt rests, in days."""
        return reproduction_at_outset(self._template.dynamics)[1:]

    @cached_property
    def provisional_days(self) -> int:
        """The newest days, whose infections have mostly not been reported yet by even the quickest signal."""
        return round(min(days_to_report(self._template.dynamics, signal) for signal in self._template.signals))

    @cached_property
    def lag(self) -> int:
        """By default, long enough for the quickest signal to show a day's infections and three generations more."""
        if self.settings.filter.lag is not None:
            return self.settings.filter.lag
        least = max(min(_LAG_OF_REPORTS[signal.every] for signal in self.settings.signals.values()), _SHORTEST_LAG)
        return int(np.clip(np.nan_to_num(self.provisional_days + 3 * self.generation_time[0]), least, _LONGEST_LAG))

    def system(self, population: float) -> System:
        """The model and its signals, for a location of that size; NaN if that is not known."""
        nominal = math.isnan(population) or all(signal.scale == "matched" for signal in self._template.signals)
        return replace(self._template, population=NOMINAL_POPULATION if nominal else float(population), nominal=nominal)

    def system_at(self, surveillance: Surveillance, location: str) -> System:
        """With its strata, and without travel."""
        with self.naming():
            system = self.system(surveillance.locations.at[location, "population"])
            return stratified(system, self.settings, surveillance, location)

    def totals(self, surveillance: Surveillance) -> Totals:
        with self.naming():
            return totals_of(self.settings.totals, self.settings.signals, surveillance)

    def links(self, surveillance: Surveillance) -> dict[str, Links]:
        """By location. Empty without travel."""
        return self.settings.travel.links(surveillance) if self.settings.travel else {}

    def stream(self, location: str) -> Stream:
        return Stream(self.settings.seed).child(location)

    def trackers(
        self,
        surveillance: Surveillance,
        amendments: Mapping[str, Amendments] | None = None,
        last: date | None = None,
    ) -> dict[str, Tracker]:
        """One for each location with reports. Each runs to `last`: by default, the last date reported anywhere."""
        last = last or surveillance.table["end"].max().date()
        inputs, nowcasts = dict(iter(surveillance.inputs.groupby("location"))), self.nowcasts(surveillance)
        return {
            location: self._tracker(
                location,
                surveillance,
                table,
                last,
                inputs.get(location),
                (amendments or {}).get(location, {}),
                nowcasts,
            )
            for location, table in surveillance.table.groupby("location", sort=True)
            if location in surveillance.locations.index
        }

    def nowcasts(self, surveillance: Surveillance) -> dict[str, Nowcast]:
        """By signal, for those whose newest reports are known to be incomplete."""
        if self._nowcasts[0] is not surveillance:
            self._nowcasts = surveillance, nowcasts_of(self.settings, surveillance)
        return self._nowcasts[1]

    def __getstate__(self) -> dict[str, object]:
        """Without the mix, since a user's forecaster may not be one that can be pickled."""
        return {name: value for name, value in self.__dict__.items() if name != "mix"} | {"_nowcasts": (None, {})}

    @cached_property
    def mix(self) -> Mix:
        with self.naming():
            return self.settings.forecast.mix(self.drifts, list(self.settings.variants), self.path.parent)

    @cached_property
    def variants(self) -> dict[str, "Project"]:
        given, variants = self.settings, {}
        for name, overlay in given.variants.items():
            with self.naming(f"variants.{name}"):
                sections = overlay.over(given.model, given.parameters, given.signals, given.filter)
                variants[name] = self.changed({**sections, "variants": {}})
                variants[name].validate()
            if [each.noise for each in variants[name]._template.signals] != [
                each.noise for each in self._template.signals
            ]:
                raise InputError(
                    f"{self.path.name}, variants.{name}.signals",
                    "a variant cannot change the kind of noise.",
                    "Remove noise.",
                )
        return variants

    def validate(self, surveillance: Surveillance | None = None) -> None:
        """Builds everything that the file describes, without compiling. Raises `InputError` if that cannot be done."""
        _ = self.method, self.mix, self.variants
        with self.naming():
            check_structure(self.settings, self.filter_settings)
            if surveillance is None:
                self._check_memory(self.coupled(self._template), 1)
                return
            places = surveillance.all_locations or surveillance.locations.index
            check_threshold_locations(self.settings, [*places, *self.settings.totals])
            system = self.coupled(self.system_at(surveillance, surveillance.locations.index[0]))
            self._check_memory(system, len(surveillance.locations))

    def coupled(self, system: System) -> System:
        return self.settings.travel.coupled(system, self.settings.seed) if self.settings.travel else system

    def _tracker(
        self,
        location: str,
        surveillance: Surveillance,
        table: pd.DataFrame,
        last: date,
        inputs: pd.DataFrame | None,
        amendments: Amendments,
        nowcasts: Mapping[str, Nowcast],
    ) -> Tracker:
        def tracker(project: Project, stream: Stream) -> Tracker:
            system, given = project.system_at(surveillance, location), project.settings.filter
            reports = evidence_of(system, table, last, inputs)
            reports = as_arrivals(reports, system, inputs, self.settings.signals)
            reports = completed(reports, series_of(system), location, nowcasts)
            holds = [self.settings.signals[signal.name].holds_falls(self.drifts) for signal in system.signals]
            reports = hold_back(reports, self.generation_time[0], holds) if any(holds) else reports
            system = project.coupled(match_scales(system, reports))
            learns = not self.mix.is_model_alone
            return Tracker(system, project.method, reports, stream, project.lag, given.recover, hindcasts=learns)

        stream = self.stream(location)
        variants = {name: tracker(each, stream.child("variant", name)) for name, each in self.variants.items()}
        return replace(tracker(self, stream), amendments=amendments, variants=variants)

    @cached_property
    def _template(self) -> System:
        given = self.settings
        with self.naming():
            dynamics = given.model.dynamics(given.parameters, tuple(given.inputs), self.path.parent, given.disease)
            _ = dynamics.algebra.rt_formula
            for name in set(dynamics.model.inputs) - set(given.inputs):
                raise InputError(
                    f"inputs.{name}", "the model reads this series.", f"Add [inputs.{name}] with a column."
                )
            populated = given.population is not None
            first = max(given.signals, key=lambda name: given.signals[name].tells_size(populated))
            signals = tuple(
                signal.build(name, dynamics.algebra, name == first, populated, given.disease)
                for name, signal in given.signals.items()
            )
            if (model := with_arrivals(dynamics.model, given.signals, signals[0].observes[0])) is not dynamics.model:
                dynamics = replace(dynamics, model=model)
            level_noise, generation = given.model.level_noise_of(dynamics.model), given.model.generation(given.disease)
            system = System(dynamics, signals, 1.0, level_noise, generation=generation)
            _ = system.weights
            check_values(system)
        return system

    def _check_memory(self, system: System, locations: int) -> None:
        """A smoother holds four ensembles for each day of its lag, and the driver one for each location.

        With travel every location's smoother is held at once, but perhaps by the workers of a cluster.
        """
        given, rows = self.settings, system.layout.rows * (1 + len(self.settings.variants))
        trajectories = 4 * (len(system.signals) + 1) * given.forecast.horizon
        held = rows * getattr(self.method, "oversampling", 1) * (4 * self.lag + 12 + locations)
        needed = 8 * given.filter.members * (held + trajectories)
        if needed > (memory := psutil.virtual_memory().total):
            have = round(memory / 1e9)
            raise InputError(
                "filter.members",
                f"{given.filter.members:,} members need {needed / 1e9:,.0f} GB, and this machine has {have}.",
                f"Use fewer than {int(given.filter.members * memory / needed):,}, or a shorter filter.lag.",
            )

    def naming(self, section: str = "") -> AbstractContextManager[None]:
        """Puts the file, and any `section` such as "refit.noise", before an error's place, if it lacks them."""
        file, family = self.path.name, section.partition(".")[0]

        def fuller(place: str) -> str:
            key = place.removeprefix(f"{file}, ")
            if section and not key.startswith(f"{family}."):
                return f"{file}, {section}.{key}"
            return place if place.startswith(file) else f"{file}, {place}"

        return placed(fuller)


def load_project(
    path: str | Path,
    overrides: Sequence[str] = (),
    output: str | Path | None = None,
    mirror: str | Path | None = None,
) -> Project:
    """Reads a project file. `overrides` are "dotted.key=value", as `--set` takes them."""
    document = read_document(Path(path), overrides)
    folders = (Path(each).resolve() if each else None for each in (output, mirror))
    return Project(Path(path).resolve(), document, *folders)
