"""Operational data assimilation for epidemics.

The names in `__all__` are the public API. Each is imported on first use, so that the command starts quickly.
"""

import importlib
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "errors": ("InputError", "RunError"),
    "models.language.declaration": ("Model", "Transition", "Transfer"),
    "models.language.catalogue": ("CATALOGUE",),
    "models.parameters.kinds": ("Fixed", "Estimated", "Matched", "Drifting", "Piecewise", "Seasonal"),
    "models.parameters.priors": ("Normal", "LogNormal", "LogitNormal", "Uniform", "Gamma", "Beta"),
    "models.observation.signal": ("Signal",),
    "models.observation.delay": ("Delay",),
    "models.runtime.dynamics": ("Dynamics",),
    "models.runtime.system": ("System",),
    "models.runtime.step_model": ("StepModel",),
    "models.streams": ("Stream",),
    "assimilation.evidence": ("Evidence",),
    "assimilation.filters": ("FILTERS",),
    "assimilation.loop": ("assimilate", "log_likelihood"),
    "assimilation.tracking": ("Tracker",),
    "assimilation.simulation": ("simulate",),
    "assimilation.forecast.trajectories": ("forecast",),
    "assimilation.forecast.forecasters.base": ("Forecaster",),
    "assimilation.forecast.forecasters.history": ("History",),
    "assimilation.quantiles": ("LEVELS",),
    "assimilation.control": (
        *("Outlook", "Lever", "Change", "StopGrowth", "Capacity"),
        *("least_per_draw", "cheapest_policy", "compare_scenarios"),
    ),
    "tasks.control.problems": ("solve_control",),
    "assimilation.fitting.problem": ("Problem",),
    "assimilation.fitting.api": ("fit",),
    "tasks.refit.results": ("refit",),
    "project": ("load_project",),
    "project.rt": ("estimate_rt",),
    "storage.opening": ("observations", "history"),
}
_PUBLIC = {name: (home, name) for home, names in _HOMES.items() for name in names} | {
    "open": ("storage.opening", "open_output"),
}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'epidrift' has no attribute {name!r}")
    home, original = _PUBLIC[name]
    return getattr(importlib.import_module(f"epidrift.{home}"), original)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
