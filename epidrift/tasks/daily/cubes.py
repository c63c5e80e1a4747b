"""Gives the analysis its dimensions, units and names, for the store."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidrift.assimilation.quantiles import LEVELS
from epidrift.assimilation.tracking import Track
from epidrift.models.flags import Trouble
from epidrift.models.naming import split_stratum
from epidrift.models.runtime.strata.system import StratifiedSystem
from epidrift.models.runtime.system import GROWTH, System
from epidrift.models.runtime.travel import IMPORTED
from epidrift.storage.measures import Measure, people
from epidrift.storage.trend import LONGEST_DOUBLING, doubling_time
from epidrift.tasks.units import AS_DECLARED, measure_of, parameter_units

Cubes = dict[str, xr.Dataset]  # by group

QUANTILE = ("quantile", list(LEVELS), {"long_name": "quantile level", "units": "1"})
_TROUBLE = {
    "flag_masks": [flag.value for flag in Trouble],
    "flag_meanings": " ".join(str(flag.name).lower() for flag in Trouble),
}


def analysis_cubes(system: System, tracks: Mapping[str, Track], nominal: bool) -> Cubes:
    """For a block of locations whose tracks end on the same day. `system` is that of any one of them.

    `nominal` is whether any location of the project has a nominal population: they all share the attributes.
    """
    first = min(track.first for track in tracks.values())
    days = max(len(track.ess) for track in tracks.values())
    coords = {"time": np.datetime64(first, "D") + np.arange(days), "location": np.array(list(tracks), dtype=object)}

    def stacked(field: str) -> np.ndarray:
        parts = [getattr(track, field) for track in tracks.values()]
        kind, blank = (np.uint16, 0) if field == "trouble" else (np.float32, np.nan)
        whole = np.full((days, len(parts), *parts[0].shape[1:]), blank, kind)
        for column, part in enumerate(parts):
            whole[days - len(part) :, column] = part
        return whole

    def of_quantiles(field: str, attributes: Mapping[str, Mapping[str, str]]) -> xr.Dataset:
        values, dims = stacked(field), ("time", "location", "quantile")
        variables = {name: (dims, values[:, :, row], attrs) for row, (name, attrs) in enumerate(attributes.items())}
        return xr.Dataset(variables, {**coords, "quantile": QUANTILE})

    signals = [signal.key for signal in system.signals]
    measures = _diagnostics(
        signals, *map(stacked, ("innovations", "trouble", "log_density", "ess", "growth_probability"))
    )
    return {
        "analysis": with_doubling(of_quantiles("filtered", _described(system, nominal))),
        "smoothed": with_doubling(of_quantiles("smoothed", _described(system, nominal))),
        "predicted": of_quantiles(
            "predicted",
            {each.key: of_signal(f"{each.name}, as foreseen", measure_of(each)) for each in system.signals},
        ),
        "diagnostics": xr.Dataset({name: (("time", "location"), *rest) for name, rest in measures.items()}, coords),
    }


def with_doubling(cube: xr.Dataset) -> xr.Dataset:
    """A time's low quantiles come from the growth rate's high ones. A name of the user's own comes first."""
    growth = cube[GROWTH]
    for name, rates in {"doubling_time": growth.values[..., ::-1], "halving_time": -growth.values}.items():
        if growth.attrs["role"] == "growth" and name not in cube:
            words = f"{name.replace('_', ' ')} of infections; {LONGEST_DOUBLING:g} stands for longer, or never"
            cube[name] = growth.dims, doubling_time(rates).astype(np.float32), about(words, "day", "growth")
    return cube


def about(long_name: str, units: str, role: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units, "role": role}


def of_signal(long_name: str, measure: Measure, per: str = "") -> dict[str, str]:
    return {"long_name": long_name, **measure.attributes(per), "role": "signal"}


def _described(system: System, nominal: bool) -> dict[str, dict[str, str]]:
    who = people(nominal)
    described = {GROWTH: about("growth rate of infections", "per day", "growth")}
    described |= {name: about(f"{who} in {name}", who, "compartment") for name in system.states}
    described["infections"] = about("new infections", f"{who} per day", "infections")
    described["rt"] = about("effective reproduction number", "1", "rt")
    for index, signal in enumerate(system.signals):
        ending = {"sum": ", so far in its interval", "mean": ", the mean so far in its interval", "last": ""}
        expected = of_signal(f"expected {signal.name}{ending[signal.weekly]}", measure_of(signal))
        described[signal.key] = {**expected, "kind": signal.kind} | ({} if signal.stratum else {"order": str(index)})
    for name in (*system.varying, *(system.unlike if isinstance(system, StratifiedSystem) else ())):
        shares = name in {signal.ascertainment_name for signal in system.signals}
        described[name] = about(name.replace("_", " "), "1" if shares else AS_DECLARED, "parameter")
        described[name] |= parameter_units(system.signals).get(name, {})
    described.setdefault(IMPORTED, about("share of infections that were caught from other locations", "1", "parameter"))
    return {key: described.get(key) or described[split_stratum(key)[0]] for key in system.quantities}


def _diagnostics(
    signals: Sequence[str], innovations: np.ndarray, trouble: np.ndarray, *measures: np.ndarray
) -> dict[str, tuple[np.ndarray, Mapping[str, object]]]:
    def described(values: np.ndarray, long_name: str, **more: object) -> tuple[np.ndarray, Mapping[str, object]]:
        return values, {"long_name": long_name, "units": "1", **more}

    log_density, ess, growth = measures
    variables = {
        "innovation": described(innovations[..., 0], f"{signals[0]} less its prediction, in standard deviations"),
        "log_density": described(log_density, "predictive log-density of the day's reports"),
        "ess": described(ess, "effective sample size"),
        "growth_probability": described(growth, "probability that Rt is above 1"),
        "flags": described(np.bitwise_or.reduce(trouble, axis=-1), "trouble that the filter met", **_TROUBLE),
    }
    for column, name in enumerate(signals):
        variables[f"{name}_innovation"] = described(innovations[..., column], f"standardised innovation of {name}")
        variables[f"{name}_flags"] = described(trouble[..., column], f"trouble with {name}", **_TROUBLE)
    return variables
