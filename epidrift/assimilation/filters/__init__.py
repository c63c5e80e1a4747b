"""Filters: each a pure step from yesterday's state to today's."""

import importlib
import importlib.util

from epidrift.assimilation.filters.base import Filter

_CLASSES = {
    "enkf": "EnKF", "etkf": "ETKF", "eakf": "EAKF", "kalman": "Kalman", "ekf": "EKF", "ukf": "UKF",
    "particle": "Particle", "bridge": "Bridge",
}  # fmt: skip
# A filter's fields are the keys that [filter] takes with its method.
FILTERS: dict[str, type[Filter]] = {
    method: getattr(importlib.import_module(f"{__name__}.{method}"), name)
    for method, name in _CLASSES.items()
    if importlib.util.find_spec(f"{__name__}.{method}")
}
