"""`[forecast]`: how far ahead, what is kept, and which forecasters are mixed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from epidrift.assimilation.forecast.forecasters.autoregression import Autoregression
from epidrift.assimilation.forecast.forecasters.base import Forecaster
from epidrift.assimilation.forecast.forecasters.foundation import CHRONOS, Foundation
from epidrift.assimilation.forecast.forecasters.trees import Trees
from epidrift.assimilation.forecast.mix.correction import CORRECTIONS
from epidrift.assimilation.forecast.mix.location import Reach
from epidrift.assimilation.forecast.mix.members import MODEL, Mix
from epidrift.errors import InputError, choose_from
from epidrift.project.modules import imported
from epidrift.project.section import Names, Section

TREES, AUTOREGRESSION, FOUNDATION = "trees", "autoregression", "foundation"
_PRIORS = {MODEL: 1.0, TREES: 1.25, AUTOREGRESSION: 1.0, FOUNDATION: 0.5}  # a user's own forecaster starts with 1
_USUAL = (MODEL, TREES, AUTOREGRESSION)
_SWITCHES = (*CORRECTIONS, "season", "recalibrate")


class ForecastSettings(Section):
    """A switch left unset is on for a model with a drifting parameter. Any other model is taken at its word."""

    horizon: Annotated[int, Field(ge=7, le=730)] = 28
    samples: Annotated[int, Field(ge=1, le=10_000)] = 100
    weeks: Annotated[int, Field(ge=0, le=104)] = 0
    forecasters: Names = ()
    foundation: bool | str = False
    trees: str | None = None
    pooling: bool | None = None
    damping: bool | None = None
    season: bool | None = None
    recalibrate: bool | None = None
    nowcast: bool | None = None

    @property
    def reach(self) -> Reach:
        return Reach(self.horizon, self.weeks)

    def mix(self, drifts: bool, variants: Sequence[str], base: Path) -> Mix:
        """With all four switches off, the model forecasts alone unless `forecasters` says otherwise."""
        on = [name for name in _SWITCHES if (drifts if getattr(self, name) is None else getattr(self, name))]
        names = [*(self.forecasters or (_USUAL if drifts and on else (MODEL,))), *[FOUNDATION] * bool(self.foundation)]
        for name in set(variants) & set(_PRIORS):
            raise InputError(f"variants.{name}", "that is the name of a forecaster.", "Call it something else.")
        models = (MODEL, *variants) if MODEL in names else ()
        forecasters = {name: self._forecaster(name, base) for name in names if name != MODEL}
        priors = {name: _PRIORS[MODEL] / len(models) for name in models} | {
            name: _PRIORS.get(name, 1.0) for name in forecasters
        }
        return Mix(
            priors, forecasters, tuple(variants), tuple(name for name in on if name in CORRECTIONS), "recalibrate" in on
        )

    def _forecaster(self, name: str, base: Path) -> Forecaster:
        if name == TREES:
            trees = Trees(base / self.trees) if self.trees else Trees()
            _ = trees.seen_until
            return trees
        if name == AUTOREGRESSION:
            return Autoregression(season=self.season is not False)
        if name == FOUNDATION:
            model = self.foundation if isinstance(self.foundation, str) and self.foundation else CHRONOS
            return Foundation(str(base / model) if (base / model).is_dir() else model)
        place = "forecast.forecasters"
        if ":" not in name:
            raise InputError(place, f'"{name}" is not known, and is no "module:variable".', choose_from(name, _PRIORS))
        found = imported(name, base, place)
        if isinstance(found, type) or not isinstance(found, Forecaster):
            cause = f'"{name}" is {"a class" if isinstance(found, type) else "no forecaster"}.'
            raise InputError(place, cause, "Name an object with the method forecast(history, weeks, generator).")
        return found
