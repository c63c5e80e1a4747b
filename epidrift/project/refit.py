"""`[refit.NAME]`: a method, a window and the free parameters."""

import datetime as dt
from dataclasses import fields
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from epidrift.assimilation.filters import FILTERS
from epidrift.assimilation.fitting.methods import METHODS, Method, method_class
from epidrift.errors import InputError, choose_from
from epidrift.project.overlay import Overlay
from epidrift.project.parameters import Number
from epidrift.project.section import Names


def _dotted(given: Any) -> Any:
    """TOML reads the unquoted key `beta.drift` as a table."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, object] = {}
    for name, own in given.items():
        flat |= {f"{name}.{key}": each for key, each in own.items()} if isinstance(own, dict) else {name: own}
    return flat


class RefitSettings(Overlay):
    """Other keys are the fields of the method."""

    model_config = ConfigDict(extra="allow", frozen=True)

    method: str = "ensemble"
    likelihood: str | None = None
    first: dt.date | None = Field(None, alias="from")
    last: dt.date | None = Field(None, alias="to")
    days: Annotated[int, Field(ge=1, le=100_000)] | None = None
    locations: Names | None = None
    observe: Names | None = None
    levels: bool = False

    free: Names | None = None
    priors: Annotated[dict[str, str], BeforeValidator(_dotted)] = Field(default_factory=dict)
    links: Annotated[dict[str, str | Number], BeforeValidator(_dotted)] = Field(default_factory=dict)
    start: Annotated[dict[str, Number], BeforeValidator(_dotted)] = Field(default_factory=dict)

    prior_from: str | None = None
    prior_spread: Literal["posterior", "declared"] = "posterior"
    state_from: str | None = None
    state_sd: Annotated[Number, Field(gt=0)] | dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)
    promote: bool = False

    def build(self) -> Method:
        """Errors name a key of this section."""
        if self.method not in METHODS:
            raise InputError("method", f'"{self.method}" is not a method.', choose_from(self.method, METHODS))
        kind = method_class(self.method)
        own = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        hints, settings = get_type_hints(kind, include_extras=True), {}
        for key, value in (self.model_extra or {}).items():
            if key not in own:
                shared = (field.alias or name for name, field in type(self).model_fields.items())
                raise InputError(key, f'unknown key for the method "{self.method}".', choose_from(key, [*own, *shared]))
            try:
                settings[key] = TypeAdapter(hints[key]).validate_python(value)
            except ValidationError as error:
                raise InputError(key, f"{value!r:.80} will not do.", error.errors()[0]["msg"] + ".") from None
        return kind(**settings)

    def likelihood_name(self) -> str:
        """One of "ode", "euler", "filter" (the project's own) and the filters' names."""
        name = self.likelihood or self.build().likelihoods[0]
        if name not in (known := ("ode", "euler", "filter", *FILTERS)):
            raise InputError("likelihood", f'"{name}" is not a likelihood.', choose_from(name, known))
        return name
