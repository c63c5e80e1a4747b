"""A pretrained time-series model, used as it comes: Chronos-2 (Ansari and others 2025), or another of its family."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS, ByQuantiles, Prediction
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.trends import YEAR, weeks_from_christmas
from epidrift.assimilation.quantiles import LEVELS
from epidrift.models.arrays import Array

CHRONOS = "amazon/chronos-2"
_CONTEXT = 208  # weeks
_TOGETHER = 64  # locations, which the model sees as one series of many variables
_REPLAYED = (4, 8)  # weeks ago: each costs as much as the forecast


@dataclass(frozen=True)
class Foundation(ByQuantiles):
    """`model` is a name at Hugging Face, or a folder."""

    model: str = CHRONOS

    def predict(self, history: History, weeks: int, origins: int) -> Prediction:
        past = np.full((origins, len(history.locations), WEEKS, len(LEVELS)), np.nan)
        for ago in _REPLAYED:
            if ago <= min(origins, len(history.values) - WEEKS):
                past[-ago] = self._quantiles(history.earlier(ago), history.offsets, WEEKS)
        return Prediction.of(self._quantiles(history, history.offsets, weeks), past)

    def _quantiles(self, history: History, offsets: Array, weeks: int) -> Array:
        """The model sees fourth roots. The other signals are further variables, and the calendar is known ahead."""
        pipeline, places = _pipeline(self.model), len(history.locations)
        groups = np.array_split(np.arange(places), -(-places // _TOGETHER))
        roots = [each.values[-_CONTEXT:].T.astype(np.float32) ** 0.25 for each in (history, *history.others.values())]
        known = _calendar(history.days[-_CONTEXT:], weeks)
        series = [{"target": np.concatenate([each[group] for each in roots]), **known} for group in groups]
        made, _ = pipeline.predict_quantiles(series, prediction_length=weeks, quantile_levels=list(LEVELS))
        quantiles = np.concatenate([each.numpy()[: len(group)] for each, group in zip(made, groups, strict=True)])
        logs = np.log1p(np.sort(quantiles, axis=-1).clip(0).astype(float) ** 4 / offsets[:, None, None])
        return np.where(np.isfinite(roots[0]).any(axis=1)[:, None, None], logs, np.nan)


def _calendar(days: np.ndarray, weeks: int) -> dict[str, dict[str, Array]]:
    """The holidays at the year's end and, once more than a year has been seen, the time of year."""
    since = weeks_from_christmas(np.append(days, days[-1] + 7 * np.arange(1, weeks + 1)))[:, 0]
    covariates = {"holidays": np.exp(-0.5 * ((since - 0.8) / 0.8) ** 2)}
    if len(days) > YEAR + 8:
        covariates |= {wave.__name__: wave(2 * np.pi * since / YEAR) for wave in (np.cos, np.sin)}
    parts = {"past_covariates": slice(len(days)), "future_covariates": slice(len(days), None)}
    return {
        key: {name: each[part].astype(np.float32) for name, each in covariates.items()} for key, part in parts.items()
    }


@cache
def _pipeline(model: str) -> Any:
    try:
        from chronos import Chronos2Pipeline
        from transformers.utils import logging
    except ImportError:
        raise RuntimeError("it needs PyTorch and Chronos: install epidrift with the extra [foundation]") from None
    logging.disable_progress_bar()
    try:
        return Chronos2Pipeline.from_pretrained(model, device_map="cpu")
    except Exception as error:
        raise RuntimeError(f'"{model}" could not be loaded ({str(error).splitlines()[0]})') from None
