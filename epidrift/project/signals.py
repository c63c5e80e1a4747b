"""`[signals.NAME]`: a series of a feed, and how it arises from the model."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epidrift.assimilation.forecast.nowcast.stated import arrived
from epidrift.assimilation.forecast.thresholds import Watched
from epidrift.errors import InputError, choose_from, placed
from epidrift.feeds import SeriesSettings
from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra
from epidrift.models.language.diseases import BEDS, DISEASES, MEASURES, Disease, Outcome, in_hospital
from epidrift.models.observation.delay import LONGEST_MEAN, Delay, daily_shares
from epidrift.models.observation.noise import NOISES
from epidrift.models.observation.signal import Signal
from epidrift.models.observation.units import UNITS
from epidrift.models.parameters.kinds import Drifting, Estimated, Fixed, Parameter
from epidrift.models.parameters.priors import LogNormal
from epidrift.project.disease import DiseaseSettings
from epidrift.project.parameters import Number, ParameterSettings
from epidrift.project.section import Names, Section

# The first signal sets the scale of the epidemic. Each later one's ratio to it is learned, and may change.
_FIRST_ASCERTAINMENT = Fixed(1.0)
_LATER_ASCERTAINMENT = Drifting(LogNormal(0.05, 1.5), drift=0.05)
_MATCHED_ASCERTAINMENT = Drifting(LogNormal(1.0, 1.0), drift=0.05)  # relative to a scale from the first report
_LONGEST_WAIT = 45  # days: the mean of a reporting delay
_SHARE_SD = 1.5  # about a preset's share, on the log scale
_STAY_SD, _STAY_DRIFT, _STAY_HALF_LIFE = 0.4, 0.01, 365.0
# With no preset, these are taken for a respiratory disease's, and their mean delay is learned.
_OF_ANY_DISEASE, _DELAY_SD = ("admissions", "deaths", *BEDS), 0.35


class DelaySettings(Section):
    mean: ParameterSettings
    sd: Annotated[Number, Field(ge=0)] | None = None


def _form(given: object) -> str:
    if isinstance(given, dict | DelaySettings):
        return "DelaySettings"
    return "[shares]" if isinstance(given, list | tuple) else "[days]"


AnyDelay = Annotated[
    Annotated[float, Field(ge=0, le=LONGEST_MEAN), Tag("[days]")]
    | Annotated[tuple[Number, ...], Tag("[shares]")]
    | Annotated[DelaySettings, Tag("DelaySettings")],
    Discriminator(_form),
]


Levels = Annotated[
    tuple[Annotated[Number, Field(ge=0)], ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
]
Thresholds = Annotated[
    Annotated[Levels, Tag("[numbers]")] | Annotated[dict[str, Levels], Tag("[by location]")],
    Discriminator(lambda given: "[by location]" if isinstance(given, dict) else "[numbers]"),
]


class SignalSettings(SeriesSettings):
    measures: str | None = None  # one of MEASURES or BEDS, for the preset's delay and ascertainment
    stay: ParameterSettings | None = None
    thresholds: Thresholds = ()
    observes: Names = ()
    ascertainment: ParameterSettings | None = None
    delay: AnyDelay = 0.0
    background: ParameterSettings | None = None
    scale: Annotated[Number, Field(gt=0)] | None = None
    noise: str | None = Field(None, json_schema_extra={"enum": [*NOISES]})  # by default the unit's own
    dispersion: ParameterSettings | None = None
    sd: ParameterSettings | None = None
    weekday: bool | None = None
    reporting_delay: AnyDelay | None = None  # from a report's date to its arrival in the feed
    falls: Literal["hold", "data"] | None = None  # by default held, unless zeros are data or nothing drifts
    hub_target: str | None = None  # its name at a forecast hub

    @model_validator(mode="before")
    @classmethod
    def _beds_are_a_prevalence(cls, given: Any) -> Any:
        beds = isinstance(given, dict) and str(given.get("measures")) in BEDS
        return {"kind": "prevalence", **given} if beds else given

    @model_validator(mode="after")
    def _thresholds_can_be_passed(self) -> Self:
        if self.thresholds and self.every == "month" and self.kind != "prevalence":
            raise ValueError("thresholds are for daily or weekly reports, so remove them")
        if max(self.all_thresholds, default=0.0) >= UNITS[self.unit].ceiling:
            raise ValueError(f"no {self.unit} can pass {max(self.all_thresholds):g}, so lower that threshold")
        return self

    @property
    def all_thresholds(self) -> set[float]:
        listed = self.thresholds.values() if isinstance(self.thresholds, dict) else [self.thresholds]
        return {each for levels in listed for each in levels}

    def watched(self, location: str) -> Watched | None:
        """Beds have a peak that is worth knowing, with or without thresholds."""
        own = self.thresholds.get(location, ()) if isinstance(self.thresholds, dict) else self.thresholds
        weekly = self.every == "week" and self.kind != "prevalence"
        return Watched(sorted(set(own)), weekly) if self.thresholds or self.measures in BEDS else None

    def tells_size(self, populated: bool) -> bool:
        """Whether it says how many are infected. `populated` is whether the project has populations.

        Without them even a rate is not taken at its word: many are per 100,000 consultations, not people.
        """
        if self.scale or (self.ascertainment and self.unit != "index"):
            return True
        return populated and UNITS[self.unit].counts_people(self.kind)

    def holds_falls(self, drifts: bool) -> bool:
        """A model in which nothing drifts is taken at its word, as are the numbers present on a day."""
        usual = drifts and self.kind != "prevalence" and self.zeros != "data"
        return usual if self.falls is None else self.falls == "hold"

    def arrived(self, place: str) -> Array | None:
        """By the `reporting_delay`: the share of a day's reports that is in after 0, 1, 2 ... days."""
        given, place = self.reporting_delay, f"{place}.reporting_delay"
        if given is None:
            return None
        if self.is_mean or self.kind == "prevalence":
            raise InputError(place, "late reports do not add to a share, an index or a prevalence.", "Remove it.")
        if isinstance(given, tuple):
            with placed(lambda _: place):
                return np.cumsum(daily_shares(given))
        mean = given.mean.build(f"{place}.mean") if isinstance(given, DelaySettings) else Fixed(given)
        if not (isinstance(mean, Fixed) and 0 <= mean.value <= _LONGEST_WAIT):
            fix = f"Give a number of days, up to {_LONGEST_WAIT}. It is taken to be somewhat uncertain anyway."
            raise InputError(place, "its mean is not a plain number of days within the limit.", fix)
        sd = given.sd if isinstance(given, DelaySettings) else None
        return arrived(mean.value, mean.value / 3**0.5 if sd is None else sd)

    def build(self, name: str, algebra: Algebra, first: bool, populated: bool, disease: DiseaseSettings) -> Signal:
        """The `first` signal sets the size of the epidemic."""
        place, noise = f"signals.{name}", self.noise or UNITS[self.unit].noise
        if noise not in NOISES:
            raise InputError(f"{place}.noise", f'"{noise}" is not known.', choose_from(noise, NOISES))
        setting = NOISES[noise].setting
        self.arrived(place)
        for key in {"dispersion", "sd"} - {setting}:
            if getattr(self, key) is not None:
                raise InputError(f"{place}.{key}", f'"{noise}" noise has no {key}.', "Remove it, or change the noise.")
        spread = getattr(self, setting) if setting else None
        matched = not self.tells_size(populated)
        outcome, preset = self._outcome(place, disease.preset), disease.preset
        default: Parameter = (
            _FIRST_ASCERTAINMENT if first else _MATCHED_ASCERTAINMENT if matched else _LATER_ASCERTAINMENT
        )
        if outcome and not matched:
            later = replace(_LATER_ASCERTAINMENT, prior=LogNormal(outcome.share, _SHARE_SD))
            default = Fixed(outcome.share) if first else later
        from_infection = bool(preset or disease.generation_time or self.measures)
        stay: Parameter | None = None
        if outcome and self.measures in BEDS:
            stay = Drifting(LogNormal(BEDS[self.measures][2], _STAY_SD), _STAY_DRIFT, _STAY_HALF_LIFE)
        stay = self.stay.build(f"{place}.stay", stay) if self.stay else stay
        # The preset's delay starts at infection, so it does not suit a signal that observes a later event.
        usual = outcome.delay if outcome and not self.observes and "delay" not in self.model_fields_set else None
        prevalence = self.kind == "prevalence"
        mean = usual and (usual.mean if preset else Estimated(LogNormal(usual.mean, _DELAY_SD)))
        counted_daily = self.every == "day" and not prevalence and setting != "sd"
        return Signal(
            name,
            observes=self.observes or (_usual_subject(algebra, prevalence and not stay, from_infection),),
            kind="prevalence" if prevalence else "incidence",
            ascertainment=self.ascertainment.build(f"{place}.ascertainment", default)
            if self.ascertainment
            else default,
            delay=Delay(mean, usual.sd) if usual and mean else self._delay(place),
            noise=noise,
            spread=spread.build(f"{place}.{setting}") if spread else None,
            weekday=counted_daily if self.weekday is None else self.weekday,
            unit=self.unit,
            background=self.background.build(f"{place}.background") if self.background else None,
            scale="matched" if matched else self.scale or 1.0,
            stay=stay,
        )

    def _outcome(self, place: str, preset: Disease | None) -> Outcome | None:
        """With a preset, a count of events that says nothing of itself is taken for cases."""
        if self.measures is None:
            plain = self.kind != "prevalence" and not self.observes and "delay" not in self.model_fields_set
            return replace(preset.outcomes["cases"], share=1.0) if preset and plain else None
        place = f"{place}.measures"
        if self.measures not in (*MEASURES, *BEDS):
            raise InputError(place, f'"{self.measures}" is not known.', choose_from(self.measures, (*MEASURES, *BEDS)))
        if self.measures in BEDS and self.kind != "prevalence":
            raise InputError(place, f"beds occupied are no {self.kind} series.", 'Remove kind, or use "admissions".')
        if self.measures not in BEDS and self.kind == "prevalence":
            fix = 'For beds, use "occupancy" or "icu_occupancy". Or remove it, and name the compartments in observes.'
            raise InputError(place, f"{self.measures} are events, not a number of people present.", fix)
        if preset is None and self.measures not in _OF_ANY_DISEASE:
            raise InputError(place, "it needs a preset.", "Give disease.name; or remove it, and give the delay.")
        preset, measure = preset or DISEASES["respiratory"], "admissions" if self.measures in BEDS else self.measures
        if measure not in preset.outcomes:
            fix = f"Remove it, and give the delay and ascertainment; or use one of: {', '.join(preset.outcomes)}."
            raise InputError(place, f"the preset for {preset.name} has no {measure}.", fix)
        return (
            in_hospital(preset.outcomes[measure], self.measures) if self.measures in BEDS else preset.outcomes[measure]
        )

    def _delay(self, place: str) -> Delay | tuple[float, ...] | float:
        if not isinstance(self.delay, DelaySettings):
            return self.delay
        mean = self.delay.mean.build(f"{place}.delay.mean")
        with placed(lambda key: f"{place}.{key}"):
            return Delay(mean, self.delay.sd)


def _usual_subject(algebra: Algebra, prevalence: bool, from_infection: bool) -> str:
    model = algebra.model
    if prevalence:
        return "I" if "I" in model.compartments else model.compartments[algebra.infected[-1]]
    names = [transition.name for transition in model.transitions]
    return "onset" if "onset" in names and not from_infection else names[algebra.infections[0]]
