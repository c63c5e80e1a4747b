"""The models that a project can name. Rates are per day."""

from epidrift.models.declaration import Model, Transition
from epidrift.models.parameters import Drifting, Matched
from epidrift.models.priors import LogNormal

# Transmission drifts, and relaxes towards the level that holds the epidemic steady: growth never lasts, and
# a forecast that extends it for a month is far too wide.
_TRANSMISSION = Drifting(LogNormal(0.4, 0.5), drift=0.06, half_life=21.0, towards="threshold")
_RECOVERY = Transition("recovery", "I", "R", rate="gamma * I")
_WANING = Transition("waning", "R", "S", rate="omega * R")

SIR = Model(
    name="sir",
    compartments=("S", "I", "R"),
    transitions=(Transition("infection", "S", "I", rate="beta * S * I / N"), _RECOVERY),
    parameters={"beta": _TRANSMISSION, "gamma": 0.2, "I0": Matched()},
    initial={"I": "I0"},
)

SIRS = Model(
    name="sirs",
    compartments=SIR.compartments,
    transitions=(*SIR.transitions, _WANING),
    parameters={**SIR.parameters, "omega": 1 / 180},
    initial=SIR.initial,
)

SEIR = Model(
    name="seir",
    compartments=("S", "E", "I", "R"),
    transitions=(
        Transition("infection", "S", "E", rate="beta * S * I / N"),
        Transition("onset", "E", "I", rate="kappa * E"),
        _RECOVERY,
    ),
    parameters={"beta": _TRANSMISSION, "kappa": 1 / 3, "gamma": 0.25, "I0": Matched()},
    initial={"E": "I0 * gamma / kappa", "I": "I0"},
)

SEIRS = Model(
    name="seirs",
    compartments=SEIR.compartments,
    transitions=(*SEIR.transitions, _WANING),
    parameters={**SEIR.parameters, "omega": 1 / 180},
    initial=SEIR.initial,
)

CATALOGUE: dict[str, Model] = {model.name: model for model in (SIR, SIRS, SEIR, SEIRS)}
