"""Gradient-boosted trees, pretrained on real and simulated epidemics, and updated from the project's own history."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epidrift.assimilation.forecast.forecasters import features
from epidrift.assimilation.forecast.forecasters.base import (
    WEEKS,
    ByQuantiles,
    Prediction,
    anchors,
    between_weeks,
    outcomes,
    spread_of,
)
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.trends import Trends, pace_of
from epidrift.assimilation.quantiles import MEDIAN
from epidrift.errors import InputError
from epidrift.models.arrays import Array

if TYPE_CHECKING:
    from lightgbm import Booster

SHIPPED = Path(__file__).with_name("pretrained")
ABOUT = "about.json"
REACHES = ("near", "far")  # up to WEEKS ahead, and beyond
# One thread, so that the sums, and so the trees, are the same on any machine of one kind.
BOOSTING = {
    "objective": "huber",
    "alpha": 0.12,
    "extra_trees": True,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
_UPDATE = BOOSTING | {
    "learning_rate": 0.1,
    "num_leaves": 8,
    "max_bin": 31,
    "feature_fraction": 0.5,
    "min_data_in_leaf": 150,
}
_UPDATE_TREES = 30
_EASING = 0.75  # per week
_UPDATE_ORIGINS = 12  # the fewest from which the trees are updated
# What all locations share could tell one week from the others, and a few waves would then be learned by heart.
_OWN = (
    "off_level",
    "stale",
    "count",
    "noise",
    "likeness",
    "turn",
    "growth_1",
    "apart_",
    "per_head",
    "leader_",
    "own_holiday",
    "ahead",
)


@dataclass(frozen=True)
class Forest:
    """Trees for a change's median, and for the mean size of its error below and above.

    `shape` is the quantiles of errors, in those sizes.
    """

    centre: "Booster"
    spread: "Booster"
    shape: Array

    def quantiles(self, table: np.ndarray) -> tuple[Array, Array]:
        """The (cases,) medians, and the (cases, levels) quantiles about them."""
        centre = np.asarray(self.centre.predict(table, num_threads=1))
        below, above = (np.asarray(self.spread.predict(beside(table, centre, side), num_threads=1)) for side in (-1, 1))
        return centre, np.where(self.shape < 0, below[:, None], above[:, None]) * self.shape


@dataclass(frozen=True)
class Trees(ByQuantiles):
    """`folder` holds what `python -m training` wrote."""

    folder: Path = SHIPPED

    @property
    def seen_until(self) -> date:
        """The last day of the real data that the trees were trained on."""
        return date.fromisoformat(_about(self.folder)["until"])

    def predict(self, history: History, weeks: int, origins: int) -> Prediction:
        trends, aheads, (length, places) = Trends(history), anchors(weeks), history.values.shape
        common, pace = features.at_origin(trends), pace_of(aheads)

        def changes(reach: str, weeks_ahead: np.ndarray, count: int) -> tuple[np.ndarray, Array, Array]:
            """From the last `count` origins, each as (count, locations, weeks ahead, ...)."""
            rows, columns = np.divmod(np.arange((length - count) * places, length * places), places)
            named = [common | features.for_week(trends, ahead) for ahead in weeks_ahead.tolist()]
            if list(named[0]) != _about(self.folder)["features"]:
                raise ValueError(f"the trees in {self.folder} were trained for another version of epidrift")
            table = np.stack([features.table(each, (length, places), rows, columns) for each in named], axis=1)
            centre, about = _forest(self.folder, reach).quantiles(table.reshape(-1, table.shape[-1]))
            shape = count, places, len(weeks_ahead)
            return table.reshape(*shape, -1), centre.reshape(shape), about.reshape(*shape, -1)

        table, centre, about = changes("near", aheads[:WEEKS], origins + 1)
        level = trends.level[length - origins - 1 :, :, None]
        centres, spreads = level[:-1] + pace[:WEEKS] * centre[:-1], pace[:WEEKS] * spread_of(about[:-1])
        errors = (outcomes(history, origins) - centres) / pace[:WEEKS]
        now = (
            centre[-1]
            + _update(table[..., [name.startswith(_OWN) for name in _about(self.folder)["features"]]], errors)
        )[..., None] + about[-1]
        if len(aheads) > WEEKS:
            _, centre, about = changes("far", aheads[WEEKS - 1 :], 1)
            # The two sets of trees need not agree where they meet, so their gap there is closed over some weeks.
            gap = (
                (now[:, -1, MEDIAN] - centre[0, :, 0])[:, None]
                * _EASING ** (aheads[WEEKS:] - WEEKS)
                * pace[WEEKS - 1]
                / pace[WEEKS:]
            )
            now = np.concatenate([now, (centre[0, :, 1:] + gap)[..., None] + about[0, :, 1:]], axis=1)
        return Prediction(between_weeks(level[-1, ..., None] + pace[:, None] * now, aheads, weeks), centres, spreads)


def beside(table: np.ndarray, centre: Array, side: Array | int) -> np.ndarray:
    """What the trees of the spread see: the features, the median, and which side of it is meant."""
    return np.column_stack([table, centre, np.broadcast_to(side, centre.shape)]).astype(np.float32)


def _update(table: np.ndarray, errors: Array) -> Array:
    """What a few more trees, grown on this project's own past errors, add at the last origin."""
    import lightgbm

    known = np.isfinite(errors)
    if known.any(axis=(1, 2)).sum() < _UPDATE_ORIGINS or known.sum() < 2 * _UPDATE["min_data_in_leaf"]:  # type: ignore[operator]
        return np.zeros(table.shape[1:3])
    cases = lightgbm.Dataset(
        table[:-1][known], errors[known] - np.median(errors[known]), init_score=np.zeros(known.sum()), params=_UPDATE
    )
    more = lightgbm.train(_UPDATE, cases, _UPDATE_TREES).predict(table[-1].reshape(-1, table.shape[-1]), num_threads=1)
    return np.asarray(more).reshape(table.shape[1:3])


@cache
def _about(folder: Path) -> dict:
    try:
        about = json.loads((folder / ABOUT).read_text(encoding="utf-8"))
        _ = about["until"], about["features"], about["shapes"]
    except (OSError, ValueError, KeyError, TypeError):
        fix = "Name a folder that `python -m training --into FOLDER` wrote, or leave this out."
        raise InputError("forecast.trees", f"{folder} holds no trees: it has no readable {ABOUT}.", fix) from None
    return about


@cache
def _forest(folder: Path, reach: str) -> Forest:
    import lightgbm

    centre, spread = (
        lightgbm.Booster(model_str=(folder / f"{reach}_{part}.txt").read_text(encoding="utf-8"))
        for part in ("centre", "spread")
    )
    return Forest(centre, spread, np.array(_about(folder)["shapes"][reach]))
