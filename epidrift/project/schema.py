"""The whole project file."""

from functools import cached_property
from typing import Annotated

from pydantic import Field, ValidationInfo, field_validator

from epidrift.assimilation.forecast.thresholds import Watched
from epidrift.feeds import FeedSettings, InputSettings, PopulationSettings
from epidrift.feeds.population import refuse_counts_without_population
from epidrift.project.backtest import BacktestSettings
from epidrift.project.control import ControlSettings
from epidrift.project.disease import DiseaseSettings
from epidrift.project.filter import FilterSettings
from epidrift.project.forecast import ForecastSettings
from epidrift.project.model import ModelSettings
from epidrift.project.overlay import Overlay
from epidrift.project.parameters import ParameterSettings
from epidrift.project.refit import RefitSettings
from epidrift.project.schedule import ScheduleSettings
from epidrift.project.section import Section
from epidrift.project.signals import SignalSettings
from epidrift.project.strata import StrataSettings
from epidrift.project.totals import TotalSettings
from epidrift.project.travel import TravelSettings
from epidrift.storage.settings import StorageSettings

# These names become folders and groups of the store.
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$", max_length=64)]
Place = Annotated[str, Field(min_length=1, max_length=100)]


class ProjectSettings(Section):
    name: Annotated[str, Field(pattern=r"^\w[\w .-]*$", max_length=100)]
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    simulated: bool = False  # the feeds are not real data, and every output says so
    feeds: Annotated[dict[str, FeedSettings], Field(min_length=1)]
    signals: Annotated[dict[Name, SignalSettings], Field(min_length=1)]
    population: PopulationSettings | None = Field(None, validate_default=True)
    disease: DiseaseSettings = DiseaseSettings()
    inputs: dict[str, InputSettings] = Field(default_factory=dict)
    strata: StrataSettings | None = None
    travel: TravelSettings | None = None
    totals: Annotated[dict[Place, TotalSettings], Field(max_length=1000)] = Field(default_factory=dict)
    model: ModelSettings = ModelSettings()
    parameters: dict[str, ParameterSettings] = Field(default_factory=dict)
    filter: FilterSettings = FilterSettings()
    forecast: ForecastSettings = ForecastSettings()
    variants: dict[Name, Overlay] = Field(default_factory=dict)
    refit: dict[Name, RefitSettings] = Field(default_factory=dict)
    control: dict[Name, ControlSettings] = Field(default_factory=dict)
    backtest: BacktestSettings = BacktestSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    storage: StorageSettings = StorageSettings()

    @field_validator("population")
    @classmethod
    def _counts_have_one(cls, given: PopulationSettings | None, others: ValidationInfo) -> PopulationSettings | None:
        if given is None:
            refuse_counts_without_population(others.data.get("signals", {}))
        return given

    @property
    def is_stratified(self) -> bool:
        return bool(self.population and self.population.stratum)

    @cached_property
    def thresholds(self) -> list[float]:
        """Of all signals and locations, in order."""
        return sorted({each for signal in self.signals.values() for each in signal.all_thresholds})

    def watched(self, location: str) -> dict[str, Watched]:
        return {name: own for name, signal in self.signals.items() if (own := signal.watched(location))}
