"""`[model]`: a model from the catalogue, from Python, or declared in place; and how it is simulated."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field

from epidrift.errors import InputError, choose_from
from epidrift.models.language.algebra import algebra_of
from epidrift.models.language.catalogue import CATALOGUE
from epidrift.models.language.declaration import Model, Transfer, Transition
from epidrift.models.language.generation import GenerationTime, staged
from epidrift.models.parameters.kinds import Drifting, Matched, Parameter, Seasonal
from epidrift.models.runtime.dynamics import Dynamics, with_imports
from epidrift.project.disease import DiseaseSettings
from epidrift.project.modules import imported
from epidrift.project.parameters import Number, ParameterSettings
from epidrift.project.section import Names, Section
from epidrift.project.transmission import tracking, with_prior_on_rt

# For a model that tracks an open-ended epidemic, which is taken to be one with a drifting parameter.
_TRACKING_IMPORTS = 0.01
_TRACKING_LEVEL_NOISE = 0.03
_STAGED = ("seir", "seirs")  # the models that can take any generation time
# Chance in the passage through stages doubles the variance of a generation's infections near Rt = 1. Derived stages
# only shape the generation time, so that is taken out again.
_STAGED_PRECISION = 2.0
_WANING = CATALOGUE["seirs"].transitions[-1]
_NO_DISEASE = DiseaseSettings()


class TransitionSettings(Section):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: str | Number


class TransferSettings(Section):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    fraction: str


class ModelSettings(Section):
    """Beside `name`, the declaring keys add to that model or replace its parts of the same name."""

    name: str = "seirs"
    compartments: Names = ()
    transitions: dict[str, TransitionSettings] = Field(default_factory=dict)
    derived: dict[str, str | Number] = Field(default_factory=dict)
    initial: dict[str, str | Number] | None = None
    transfers: tuple[TransferSettings, ...] = ()
    noise: dict[str, str | Number] = Field(default_factory=dict)
    start: str | None = None
    infected: Names | None = None

    simulator: str = "diffusion"
    step: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    precision: Annotated[float, Field(gt=0)] = 1.0
    imports: Annotated[Number, Field(ge=0)] | None = None
    level_noise: Annotated[Number, Field(ge=0, le=2)] | None = None

    def dynamics(
        self,
        parameters: Mapping[str, ParameterSettings],
        inputs: tuple[str, ...],
        base: Path,
        disease: DiseaseSettings = _NO_DISEASE,
    ) -> Dynamics:
        parent = self._parent(base, disease, parameters)
        transmission = tracking(parent) if self.name in CATALOGUE and not self._is_declared_here() else {}
        model = self._model(parent.with_parameters(**transmission), parameters, inputs)
        model = with_prior_on_rt(model, transmission, disease.rt_prior)
        default = _TRACKING_IMPORTS if drifts(model) else 0.0
        model = with_imports(model, default if self.imports is None else self.imports)
        derived = self.generation(disease) and "precision" not in self.model_fields_set
        return Dynamics(model, self.simulator, self.step, _STAGED_PRECISION if derived else self.precision)

    def level_noise_of(self, model: Model) -> float:
        default = _TRACKING_LEVEL_NOISE if drifts(model) else 0.0
        return default if self.level_noise is None else self.level_noise

    def generation(self, disease: DiseaseSettings) -> GenerationTime | None:
        """The one from which this model's stages are derived. Other models have their own, whatever the preset."""
        generation = disease.generation
        if self.name in _STAGED and not self._is_declared_here():
            return generation
        if disease.generation_time:
            cause = f"the rates of model {self.name} set its generation time."
            raise InputError("disease.generation_time", cause, 'Remove it, or use the model "seirs" or "seir".')
        return None

    @property
    def _own_transitions(self) -> dict[str, Transition]:
        given = self.transitions.items()
        return {name: Transition(name, each.source, each.target, str(each.rate)) for name, each in given}

    def _parent(self, base: Path, disease: DiseaseSettings, parameters: Collection[str]) -> Model:
        """The model to which the other keys add."""
        generation, preset = self.generation(disease), disease.preset
        if self._is_declared_here():
            return Model(self.name, self.compartments, tuple(self._own_transitions.values()))
        model = _find(self.name, base)
        if preset and self.name in CATALOGUE and _WANING in model.transitions:
            model = model.with_parameters(omega=1 / preset.immunity)
        if generation is None:
            return model
        for name in sorted({"kappa", "gamma"} & {*parameters, *self.derived}):
            key = "disease.generation_time" if disease.generation_time else "disease.name"
            fix = f"Drop kappa and gamma, which are derived from it; or drop {key}, to set them yourself."
            raise InputError(f"parameters.{name}", f"{key} also sets the generation time.", fix)
        mean, sd = generation.central
        return staged(model, mean, sd**2 + Dynamics(model, self.simulator, self.step).sharpening * mean)

    def _model(self, parent: Model, parameters: Mapping[str, ParameterSettings], inputs: tuple[str, ...]) -> Model:
        own, declared, defaults = self._own_transitions, self._is_declared_here(), parent.specs
        texts = " ".join(map(str, (own, self.derived, self.initial, self.noise, self.transfers, self.start)))
        for name in parameters:
            if name not in defaults and name not in re.findall(r"\w+", texts):
                raise InputError(
                    f"parameters.{name}", f"model {parent.name} does not use it.", choose_from(name, defaults)
                )
        specs = {name: each.build(f"parameters.{name}", defaults.get(name)) for name, each in parameters.items()}
        model = replace(
            parent,
            compartments=tuple(dict.fromkeys((*parent.compartments, *self.compartments))),
            transitions=tuple(({each.name: each for each in parent.transitions} | own).values()),
            parameters={
                name: spec for name, spec in (defaults | specs).items() if name not in (*inputs, *self.derived)
            },
            derived={**parent.derived, **_texts(self.derived)},
            inputs=tuple(dict.fromkeys((*parent.inputs, *inputs))),
            initial=parent.initial if self.initial is None else _texts(self.initial),
            transfers=(
                *parent.transfers,
                *(Transfer(each.source, each.target, each.fraction) for each in self.transfers),
            ),
            noise={**parent.noise, **_texts(self.noise)},
            start=self.start or parent.start,
            infected=self.infected or parent.infected,
        )
        return _seeded(model) if declared and self.initial is None else model

    def _is_declared_here(self) -> bool:
        """A list of compartments makes a model of its own, unless it only adds to a named one."""
        if not self.compartments or ":" in self.name:
            return False
        named = CATALOGUE.get(self.name) if "name" in self.model_fields_set else None
        return named is None or bool(set(self.compartments) & set(named.compartments))


def _texts(formulas: Mapping[str, str | float]) -> dict[str, str]:
    return {name: str(formula) for name, formula in formulas.items()}


def _seeded(model: Model) -> Model:
    """With no initial sizes given, each infected compartment starts with I0 people."""
    infected = {model.compartments[row]: "I0" for row in algebra_of(model).infected}
    return replace(model, initial=infected, parameters={"I0": Matched(), **model.parameters})


def drifts(model: Model) -> bool:
    def is_drifting(spec: Parameter) -> bool:
        return isinstance(spec.base if isinstance(spec, Seasonal) else spec, Drifting)

    return any(map(is_drifting, model.specs.values()))


def _find(name: str, base: Path) -> Model:
    if name in CATALOGUE:
        return CATALOGUE[name]
    if ":" not in name:
        raise InputError("model.name", f'the catalogue has no "{name}".', choose_from(name, CATALOGUE))
    found = imported(name, base, "model.name")
    if not isinstance(found, Model):
        raise InputError("model.name", f'"{name}" is a {type(found).__name__}.', "Name an epidrift.Model.")
    return found
