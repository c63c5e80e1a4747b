"""Settings laid over a project's own: how a variant or a refit says what it does differently."""

from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, Field

from epidrift.errors import InputError, choose_from
from epidrift.feeds import SeriesSettings
from epidrift.project.filter import FilterSettings
from epidrift.project.model import ModelSettings
from epidrift.project.parameters import ParameterSettings
from epidrift.project.section import Section
from epidrift.project.signals import SignalSettings

# Keys of another section, which are checked when they are laid over it.
Keys = dict[str, Any]


class Overlay(Section):
    model: Keys = Field(default_factory=dict)
    parameters: Keys = Field(default_factory=dict)
    signals: dict[str, Keys] = Field(default_factory=dict)
    filter: Keys = Field(default_factory=dict)

    def over(
        self,
        model: ModelSettings,
        parameters: dict[str, ParameterSettings],
        signals: dict[str, SignalSettings],
        method: FilterSettings,
        observe: Collection[str] | None = None,
    ) -> dict[str, Keys]:
        """The four sections, for `Project.changed`. One that names another model starts from that model's defaults."""
        for name in {*(observe or ()), *self.signals} - set(signals):
            key = "signals" if name in self.signals else "observe"
            raise InputError(key, f'there is no signal "{name}".', choose_from(name, signals))
        kept = self.model.get("name", model.name) == model.name
        inherited = {name: _written(each) for name, each in parameters.items() if kept}
        return {
            "model": (_written(model) if kept else {}) | self.model,
            "parameters": inherited
            | {name: _parameter(inherited.get(name), own) for name, own in self.parameters.items()},
            "signals": {
                name: self._signal(name, each) for name, each in signals.items() if name in (observe or signals)
            },
            "filter": _written(method) | self.filter,
        }

    def _signal(self, name: str, inherited: SignalSettings) -> Keys:
        own = self.signals.get(name, {})
        for key in own.keys() & SeriesSettings.model_fields.keys():
            raise InputError(f"signals.{name}.{key}", "how a feed is read cannot be changed here.", "Add a signal.")
        dropped = ("sd", "dispersion") if "noise" in own else ()
        return {key: value for key, value in _written(inherited).items() if key not in dropped} | own


def _parameter(inherited: Keys | None, own: Any) -> Any:
    """A table that only changes settings, such as the drift, keeps the rest."""
    only_settings = isinstance(own, dict) and not own.keys() & {"value", "prior", "dates"}
    return inherited | own if inherited and only_settings else own


def _written(section: BaseModel) -> Keys:
    return section.model_dump(exclude_unset=True, by_alias=True)
