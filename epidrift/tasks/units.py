"""The units of a project's signals and parameters. A signal keeps its unit for as long as its store lasts."""

import json
from collections.abc import Iterable

from epidrift.errors import InputError
from epidrift.models.naming import split_stratum
from epidrift.models.observation.signal import Signal
from epidrift.project import Project
from epidrift.storage.measures import Measure
from epidrift.storage.reading import Reader

AS_DECLARED = "as declared; rates are per day"


def measures_of(project: Project) -> dict[str, Measure]:
    return {name: Measure.declared(dict(settings)) for name, settings in project.settings.signals.items()}


def measures_of_series(project: Project, series: Iterable[str]) -> dict[str, Measure]:
    """Of the project's signals, and of any of their strata among the `series`."""
    measures = measures_of(project)
    return measures | {key: measures[name] for key in series if (name := split_stratum(key)[0]) in measures}


def measure_of(signal: Signal) -> Measure:
    return Measure(signal.unit, signal.kind == "prevalence")


def parameter_units(signals: Iterable[Signal]) -> dict[str, dict[str, str]]:
    """The attributes of the signals' delays and backgrounds, by the parameter's name."""
    return {
        name: attributes
        for signal in signals
        for name, attributes in (
            (signal.delay_name, {"units": "day"}),
            (signal.stay_name, {"units": "day"}),
            (signal.background_name, measure_of(signal).attributes()),
        )
        if name in signal.parameters
    }


def check_units(project: Project, results: Reader) -> None:
    """Refuses a unit other than an earlier run's, under which that run's results would be relabelled and scored."""
    now = measures_of(project)
    for resolved in dict.fromkeys(run.project for run in results.history()):
        for name, settings in json.loads(resolved or "{}").get("signals", {}).items():
            if name in now and (then := Measure.declared(settings).name) != now[name].name:
                raise InputError(
                    f"{project.path.name}, signals.{name}.unit",
                    f'it is "{now[name].name}", but {project.output} holds results for {name} as "{then}".',
                    f'They stay as they are. Choose another --output, or rename the signal, or set unit = "{then}".',
                )
