"""The quantities that a goal can limit and a comparison can show."""

from collections.abc import Callable

import numpy as np

from epidrift.errors import InputError, RunError, choose_from
from epidrift.models.arrays import Array
from epidrift.models.language.algebra import Algebra
from epidrift.models.naming import split_stratum
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System

# From the state at the end of a day and the day's parameter values, to one number for each draw.
Reading = Callable[[Array, Array], Array]


def reading(system: System, quantity: str) -> Reading:
    """`rt`, the day's `infections`, a compartment, or a signal's expected report without its weekday factor."""
    layout, (name, stratum) = system.layout, split_stratum(quantity)
    if quantity == "rt":
        return system.rt
    for measurement, row in zip(system.measurements, layout.expected, strict=True):
        if measurement.signal.key == quantity:
            return lambda x, p: measurement.expected(x[row])
    rows = {name: row for row, name in enumerate((*system.model.compartments, "infections"))}
    if isinstance(system, StratifiedSystem) and name in rows and stratum in system.strata.names:
        return lambda x, p: system.split(x)[rows[name], system.strata.names.index(stratum)]
    if quantity not in rows:
        known = [*rows, *(signal.key for signal in system.signals), "rt"]
        raise InputError(quantity, "it is not a signal or a compartment.", choose_from(quantity, known))
    return lambda x, p: x[layout.infections] if quantity == "infections" else system.people(x)[rows[quantity]]


def is_flow(system: System, quantity: str) -> bool:
    """Whether it counts events, so that its days can be added up."""
    return split_stratum(quantity)[0] in (
        "infections",
        *(signal.name for signal in system.signals if signal.weekly == "sum"),
    )


def check_no_one_is_owed(system: System, people: Array) -> None:
    """An ODE goes on taking from an empty compartment if a rate, such as a fixed number of departures, asks it to."""
    if (short := (people < -1.0).any(axis=1)).any():
        name = system.model.compartments[short.argmax()]
        raise RunError(f"{name} falls below zero. Look for a flow that takes more people than it holds.")


def entry_rows(algebra: Algebra) -> list[int]:
    """The compartments that new infections enter: E in an SEIR model, I in an SIR model."""
    _ = algebra.next_generation  # refuses a model with no infections
    return np.flatnonzero((algebra.stoichiometry[:, algebra.infections] > 0).any(axis=1)).tolist()


def entry_flows(algebra: Algebra, rates: Array) -> tuple[Array, Array]:
    """From the transitions' rates: people a day into those compartments, and out. The net inflow G is the gap."""
    signs = algebra.stoichiometry[entry_rows(algebra)].sum(axis=0)
    return rates[signs > 0].sum(axis=0), rates[signs < 0].sum(axis=0)
