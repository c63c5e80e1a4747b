"""Asks every forecaster about every signal, and mixes what they say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS, Forecaster, Prediction, outcomes, predict
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.mix import correction
from epidrift.assimilation.forecast.mix.blend import Blend, blend
from epidrift.assimilation.forecast.mix.location import Contribution
from epidrift.assimilation.forecast.mix.record import Record
from epidrift.models.arrays import Array
from epidrift.models.streams import Stream

MODEL = "model"
# How far back forecasts are scored. With very many locations a few weeks hold as many of them.
_MOST_ORIGINS, _FEWEST_ORIGINS, _ENOUGH_FORECASTS = 40, 12, 8000


@dataclass(frozen=True)
class Mix:
    """Attributes:
    priors: Each member's weight before any scores: `MODEL`'s, its variants' and the `forecasters`', by name.
    variants: The names of the model's variants, in the order of `Tracker.variants`.
    corrections: Names in `correction.CORRECTIONS`, for the model and its variants.
    """

    priors: Mapping[str, float]
    forecasters: Mapping[str, Forecaster] = field(default_factory=dict)
    variants: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()
    recalibrate: bool = False

    @property
    def is_model_alone(self) -> bool:
        return list(self.priors) == [MODEL] and not (self.corrections or self.recalibrate)

    def of(self, history: History, parts: Sequence[Contribution], stream: Stream) -> tuple[Blend, dict[str, str]]:
        """For the first of the `parts`' signals. A forecaster that fails is left out, and its cause is returned."""
        made, failures = self.predictions(history, parts, stream)
        return self.blended(history, made), failures

    def blended(self, history: History, made: Mapping[str, Prediction]) -> Blend:
        members, priors = [made[name] for name in self.priors], np.array(list(self.priors.values()))
        came = outcomes(history, len(made[MODEL].centres))
        return blend(members, priors, came, made[MODEL].quantiles, self.recalibrate)

    def predictions(
        self, history: History, parts: Sequence[Contribution], stream: Stream
    ) -> tuple[dict[str, Prediction], dict[str, str]]:
        weeks, places = parts[0].quantiles.shape[2], len(parts)
        origins = min(
            int(np.clip(_ENOUGH_FORECASTS // places, _FEWEST_ORIGINS, _MOST_ORIGINS)), len(history.values) - 1
        )
        came, failures = outcomes(history, origins), {}
        made = {
            name: self._model(history, came, parts, variant) for variant, name in enumerate((MODEL, *self.variants))
        }
        nothing = Prediction(made[MODEL].quantiles * np.nan, came * np.nan, came * np.nan)
        for name, forecaster in self.forecasters.items():
            try:
                made[name] = predict(forecaster, history, weeks, origins, stream.child(name))
            except Exception as error:  # It may be anyone's code, and the others' forecast is still wanted.
                made[name], failures[name] = nothing, str(error) or type(error).__name__
        return made, failures

    def _model(self, history: History, came: Array, parts: Sequence[Contribution], variant: int) -> Prediction:
        """Its notes are in people, and their weeks may end on another weekday. So its past is given by its errors."""
        record = Record.of([each.hindcasts for each in parts], variant, 0, len(came) + 1)
        shifts, past = correction.shifts(record, self.corrections), slice(-len(came) - 1, -1)
        quantiles = np.log1p(np.array([each.quantiles[variant, 0] for each in parts]) / history.offsets[:, None, None])
        quantiles += shifts[-1][:, np.arange(quantiles.shape[1]).clip(max=WEEKS - 1), None]
        errors = (record.outcome - record.centre - shifts)[past]
        return Prediction(quantiles.clip(0), came - errors, np.sqrt(record.variance[past]))


def history_of(
    origin: date, parts: Mapping[str, Contribution], units: Mapping[str, str], populations: Array
) -> History:
    """Of the first of their signals, with the others beside it. `units` has those signals, in order."""
    values = np.full((max(len(each.values) for each in parts.values()), len(parts), len(units)), np.nan)
    for column, each in enumerate(parts.values()):
        values[len(values) - len(each.values) :, column] = each.values
    values.setflags(write=False)
    first, *others = (
        History(origin, values[..., index], tuple(parts), populations, unit, name)
        for index, (name, unit) in enumerate(units.items())
    )
    return replace(first, others={each.signal: each for each in others})
