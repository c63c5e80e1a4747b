"""The least intervention for each draw, were that draw known to be the truth (after Carpio and Pierret)."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from epidrift.assimilation.control.levers import Lever
from epidrift.assimilation.control.newton import minimise
from epidrift.assimilation.control.outlook import Outlook
from epidrift.assimilation.control.sensitivities import Draws, NetInflow
from epidrift.errors import RunError
from epidrift.models.arrays import Array

# However small the cost, the optimum leaves a trace of growth. Below this share of the outflow it counts as none.
_TRACE = 1e-3


@dataclass(frozen=True)
class PerDraw:
    """Arrays end in the draws.

    Attributes:
        settings: Each draw's best setting of the lever.
        time_to_control: Days from the lever's start until growth has stopped for good; NaN if not in the horizon.
        net_inflow: (days, draws): G under that setting, in people a day, as each day from the lever's start begins.
        steps: The Newton and safeguard steps taken.
    """

    lever: Lever
    settings: Array
    time_to_control: Array
    net_inflow: Array
    objective: Array
    steps: NDArray[np.int64]

    @property
    def controlled(self) -> float:
        """The share of draws in which growth stops."""
        return float(np.isfinite(self.time_to_control).mean())


def least_per_draw(
    outlook: Outlook, lever: Lever, weeks: int = 6, start: date | None = None, draws: int | None = None
) -> PerDraw:
    """Minimises ½ Σ_t max(G_t, 0)² plus the lever's cost, for each member or for `draws` of them.

    G is the net flow into the compartment that infections enter. The future has no noise, and the lever keeps one
    setting from `start`, for `weeks`.
    """
    lead, members = outlook.lead(start), outlook.members.shape[1]
    count = min(draws or members, members)
    outlook.check(lever.extremes, lead + 7 * weeks)
    inflow = NetInflow(outlook.futures(lead + 7 * weeks, count, "per draw", noise=False), lever, lead)

    def objective(settings: Array, chosen: Draws) -> Array:
        g, slope, curvature = inflow(settings, chosen)
        growth = np.maximum(g, 0.0)
        terms = [growth**2 / 2, growth * slope, (g > 0) * slope**2 + growth * curvature]
        return np.sum(terms, axis=1) + lever.price(settings)

    with np.errstate(all="ignore"):
        minima = minimise(objective, lever.low, lever.high, count)
        g, outflow = inflow.with_outflow(minima.settings)
    if np.isnan(minima.settings).all():
        raise RunError(f"the model gave NaN or infinity for every setting of {lever.parameter} in every draw.")
    return PerDraw(lever, minima.settings, time_to_control(g - _TRACE * outflow), g, minima.objective, minima.steps)


def time_to_control(growth: Array) -> Array:
    """When `growth` (days, draws) last falls to 0, interpolated between days. NaN if it ends above 0."""
    growing, every = ~(growth <= 0), np.arange(growth.shape[1])
    last = len(growth) - 1 - growing[::-1].argmax(axis=0)
    before, after = growth[last, every], growth[np.minimum(last + 1, len(growth) - 1), every]
    with np.errstate(all="ignore"):
        crossing = last + before / (before - after)
    return np.where(growing[-1], np.nan, np.where(growing.any(axis=0), crossing, 0.0))
