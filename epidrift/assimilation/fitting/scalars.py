"""Reads and replaces the single numbers of which a system's parameters are made."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epidrift.models.observation.delay import Delay
from epidrift.models.observation.noise.base import DEFAULT_DISPERSION
from epidrift.models.parameters.kinds import Drifting, Fixed, Parameter, Piecewise, Seasonal
from epidrift.models.parameters.map import Scalar
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System


def scalars_of(system: System) -> dict[str, Scalar]:
    """By name, with each dispersion that is learned from the reports, and without the inputs."""
    parameters = system.parameters
    learned = [signal.spread_name for signal in system.signals if signal.family.setting and signal.spread is None]
    declared = {name: each for name, each in parameters.scalars.items() if name not in system.model.inputs}
    pinned = {name: Fixed(value) for name, value in parameters.pinned.items()}
    return declared | dict.fromkeys(learned, Fixed(DEFAULT_DISPERSION)) | pinned


def noise_settings(system: System) -> dict[str, float]:
    """The settings of the process noise, by the names that `System.amended` takes."""
    settings = {"precision": system.dynamics.precision, "level_noise": system.level_noise}
    for name, scalar in system.parameters.scalars.items():
        if isinstance(scalar, Drifting):
            settings |= {f"{name}.drift": scalar.drift, f"{name}.half_life": scalar.half_life}
    return settings


def rate_parameters(system: System) -> list[str]:
    """The model's parameters that its rates or their noise use."""
    algebra = system.dynamics.algebra
    formulas = (*algebra.rates, *algebra.noise_sizes.values())
    return [name for name in system.model.parameters if any(each.has(algebra.names[name]) for each in formulas)]


def initial_parameters(system: System) -> list[str]:
    """The model's parameters that set nothing but its state on the first day."""
    algebra, model = system.dynamics.algebra, system.model
    later = {*rate_parameters(system), *(transfer.fraction for transfer in model.transfers)}
    return [
        name
        for name in model.parameters
        if name not in later
        and (name == model.start or any(size.has(algebra.names[name]) for size in algebra.initial.values()))
    ]


def with_scalars(system: System, scalars: Mapping[str, Scalar]) -> System:
    """The system with some scalars known in another way."""
    specs = {name: _replaced(name, spec, scalars) for name, spec in system.model.specs.items()}
    signals = tuple(
        replace(
            signal,
            ascertainment=_replaced(signal.ascertainment_name, signal.ascertainment, scalars),
            spread=_replaced(signal.spread_name, signal.spread, scalars),
            background=signal.background and _replaced(signal.background_name, signal.background, scalars),
            stay=signal.stay and _replaced(signal.stay_name, signal.stay, scalars),
            delay=_replaced(signal.delay_name, signal.delay, scalars),
        )
        for signal in system.signals
    )
    dynamics = replace(system.dynamics, model=system.model.with_parameters(**specs))
    amendments = {key: value for key, value in system.amendments.items() if key.partition(".")[0] not in scalars}
    if isinstance(system, StratifiedSystem):
        further = {
            name: _replaced(name, spec, scalars) for name, spec in system.specs.items() if name not in system.common
        }
        system = replace(system, further={k: v for k, v in further.items() if k in system.further or v != Fixed(1.0)})
    return replace(system, dynamics=dynamics, signals=signals, amendments=amendments)


def _replaced(name: str, spec: Any, scalars: Mapping[str, Scalar]) -> Any:
    if isinstance(spec, Delay):
        return replace(spec, mean=_replaced(name, spec.mean, scalars))
    if isinstance(spec, Seasonal):
        parts = {part: _replaced(f"{name}_{part}", getattr(spec, part), scalars) for part in ("amplitude", "peak")}
        return replace(spec, base=_replaced(name, spec.base, scalars), **parts)
    if isinstance(spec, Piecewise):
        pieces = (_replaced(f"{name}_{piece}", each, scalars) for piece, each in enumerate(spec.values))
        return replace(spec, values=tuple(pieces))
    return scalars.get(name, spec) if spec is None or isinstance(spec, Parameter) else spec
