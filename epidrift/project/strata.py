"""`[strata]`: how strata meet and move; and the parameters that differ between them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from epidrift.assimilation.evidence import Evidence
from epidrift.errors import InputError, choose_from
from epidrift.feeds import Surveillance
from epidrift.feeds.settings import Text
from epidrift.feeds.structure.ages import spans_of
from epidrift.feeds.structure.settings import ALL_CONTACTS, StrataSource
from epidrift.feeds.structure.strata import Stratification, check_label
from epidrift.models.language.strata import CONTACTS, Move, Strata
from epidrift.models.naming import in_stratum, split_stratum
from epidrift.models.parameters.kinds import Drifting, Estimated, Fixed, Parameter, Seasonal
from epidrift.models.parameters.priors import LogNormal
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import System
from epidrift.project.parameters import ParameterSettings
from epidrift.project.section import Names, Section
from epidrift.project.signals import DelaySettings

if TYPE_CHECKING:
    from epidrift.project.schema import ProjectSettings

# The sd and the daily drift of each stratum's multiplier, on logs, where reports by stratum can tell it.
_TRANSMISSION, _REPORTING = (0.25, 0.02), (0.7, 0.02)
_YEAR = 365.25


class MoveSettings(Section):
    """`rate` is for each person, a day. `people` is a number a day, or the name of an input."""

    source: Text = Field(alias="from")
    target: Text = Field(alias="to")
    compartments: Names = ()
    rate: ParameterSettings | None = None
    people: ParameterSettings | None = None

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.rate is None) == (self.people is None) or self.source == self.target:
            raise ValueError("give two different strata, and either rate or people")
        return self


class StrataSettings(StrataSource):
    scale: dict[str, ParameterSettings] = Field(default_factory=dict)  # by layer
    ageing: bool = False
    moves: dict[str, MoveSettings] = Field(default_factory=dict)


def stratified(system: System, settings: "ProjectSettings", surveillance: Surveillance, location: str) -> System:
    """`system`, expanded into the strata of one location."""
    if (read := surveillance.strata) is None:
        return system
    given, further = settings.strata or StrataSettings(), dict[str, Parameter]()
    like = _models_for(given, read, location)
    names, sizes = tuple(like), read.sizes(location)
    for layer, scale in given.scale.items():
        if layer not in read.layers:
            raise InputError(f"strata.scale.{layer}", "there is no such layer.", choose_from(layer, read.layers))
        further[in_stratum(CONTACTS, layer)] = scale.build(f"strata.scale.{layer}")
    positions = {name: at for each in (read.names, names) for at, name in enumerate(each)}
    moves = tuple(_move(name, move, positions, system, further) for name, move in given.moves.items())
    shares = (*(sizes / sizes.sum()).tolist(), *[0.0] * (len(names) - len(sizes)))
    strata = Strata(names, shares, _layers(read, location, list(like.values())), moves, _ageing(given, read, like))

    def holding(label: str) -> tuple[int, ...]:
        return tuple(at for at, model in enumerate(like.values()) if model in read.covering(label))

    bands = {label: holding(label) for label in read.bands}
    bands |= {name: holding(name) for name in read.names if len(holding(name)) > 1}
    labels = (*names, *bands)
    signals = (*system.signals, *(replace(each, stratum=label) for each in system.signals for label in labels))
    told = {split_stratum(key)[0] for key in surveillance.series if split_stratum(key)[1]}
    for name, place, own, usual in _parameters(system, settings, told):
        further |= _multipliers(name, place, own, usual, names, read, like)
    return StratifiedSystem(**replace(system, signals=signals).fields, strata=strata, bands=bands, further=further)


def series_of(system: System) -> list[str]:
    """For each signal, the name of its reports in the tidy table."""
    return [signal.key for signal in system.signals]


def evidence_of(system: System, table: pd.DataFrame, last: date | None, inputs: pd.DataFrame | None) -> Evidence:
    """From one location's tidy rows."""
    evidence = Evidence.from_table(table, system.signals, last, inputs, system.model.inputs)
    return evidence.without_repeats(system.signals, system.covers) if isinstance(system, StratifiedSystem) else evidence


def _models_for(given: StrataSettings, read: Stratification, location: str) -> dict[str, int]:
    """Every stratum, with the position of the population's own that it is like.

    A move's new stratum starts empty. The name of the one that it came from then stands for both together, as it
    does in the feed, and those who have not moved are "NAME other".
    """
    like = {name: at for at, name in enumerate(read.names)}
    for name, move in given.moves.items():
        if move.source not in like:
            cause = f'there is no stratum "{move.source}".'
            raise InputError(f"strata.moves.{name}.from", cause, choose_from(move.source, like))
        if read.layers and move.target in read.names and not read.sizes(location)[like[move.target]]:
            cause = f'"{move.target}" starts empty, so the contact matrix cannot say how much it is met.'
            raise InputError(
                f"strata.moves.{name}.to", cause, "Leave it out of [population]: it then mixes like its source."
            )
        like.setdefault(check_label(move.target, f"strata.moves.{name}.to"), like[move.source])
    divided = set(list(like.values())[len(read.names) :])
    return {f"{name} other" if at in divided and name in read.names else name: at for name, at in like.items()}


