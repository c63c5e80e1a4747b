"""How a reported series arises from the model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from epidrift.errors import InputError, choose_from, placed
from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra
from epidrift.models.naming import in_stratum
from epidrift.models.observation.delay import Delay, daily_shares, describe
from epidrift.models.observation.noise import NOISES
from epidrift.models.observation.noise.base import Noise
from epidrift.models.observation.units import UNITS
from epidrift.models.parameters.kinds import Fixed, Parameter


@dataclass(frozen=True)
class Signal:
    """Events, or people present, are delayed, thinned, weighted by weekday, summed over an interval, and noised.

    Attributes:
        observes: For incidence, transitions (or compartments, for their net inflow); for prevalence,
            compartments. Several are summed.
        ascertainment: The share that is reported. It joins the parameters as `NAME_ascertainment`.
        delay: A `Delay`; the shares reported after 0, 1, 2 ... days; or the mean days of three geometric waits.
        noise: A name in `NOISES`. By default, the unit's own.
        spread: The noise's dispersion or sd, which joins the parameters as `NAME_dispersion` or `NAME_sd`.
            A dispersion left as None is learned from the reports.
        weekday: Whether to learn a reporting factor for each day of the week.
        unit: A name in `UNITS`.
        background: For a share or an index, its level with no epidemic. It joins the parameters as `NAME_background`.
        scale: For an index, its value when one person in 100,000 counts each day. For a rate or a share it is a plain
            factor. "matched" sets it from the first report: the default for an index, and for a share of events.
        stay: For a prevalence of those who have had an event, such as beds occupied: the mean days that each is counted
            for. `observes` then names transitions. It joins the parameters as `NAME_stay`.
        stratum: The stratum, or band of strata, that it counts. By default, everyone.
    """

    name: str
    observes: tuple[str, ...]
    kind: Literal["incidence", "prevalence"] = "incidence"
    ascertainment: Parameter = Fixed(1.0)  # noqa: RUF009
    delay: Delay | Sequence[float] | float = 0.0
    noise: str = ""
    spread: Parameter | None = None
    weekday: bool = True
    unit: str = "count"
    background: Parameter | None = None
    scale: float | Literal["matched"] | None = None
    stay: Parameter | None = None
    stratum: str = ""

    def __post_init__(self) -> None:
        with placed(lambda key: f"signals.{self.name}.{key}".rstrip(".")):
            self._settle_unit()
            self._settle_noise()
            self._settle_stay()
            if isinstance(self.delay, Sequence | np.ndarray):
                object.__setattr__(self, "delay", daily_shares(self.delay))
            elif not isinstance(self.delay, Delay) and not self.delay >= 0:
                raise InputError("delay", "it is negative.", "Give the mean delay in days.")

    def _settle_unit(self) -> None:
        if self.unit not in UNITS:
            raise InputError("unit", f'"{self.unit}" is not known.', choose_from(self.unit, UNITS))
        unit = UNITS[self.unit]
        if self.scale is None:
            object.__setattr__(self, "scale", 1.0 if unit.counts_people(self.kind) else "matched")
        elif self.scale != 1.0 and unit.whole:
            raise InputError("scale", "a count has none.", "Give the share reported as ascertainment.")
        elif self.scale != "matched" and not (isinstance(self.scale, int | float) and 0 < self.scale < math.inf):
            raise InputError("scale", f"{self.scale!r} is not a positive number.", "Give one, or leave it out.")
        if self.background and unit.additive:
            raise InputError("background", "only a share or an index can have one.", "Remove it, or change the unit.")
        if isinstance(self.background, Fixed) and not 0 <= self.background.value < unit.ceiling:
            raise InputError("background", f"{self.background.value:g} is out of range.", f"Give it as {self.unit}.")

    def _settle_noise(self) -> None:
        object.__setattr__(self, "noise", self.noise or UNITS[self.unit].noise)
        if self.noise not in NOISES:
            raise InputError("noise", f'"{self.noise}" is not known.', choose_from(self.noise, NOISES))
        if not self.family.suits(UNITS[self.unit]):
            suitable = ", ".join(name for name, noise in NOISES.items() if noise.suits(UNITS[self.unit]))
            cause = f'"{self.noise}" noise does not suit the unit "{self.unit}".'
            raise InputError("noise", cause, f"Leave it out, or use one of: {suitable}.")
        if self.family.setting == "sd" and self.spread is None:
            raise InputError("", f'"{self.noise}" noise needs a standard deviation.', f"Set signals.{self.name}.sd.")
        if isinstance(self.spread, Fixed) and self.spread.value <= 0:
            raise InputError(str(self.family.setting), "it is not positive.", "Give a value above 0.")

    def _settle_stay(self) -> None:
        if self.stay is None:
            return
        if self.kind != "prevalence" or self.background:
            fix = 'Give kind = "prevalence" and no background, or remove it.'
            raise InputError("stay", "only a number of people present has a length of stay.", fix)
        if isinstance(self.stay, Fixed) and not self.stay.value >= 1:
            raise InputError("stay", f"{self.stay.value:g} days is too short to be counted daily.", "Give 1 or more.")
        object.__setattr__(self, "weekday", False)

    @cached_property
    def key(self) -> str:
        """Its name in tables and results."""
        return in_stratum(self.name, self.stratum)

    @property
    def of_events(self) -> bool:
        """Whether it follows from flows, and not from compartments."""
        return self.kind == "incidence" or self.stay is not None

    @property
    def family(self) -> Noise:
        return NOISES[self.noise]

    @property
    def stages(self) -> int:
        """The rows of the state in which people wait to be reported."""
        return describe(self.delay)[0]

    @cached_property
    def weekly(self) -> Literal["sum", "mean", "last"]:
        """How a week's value follows from its days'."""
        return "last" if self.kind == "prevalence" else "sum" if UNITS[self.unit].additive else "mean"

    @property
    def is_head_count(self) -> bool:
        """Whether a report counts people, with no delay."""
        return UNITS[self.unit].whole and not self.stages and not self.stay

    @property
    def ascertainment_name(self) -> str:
        return f"{self.name}_ascertainment"

    @property
    def delay_name(self) -> str:
        return f"{self.name}_delay"

    @property
    def stay_name(self) -> str:
        return f"{self.name}_stay"

    @property
    def background_name(self) -> str:
        return f"{self.name}_background"

    @cached_property
    def spread_name(self) -> str:
        return f"{self.name}_{self.family.setting}"

    @property
    def parameters(self) -> dict[str, Parameter]:
        given = {
            self.ascertainment_name: self.ascertainment,
            self.spread_name: self.spread if self.family.setting else None,
            self.delay_name: self.delay.mean if isinstance(self.delay, Delay) else None,
            self.background_name: self.background,
            self.stay_name: self.stay,
        }
        return {name: each for name, each in given.items() if isinstance(each, Parameter)}

    def weights(self, algebra: Algebra) -> Array:
        """What is observed, as weights on the day's flows or, for a plain prevalence, on the compartments."""
        compartments = algebra.model.compartments
        if not self.of_events:
            known = dict(zip(compartments, np.eye(len(compartments)), strict=True))
        else:
            transitions = [transition.name for transition in algebra.model.transitions]
            known = dict(zip(transitions, np.eye(len(transitions)), strict=True))
            known |= dict(zip(compartments, algebra.stoichiometry.astype(float), strict=True))
        for name in self.observes:
            if name not in known:
                what = "transition" if self.of_events else "compartment"
                raise InputError(
                    f"signals.{self.name}.observes",
                    f'model {algebra.model.name} has no {what} "{name}".',
                    choose_from(name, known),
                )
        return np.sum([known[name] for name in self.observes], axis=0)
