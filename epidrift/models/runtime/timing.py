"""How long things take in a model at the outset: everyone susceptible, unknowns at their medians, and inputs at 1."""

import math

import numpy as np

from epidrift.models.arrays import Array
from epidrift.models.observation.delay import mean_days
from epidrift.models.observation.signal import Signal
from epidrift.models.parameters.map import ParameterMap
from epidrift.models.runtime.dynamics import Dynamics

_PEOPLE = 1e9


def reproduction_at_outset(dynamics: Dynamics) -> tuple[float, float, float]:
    """Rt, and the generation time's mean and sd in days."""
    x, p = _outset(dynamics)
    with np.errstate(all="ignore"):
        mean, variance = dynamics.generation_time(x, p)
        return float(dynamics.algebra.generations(x, p)[0][0]), float(mean[0]), math.sqrt(variance[0])


def days_to_report(dynamics: Dynamics, signal: Signal) -> float:
    """The mean days from an infection to its report. Days spent after the infected compartments are not counted."""
    algebra, (x, p) = dynamics.algebra, _outset(dynamics)
    infected, weights = list(algebra.infected), signal.weights(algebra)
    one_more = np.eye(len(x))[:, infected]
    with np.errstate(all="ignore"):
        slopes = algebra.flow_rates(x + one_more, p.repeat(len(infected), axis=1)) - algebra.flow_rates(x, p)
    entry = algebra.stoichiometry[infected, algebra.infections[0]].clip(0)
    slopes[list(algebra.infections)] = 0.0
    seen = weights @ (slopes if signal.of_events else one_more)
    if not (np.isfinite(slopes).all() and seen.any()):
        return mean_days(signal.delay)
    # With V as in the next-generation matrix, V⁻¹ gives the days spent in each compartment, and V⁻² when.
    days = np.linalg.pinv(-algebra.stoichiometry[infected] @ slopes)
    total = float(seen @ days @ entry)
    return mean_days(signal.delay) + (max(float(seen @ days @ days @ entry) / total, 0.0) if total > 1e-12 else 0.0)


def _outset(dynamics: Dynamics) -> tuple[Array, Array]:
    model, parameters = dynamics.model, ParameterMap(dynamics.model.specs)
    known = parameters.amended({each.name: float(each.prior.quantile(0.5)) for each in parameters.unknowns})
    values = [*(known.value(name, np.empty((0, 1)), 1) for name in known.names), *[1.0] * len(model.inputs)]
    x = np.zeros((len(model.compartments), 1))
    x[dynamics.algebra.susceptible or 0] = _PEOPLE
    return x, np.array(values)[:, None]
