"""`[parameters]`: how a parameter is written in the project file."""

import ast
import datetime as dt
import math
from dataclasses import fields, replace
from statistics import fmean
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from epidrift.errors import InputError, choose_from, placed
from epidrift.models.language.expressions import FUNCTIONS, parse
from epidrift.models.parameters.kinds import Constant, Drifting, Estimated, Fixed, Parameter, Piecewise, Seasonal
from epidrift.models.parameters.map import ParameterMap
from epidrift.models.parameters.priors import PRIORS, Prior
from epidrift.project.section import Section

Number = Annotated[float, Field(allow_inf_nan=False)]


class SeasonSettings(Section):
    amplitude: Number | str
    peak: Number | str
    period: Annotated[Number, Field(gt=0)] = 365.25


class ParameterSettings(Section):
    """A bare number or arithmetic ("1/7") is short for `value`, and a distribution for `prior`."""

    value: Number | str | None = None
    prior: str | None = None
    drift: Annotated[Number, Field(ge=0)] | None = None
    half_life: Annotated[float, Field(gt=0)] | None = None
    towards: Number | Literal["median", "threshold"] | None = None
    dates: tuple[dt.date, ...] | None = None
    values: tuple[Number | str, ...] | None = None
    shape: Literal["constant", "linear", "pulse"] = "constant"
    season: SeasonSettings | None = None
    by_stratum: dict[str, "ParameterSettings"] | None = None
    relative: dict[str, "ParameterSettings"] | None = None  # by stratum, to the common value
    stratum_sd: Annotated[Number, Field(ge=0, le=5)] | None = None
    stratum_drift: Annotated[Number, Field(ge=0, le=2)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        if isinstance(given, str) and _names_a_prior(given):
            return {"prior": given}
        return given if isinstance(given, dict | cls) else {"value": given}

    @property
    def varies(self) -> bool:
        """Whether it says how strata differ."""
        return bool(self.by_stratum or self.relative or self.stratum_sd or self.stratum_drift)

    def build(self, place: str, default: Parameter | None = None) -> Parameter:
        """A table with no value, prior or dates changes only the given settings of `default`.

        For values by stratum this is a typical one, which serves where the strata are not yet known.
        """
        if sum(map(bool, (self.by_stratum, self.relative, self.stratum_sd or self.stratum_drift))) > 1:
            raise InputError(
                place, "it says in two ways how strata differ.", "Keep by_stratum, relative or stratum_sd."
            )
        if self.by_stratum:
            if self.model_fields_set != {"by_stratum"}:
                fix = "Remove the other keys; or use relative, for multiples of a common value."
                raise InputError(place, "by_stratum gives each stratum's whole value.", fix)
            maps = (ParameterMap({"x": each.build(f"{place}.by_stratum.{x}")}) for x, each in self.by_stratum.items())
            return Fixed(fmean(float(np.mean(each.value("x", each.medians(), 1))) for each in maps))
        with placed(lambda key: key if key.startswith(place) else f"{place}.{key}"):
            base = self._base(place, default.base if isinstance(default, Seasonal) else default)
        if self.season is None:
            keeps_season = isinstance(default, Seasonal) and not self._kinds()
            return replace(default, base=base) if keeps_season else base  # type: ignore[type-var, return-value]
        if not isinstance(base, Fixed | Estimated | Drifting | Piecewise):
            raise InputError(f"{place}.season", "an initial size has no season.", "Remove it.")
        amplitude, peak = (
            constant(getattr(self.season, key), f"{place}.season.{key}") for key in ("amplitude", "peak")
        )
        return Seasonal(base, amplitude, peak, self.season.period)

    def _kinds(self) -> list[str]:
        return [key for key in ("value", "prior", "dates") if getattr(self, key) is not None]

    def _base(self, place: str, default: Parameter | None) -> Parameter:
        kinds = self._kinds()
        motion = {key: value for key in ("drift", "half_life", "towards") if (value := getattr(self, key)) is not None}
        if len(kinds) > 1:
            raise InputError(place, f"it has both {kinds[0]} and {kinds[1]}.", "Keep one of them.")
        if (self.dates is None) != (self.values is None):
            raise InputError(place, "dates and values go together.", "Give both.")
        base = default
        if self.dates is not None and self.values is not None:
            base = Piecewise(self.dates, tuple(constant(each, f"{place}.values") for each in self.values), self.shape)
        elif self.value is not None:
            base = Fixed(number(self.value, place))
        elif self.prior is not None:
            base = Estimated(prior(self.prior, place))
        if base is None:
            raise InputError(place, "it has no value.", "Give a value, a prior, or dates and values.")
        if not motion:
            return base
        if isinstance(base, Drifting):
            return base.given(**motion)
        if isinstance(base, Estimated) and "drift" in motion:
            return Drifting(base.prior, **motion)
        raise InputError(
            place,
            "to drift, a parameter needs a prior and a drift.",
            'Write { prior = "lognormal(0.3, 0.5)", drift = 0.05 }.',
        )


def constant(given: float | str, place: str) -> Constant:
    """A number, arithmetic, or a distribution."""
    return (
        Estimated(prior(given, place))
        if isinstance(given, str) and _names_a_prior(given)
        else Fixed(number(given, place))
    )


def number(given: float | str, place: str) -> float:
    """A number, or arithmetic such as "1/7"."""
    return float(parse(given, {}, place)) if isinstance(given, str) else given


def prior(text: str, place: str) -> Prior:
    """From a call such as "lognormal(0.3, 0.5)" or "normal(1/5, sd=0.1, low=0)"."""
    name = text.partition("(")[0].strip()
    if name.lower() not in PRIORS:
        raise InputError(place, f'"{name[:80]}" is not a distribution.', choose_from(name, PRIORS))
    family = PRIORS[name.lower()]
    usage = f"Write {name.lower()}({', '.join(field.name for field in fields(family))})."
    try:
        call = ast.parse(text.strip()[:500], mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise SyntaxError
        named = {str(each.arg): _argument(each.value, place) for each in call.keywords}
        return family(*(_argument(each, place) for each in call.args), **named)
    except (SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(place, f'"{text[:80]}" has the wrong form.', usage) from None
    except InputError as error:
        raise InputError(place, f'"{text[:80]}": {error.cause}', error.fix) from None


def _argument(node: ast.expr, place: str) -> float:
    text = ast.unparse(node)
    return {"inf": math.inf, "-inf": -math.inf}.get(text) or number(text, place)


def _names_a_prior(text: str) -> bool:
    head, bracket, _ = text.partition("(")
    return bool(bracket) and head.strip().isidentifier() and head.strip() not in FUNCTIONS
