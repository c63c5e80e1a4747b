"""Grows the trees, and writes them small."""

import re

import lightgbm
import numpy as np

from epidrift.assimilation.forecast.forecasters.trees import BOOSTING, Forest, beside
from epidrift.assimilation.quantiles import LEVELS, MEDIAN
from training.cases import Cases

_CENTRE = BOOSTING | {
    "learning_rate": 0.2,
    "num_leaves": 40,
    "min_data_in_leaf": 300,
    "feature_fraction": 0.4,
    "max_bin": 63,
}
_SPREAD = _CENTRE | {"objective": "gamma", "learning_rate": 0.15, "num_leaves": 31, "feature_fraction": 0.6}
_UNREAD = re.compile(r"^(tree_sizes|split_gain|leaf_weight|leaf_count|internal_\w+)=.*\n", re.MULTILINE)
_NUMBERS = re.compile(r"^(leaf_value=)(.*)$", re.MULTILINE)


def grown(cases: Cases, trees: int) -> Forest:
    """A quarter as many trees learn the size of the errors."""
    centre = lightgbm.train(_CENTRE, lightgbm.Dataset(cases.features, cases.changes, feature_name=cases.names), trees)
    table, changes = cases.features[::2], cases.changes[::2]
    errors = changes - (medians := np.asarray(centre.predict(table)))
    table = beside(table, medians, np.where(errors < 0, -1, 1))
    named = lightgbm.Dataset(table, np.abs(errors).clip(0.003, 2.0), feature_name=[*cases.names, "median", "side"])
    spread = lightgbm.train(_SPREAD, named, trees // 4)
    shape = np.quantile(errors / np.asarray(spread.predict(table)), LEVELS)
    return Forest(centre, spread, shape - shape[MEDIAN])


def as_text(trees: lightgbm.Booster) -> str:
    """LightGBM's own format, without the records of training, which prediction does not read."""
    text = _UNREAD.sub("", trees.model_to_string().partition("feature_importances:")[0])
    return _NUMBERS.sub(lambda line: line[1] + " ".join(f"{float(each):.4g}" for each in line[2].split()), text)
