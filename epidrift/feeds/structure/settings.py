"""The reading halves of `[strata]` and `[travel]`."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from epidrift.feeds.settings import Source, TableSettings, Text, Texts

ALL_CONTACTS = "all"  # the name of the only layer


class MatrixSource(TableSettings):
    source: Source


def _as_layers(given: object) -> object:
    """A matrix is its source, or a table with that and how to read it. Several are named for their layers."""
    layers = given if isinstance(given, dict) and "source" not in given else {ALL_CONTACTS: given}
    return {name: {"source": each} if isinstance(each, str) else each for name, each in layers.items()}


Layers = Annotated[dict[Annotated[str, Field(pattern=r"^\w+$")], MatrixSource], BeforeValidator(_as_layers)]


class StrataSource(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    names: Texts = ()  # age bands into which the population's own are regrouped
    bands: dict[str, Texts] = {}  # a feed's label -> the strata that it holds, where ages do not tell
    contacts: Layers = {}
    contact_bands: Texts = ()  # for matrices that have no names across and down
    reciprocity: Literal["average", "keep"] = "average"


class TravelSource(TableSettings):
    """A table of flows; or, with `latitude` and `longitude`, one of places."""

    source: Source
    origin: Text = Field("from", alias="from")
    destination: Text = Field("to", alias="to")
    people: Text = "people"
    date: Text | None = None  # by default the column called "date", if there is one
    date_format: str | None = None

    latitude: Text | None = None
    longitude: Text | None = None
    leaving: Annotated[float, Field(gt=0, le=1)] = 0.1  # the share of residents who spend their days elsewhere
    power: Annotated[float, Field(ge=0, le=10)] = 2.0  # of the distance, by which a place's pull is divided

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = [each is not None for each in (self.latitude, self.longitude, self.location)]
        if any(given) and not all(given):
            raise ValueError("a gravity model needs three columns: location, latitude and longitude")
        if not any(given) and self.model_fields_set & {"leaving", "power"}:
            raise ValueError("leaving and power belong to a gravity model: add location, latitude and longitude")
        return self
