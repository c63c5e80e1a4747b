"""Gives a fit's results their dimensions, units and names: the groups under `refit/NAME`."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr

from epidrift.assimilation.fitting.api import Result
from epidrift.assimilation.quantiles import LEVELS, quantiles
from epidrift.models.arrays import Array
from epidrift.storage.measures import PEOPLE, people
from epidrift.tasks.units import AS_DECLARED, measure_of, parameter_units

Cubes = dict[str, xr.Dataset]  # by the last part of the group's name

_MOST_NUMBERS = 20_000_000  # in one fit's posterior, over all its locations; more are thinned
_QUANTILE = ("quantile", list(LEVELS), {"long_name": "quantile level", "units": "1"})
_LONG_NAMES = {
    "best": "optimum, or highest point of the posterior",
    "lower": "lower end of the 95% interval",
    "upper": "upper end of the 95% interval",
    "rhat": "rank-normalised split R-hat",
    "ess": "effective sample size, the smaller of bulk and tail",
    "contraction": "1 - posterior variance / prior variance",
    "identified": "whether the data identify the parameter",
    "reports": "reports checked",
    "mse": "mean squared error of the median",
    "r2": "share of the reports' variance that is explained",
    "coverage_50": "share of reports in their 50% interval",
    "coverage_95": "share of reports in their 95% interval",
    "rt": "effective reproduction number",
    "total_infected": "people infected since the model's start",
}
_IN_THE_PARAMETERS_UNITS = ("best", "median", "mean", "sd", "lower", "upper", "standard_error", "prior")


def cubes_of(result: Result, locations: int = 1, nominal: bool = False) -> Cubes:
    """For one of a fit's `locations`, without that dimension. `nominal` is whether any of their populations is."""
    fit, problem = result.fit, result.problem
    assert fit.paths is not None
    posterior, who, own = result.to_xarray(), people(nominal), parameter_units(problem.system.signals)
    room = _MOST_NUMBERS // (locations * len(fit.draws) * posterior.sizes["chain"])
    for name, variable in posterior.items():
        variable.attrs = _about(str(name), AS_DECLARED) | own.get(str(name), {})
    coords = {"time": np.datetime64(problem.evidence.first) + np.arange(len(problem.evidence)), "quantile": _QUANTILE}
    fitted = {}
    for index, signal in enumerate(problem.system.signals):
        if signal.key not in result.checks:
            continue
        name, reports, unit = signal.key, problem.reports[:, index], measure_of(signal).attributes()
        # Between two reports of a longer interval, a member's value is only a part of one.
        due = (problem.evidence.lengths[:, index] > 0) | np.isfinite(reports) | (signal.kind == "prevalence")
        bands = {name: fit.paths.replicated, f"{name}_expected": fit.paths.expected}
        for label, members in bands.items():
            about = _about(label, PEOPLE) | unit | {"role": "signal" if label == name else "expected"}
            fitted[label] = _bands(np.where(due[:, None], members[:, index], np.nan), about)
        what = f"{name}, as a running total" if problem.has_levels(index) else name
        fitted[f"{name}_observed"] = ("time", reports, _about(what, PEOPLE) | unit | {"role": "observed"})
    units = {"infections": f"{who} per day", "total_infected": who, "rt": "1"}
    units |= dict.fromkeys(problem.system.model.compartments, who)
    series = {
        name: _bands(each, _about(name, units.get(name, AS_DECLARED)) | own.get(name, {}))
        for name, each in fit.paths.series.items()
    }
    cubes = {
        "posterior": _thinned(posterior, max(room, 4)),
        "summary": _summary(result, who),
        "fitted": xr.Dataset(fitted, coords),
        "series": xr.Dataset(series, coords),
        "tables": _tables(fit.tables),
    }
    return {group: cube for group, cube in cubes.items() if cube.data_vars}


def joined(by_location: Mapping[str, Cubes]) -> Cubes:
    """Chains are thinned to the length of the shortest, so that ArviZ finds no gaps."""
    groups = dict.fromkeys(group for cubes in by_location.values() for group in cubes)
    draws = min(cubes["posterior"].sizes["draw"] for cubes in by_location.values())
    whole = {}
    for group in groups:
        parts = [
            (_thinned(cubes[group], draws) if group == "posterior" else cubes[group]).expand_dims(
                location=np.array([location], dtype=object)
            )
            for location, cubes in by_location.items()
            if group in cubes
        ]
        whole[group] = xr.concat(parts, "location", data_vars="all", join="outer")
    return whole


def text(value: str, long_name: str) -> xr.Variable:
    return xr.Variable((), np.array(value, dtype=object), {"long_name": long_name, "units": "1"})


def _summary(result: Result, who: str) -> xr.Dataset:
    fit, table, priors = result.fit, result.summary(), result.problem.space.priors
    checks = [asdict(check) for check in result.checks.values()]
    prior = [priors[name].quantile(LEVELS) if name in priors else np.full(len(LEVELS), np.nan) for name in table.index]
    variables: dict[str, tuple[object, object]] = {column: ("parameter", table[column].to_numpy()) for column in table}
    variables |= {key: ("signal", [check[key] for check in checks]) for key in checks[0]}
    variables |= {name: ((), float(value)) for name, value in fit.statistics.items() if name not in variables}
    variables |= {"prior": (("parameter", "quantile"), prior), "converged": ((), fit.converged)}
    names = {"parameter": table.index.to_numpy(object), "signal": np.array(list(result.checks), dtype=object)}
    summary = xr.Dataset(variables, {**names, "quantile": _QUANTILE})
    for name, variable in summary.items():
        variable.attrs = _about(str(name), AS_DECLARED if name in _IN_THE_PARAMETERS_UNITS else "1")
    counts = all(measure_of(signal).unit.whole for signal in result.problem.system.signals)
    summary["mse"].attrs["units"] = "people squared" if counts else "the signal's unit, squared"
    if fit.paths is not None and (total := fit.paths.series.get("total_infected")) is not None:
        summary["total_infected"] = ("quantile", quantiles(total[-1]), _about("total_infected", who))
    return summary.assign(
        first=text(result.problem.evidence.first.isoformat(), "first day of the window"),
        last=text(result.problem.evidence.last.isoformat(), "last day of the window"),
        notes=text("\n".join(fit.notes), "what the reader should know, a line each"),
    )


def _tables(tables: Mapping[str, Mapping[str, Array]]) -> xr.Dataset:
    columns = {f"{table}/{name}": values for table, own in tables.items() for name, values in own.items()}
    if not columns:
        return xr.Dataset()
    values = np.full((len(columns), max(map(len, columns.values()))), np.nan)
    for row, column in zip(values, columns.values(), strict=True):
        row[: len(column)] = column
    coords = {"column": np.array(list(columns), dtype=object), "row": np.arange(values.shape[1])}
    return xr.Dataset({"value": (("column", "row"), values, _about("columns named TABLE/COLUMN", "1"))}, coords)


def _thinned(posterior: xr.Dataset, draws: int) -> xr.Dataset:
    if posterior.sizes["draw"] <= draws:
        return posterior
    kept = np.linspace(0, posterior.sizes["draw"] - 1, draws).astype(int)
    return posterior.isel(draw=kept).assign_coords(draw=np.arange(draws))


def _bands(members: Array, about: Mapping[str, str]) -> tuple[object, ...]:
    with np.errstate(all="ignore"):
        return ("time", "quantile"), quantiles(members), about


def _about(name: str, units: str) -> dict[str, str]:
    return {"long_name": _LONG_NAMES.get(name, name.replace("_", " ")), "units": units}
