"""`[forecast]`: how far ahead, and what is kept."""

from typing import Annotated

from pydantic import Field

from epidrift.project.section import Section


class ForecastSettings(Section):
    horizon: Annotated[int, Field(ge=7, le=730)] = 28
    samples: Annotated[int, Field(ge=1, le=10_000)] = 100