def _layers(read: Stratification, location: str, like: list[int]) -> dict[str, tuple[tuple[float, ...], ...]]:
    """Scaled so that, if strata are otherwise alike, Rt is that of the model without them."""
    if not read.layers:
        return {ALL_CONTACTS: ((1.0,) * len(like),) * len(like)}
    contacts, sizes = read.contacts(location), read.sizes(location)
    per_head = (
        sizes.sum() / np.abs(np.linalg.eigvals(sum(contacts.values()))).max() / np.where(sizes > 0, sizes, np.inf)
    )
    return {name: tuple(map(tuple, (each * per_head)[np.ix_(like, like)].tolist())) for name, each in contacts.items()}


def _move(
    name: str, move: MoveSettings, positions: Mapping[str, int], system: System, further: dict[str, Parameter]
) -> Move:
    place, known, amount = f"strata.moves.{name}", system.model.compartments, move.rate or move.people
    assert amount is not None
    for each in (each for each in move.compartments if each not in (*known, *system.states)):
        raise InputError(
            f"{place}.compartments", f'there is no compartment "{each}".', choose_from(each, system.states)
        )
    if amount.value in system.model.inputs:
        name = str(amount.value)
    elif name in system.specs or not name.isidentifier():
        raise InputError(place, "this name is a parameter's already, or is not a single word.", "Rename the move.")
    else:
        further[name] = amount.build(f"{place}.{'rate' if move.rate else 'people'}")
    rows = {row for each in move.compartments for row in system.states.get(each) or [known.index(each)]}
    moved = tuple(each for row, each in enumerate(known) if row in rows or not rows)
    return Move(name, positions[move.source], positions[move.target], moved, move.rate is not None)


def _ageing(given: StrataSettings, read: Stratification, like: Mapping[str, int]) -> tuple[tuple[int, float], ...]:
    """People of a stratum that a move made grow into the next band itself, or into its stratum of the same kind."""
    if not given.ageing:
        return ()
    if not (spans := spans_of(read.names)) or spans != sorted(spans):
        raise InputError("strata.ageing", "the strata are not age bands, youngest first.", "Remove it.")
    names, lines = list(like), []
    for name, at in like.items():
        if at == len(spans) - 1:
            lines.append((-1, 0.0))
            continue
        twin = name.replace(read.names[at], read.names[at + 1], 1)
        target = names.index(twin) if like.get(twin) == at + 1 else at + 1
        lines.append((target, 1 / (_YEAR * (spans[at][1] - spans[at][0]))))
    return tuple(lines)


def _parameters(
    system: System, settings: "ProjectSettings", told: set[str]
) -> Iterator[tuple[str, str, ParameterSettings | None, tuple[float, float]]]:
    """Each one's name, its place in the file, its settings there, and how it varies by default.

    `told` are the signals that are reported by stratum.
    """
    for name, spec in system.model.specs.items():
        base = spec.base if isinstance(spec, Seasonal) else spec
        transmission = isinstance(base, Drifting) and base.towards == "threshold" and bool(told)
        yield name, f"parameters.{name}", settings.parameters.get(name), _TRANSMISSION if transmission else (0, 0)
    for signal in system.signals:
        own, place = settings.signals[signal.name], f"signals.{signal.name}"
        known = signal.name not in told or (own.ascertainment and own.ascertainment.value is not None)
        yield signal.ascertainment_name, f"{place}.ascertainment", own.ascertainment, (0, 0) if known else _REPORTING
        if signal.stay:
            yield signal.stay_name, f"{place}.stay", own.stay, (0, 0)
        if isinstance(own.delay, DelaySettings):
            yield signal.delay_name, f"{place}.delay.mean", own.delay.mean, (0, 0)


def _multipliers(
    name: str,
    place: str,
    own: ParameterSettings | None,
    usual: tuple[float, float],
    names: tuple[str, ...],
    read: Stratification,
    like: Mapping[str, int],
) -> dict[str, Parameter]:
    """A value may be given for a band, and a narrower one's then comes first."""
    own = own or ParameterSettings()
    if listed := own.by_stratum or own.relative:
        key, found = f"{place}.{'by_stratum' if own.by_stratum else 'relative'}", dict[str, Parameter]()
        reached = {
            label: [label] if label in names else [x for x, at in like.items() if at in read.holding(label, key)]
            for label in listed
        }
        for label in sorted(listed, key=lambda label: -len(reached[label])):
            found |= dict.fromkeys(reached[label], listed[label].build(f"{key}.{label}"))
        for lacking in (each for each in names if own.by_stratum and each not in found):
            raise InputError(key, f'it has no value for "{lacking}".', "Add one. To change only some, use relative.")
        return {in_stratum(name, each): spec for each, spec in found.items()} | (
            {name: Fixed(1.0)} if own.by_stratum else {}
        )
    sd = (usual[0] or _TRANSMISSION[0] * bool(own.stratum_drift)) if own.stratum_sd is None else own.stratum_sd
    drift = usual[1] if own.stratum_drift is None else own.stratum_drift
    if not sd:
        return {}
    # It reverts just fast enough to keep to its prior.
    half_life = math.log(0.25) / math.log1p(-min((drift / sd) ** 2, 0.99)) if drift else math.inf
    spec = Drifting(LogNormal(1.0, sd), drift, half_life) if drift else Estimated(LogNormal(1.0, sd))
    return {in_stratum(name, each): spec for each in names}
