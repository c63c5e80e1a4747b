"""`[travel]`: how strongly locations infect each other, and how their filters listen to each other."""

from typing import Annotated

from pydantic import Field

from epidrift.assimilation.travel.network import Links, links_of
from epidrift.feeds import Surveillance
from epidrift.feeds.structure.settings import TravelSource
from epidrift.models.parameters.kinds import Estimated
from epidrift.models.parameters.priors import LogNormal
from epidrift.models.runtime.system import System
from epidrift.models.runtime.travel import TravelSystem
from epidrift.models.streams import Stream
from epidrift.project.parameters import ParameterSettings

# The share of a traveller's contacts that are made away from home. A working day suggests a third to a half.
_COUPLING = Estimated(LogNormal(0.4, 0.7))


class TravelSettings(TravelSource):
    coupling: ParameterSettings | None = None
    neighbours: Annotated[int, Field(ge=0, le=50)] = 5
    shared: Annotated[float, Field(ge=0, lt=1)] = 0.5

    def coupled(self, system: System, seed: int) -> System:
        coupling = self.coupling.build("travel.coupling", _COUPLING) if self.coupling else _COUPLING
        return TravelSystem.of(system, coupling, self.shared, Stream(seed).child("travel", "shared"))

    def links(self, surveillance: Surveillance) -> dict[str, Links]:
        """For each location that has reports."""
        travel, known = surveillance.travel, surveillance.locations["population"]
        assert travel is not None
        sizes = {name: float(known.get(name, 1.0)) for name in travel.locations}
        links = links_of(sizes, travel.since, travel.people, self.neighbours)
        return {name: links.get(name, Links()) for name in known.index}
