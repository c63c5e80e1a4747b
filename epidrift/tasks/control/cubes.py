"""Gives one location's control results their dimensions, units and names, for the store."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from epidrift.assimilation.control import Capacity, Lever, StopGrowth
from epidrift.assimilation.control.outlook import BASELINES, Baseline
from epidrift.assimilation.control.per_draw import PerDraw
from epidrift.assimilation.control.policy import Policy
from epidrift.assimilation.control.scenarios import Outcome
from epidrift.assimilation.quantiles import LEVELS
from epidrift.models.arrays import Array
from epidrift.models.observation.signal import Signal
from epidrift.storage.measures import people
from epidrift.tasks.units import measure_of

_OF_QUANTITY = "people (a day, for events); 1 for rt"
_OF_LEVER = "as the lever"


def per_draw_cube(results: Mapping[str, Sequence[PerDraw]], lead: int) -> xr.Dataset:
    """From each scenario's result for each lever."""
    example, dims = next(iter(results.values())), ("scenario", "lever")

    def gathered(field: str) -> Array:
        return np.array([[getattr(each, field) for each in row] for row in results.values()])

    inflow = [[_quantiles(each.net_inflow) for each in row] for row in results.values()]
    variables = {
        "value": _variable((*dims, "draw"), gathered("settings"), "best setting for each draw", _OF_LEVER),
        "time_to_control": _variable(
            (*dims, "draw"), gathered("time_to_control"), "time from the lever's start until growth stops", "day"
        ),
        "controlled": _variable(dims, gathered("controlled"), "share of draws in which growth stops", "1"),
        "net_inflow": _variable(
            (*dims, "horizon", "quantile"), inflow, "net inflow of infections as the day begins", "people a day"
        ),
    }
    days, draws = example[0].net_inflow.shape
    cube = xr.Dataset(variables, {**_axes(results, days, lead), "draw": np.arange(draws)})
    return cube.merge(_levers([each.lever for each in example]))


def scenarios_cube(outcomes: Mapping[str, Outcome]) -> xr.Dataset:
    example = next(iter(outcomes.values()))
    quantities, dims = list(example.trajectory), ("scenario", "quantity", "quantile")

    def summarised(field: str) -> list[list[Array]]:
        blank = np.full(1, np.nan)
        return [
            [_quantiles(getattr(each, field).get(name, blank)) for name in quantities] for each in outcomes.values()
        ]

    paths = [list(each.trajectory.values()) for each in outcomes.values()]
    variables = {
        "trajectory": _variable(("scenario", "quantity", "horizon", "quantile"), paths, "daily value", _OF_QUANTITY),
        "total": _variable(dims, summarised("total"), "total over the horizon", "people"),
        "averted": _variable(dims, summarised("averted"), "total averted, against doing nothing", "people"),
        "peak_size": _variable(dims, summarised("peak_size"), "highest daily value", _OF_QUANTITY),
        "peak_day": _variable(dims, summarised("peak_day"), "days from the origin to the highest value", "day"),
    }
    return xr.Dataset(variables, {**_axes(outcomes, len(paths[0][0])), "quantity": _texts(quantities)})


def policy_cube(
    policy: Policy, outcomes: Mapping[str, Outcome], chances: Mapping[Baseline, tuple[float, float]]
) -> xr.Dataset:
    """`chances` has, for each baseline, the probability of meeting the goals by doing nothing and by the policy."""
    plan, cube = policy.plan, scenarios_cube(outcomes)
    on_rt = any(isinstance(goal, StopGrowth) and goal.measure == "rt" for goal in plan.goals)
    limits = {"rt": 1.0} if on_rt else {}
    limits |= {goal.quantity: goal.limit for goal in plan.goals if isinstance(goal, Capacity)}
    meeting = "share of fresh draws that meet the goals"
    variables = {
        "schedule": _variable(("lever", "week"), policy.schedule, "setting in each week", _OF_LEVER),
        "cost": _variable((), policy.cost, "cost of the schedule", "as the levers' costs"),
        "feasible": xr.Variable((), policy.feasible, _about("whether a schedule within the bounds suffices", "1")),
        "probability": _variable((), policy.probability, meeting, "1"),
        "probability_se": _variable((), policy.standard_error, "standard error of the probability", "1"),
        "probability_required": _variable((), policy.required, "probability that was asked for", "1"),
        "probability_doing_nothing": _variable(
            (), chances[policy.fresh.outlook.baseline][0], f"{meeting} if nothing is done", "1"
        ),
        "probability_by_baseline": _variable(
            ("baseline", "scenario"), [chances[each] for each in BASELINES], f"{meeting}, by baseline", "1"
        ),
        "limit": _variable(
            ("quantity",), [limits.get(name, np.nan) for name in cube["quantity"].values], "limit", _OF_QUANTITY
        ),
        "week_start": xr.Variable("week", _weeks_from(plan.start, plan.weeks), {"long_name": "first day of the week"}),
    }
    coords = {"week": 1 + np.arange(plan.weeks), "baseline": _texts(BASELINES)}
    return cube.assign_coords(coords).merge(_levers(plan.levers)).assign(variables)


def joined(cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Along `location`. What describes the question is the same everywhere, and is kept once."""
    shared = ("lever_label", "lever_low", "lever_high", "lever_free", "week_start", "probability_required")
    own = [name for name in next(iter(cubes.values())).data_vars if name not in shared]
    names = sorted(cubes)
    location = xr.DataArray(_texts(names), dims="location", name="location")
    return xr.concat([cubes[name] for name in names], location, data_vars=own, join="outer")


def with_units(cube: xr.Dataset, signals: Sequence[Signal], nominal: bool) -> xr.Dataset:
    """Unless all quantities are real people, `quantity_units` says what each is in."""
    measures, who, cube = {signal.key: measure_of(signal) for signal in signals}, people(nominal), cube.copy()
    if "net_inflow" in cube:
        cube["net_inflow"].attrs["units"] = f"{who} a day"
    if "quantity" not in cube.dims or (not nominal and all(each.unit.whole for each in measures.values())):
        return cube
    units = {"rt": "1", "infections": f"{who} a day"} | {name: each.axis("a day") for name, each in measures.items()}
    for name in filter(cube.__contains__, ("trajectory", "peak_size", "limit", "total", "averted")):
        cube[name].attrs["units"] = "as in quantity_units" + ", summed over days" * (name in ("total", "averted"))
    listed = _texts(units.get(name, who) for name in cube["quantity"].values)
    return cube.assign(quantity_units=xr.Variable("quantity", listed, {"long_name": "units of a day's value"}))


def with_wording(cube: xr.Dataset) -> xr.Dataset:
    """Repeats the question, the assumption and the caveat as variables, so that they reach every export."""
    meanings = {"question": "what was asked", "assumption": "what doing nothing means", "caveat": "how to read this"}
    return cube.assign({name: text(cube.attrs[name], meaning) for name, meaning in meanings.items()})


def text(words: str, long_name: str) -> xr.Variable:
    return xr.Variable((), np.array(words, dtype=object), {"long_name": long_name})


def _levers(levers: Sequence[Lever]) -> xr.Dataset:
    numbers = {"low": ("low", "lower bound"), "high": ("high", "upper bound"), "free": ("costless", "costless setting")}
    variables = {
        f"lever_{name}": _variable(("lever",), [getattr(lever, field) for lever in levers], meaning, _OF_LEVER)
        for name, (field, meaning) in numbers.items()
    }
    labels = xr.Variable("lever", _texts(lever.label for lever in levers), {"long_name": "what a setting is"})
    return xr.Dataset({"lever_label": labels, **variables}, {"lever": _texts(lever.parameter for lever in levers)})


def _axes(scenarios: Iterable[str], days: int, lead: int = 0) -> dict[str, object]:
    return {
        "scenario": _texts(scenarios),
        "horizon": ("horizon", lead + 1 + np.arange(days), _about("days after the origin", "day")),
        "quantile": ("quantile", list(LEVELS), _about("quantile level", "1")),
    }


def _quantiles(draws: Array) -> Array:
    """(..., draws) -> (..., levels), without the draws that broke. Each is a drawn value, so that days stay whole."""
    sound = ~np.isnan(draws).reshape(-1, draws.shape[-1]).any(axis=0)
    kept = draws[..., sound] if sound.any() else draws
    return np.moveaxis(np.quantile(kept, LEVELS, axis=-1, method="nearest"), 0, -1)


def _weeks_from(start: date, weeks: int) -> np.ndarray:
    return (np.datetime64(start) + 7 * np.arange(weeks)).astype("datetime64[s]")


def _variable(dims: tuple[str, ...], values: ArrayLike, long_name: str, units: str) -> xr.Variable:
    return xr.Variable(dims, np.asarray(values, dtype=float), _about(long_name, units))


def _about(long_name: str, units: str) -> dict[str, str]:
    return {"long_name": long_name, "units": units}


def _texts(texts: Iterable[str]) -> np.ndarray:
    return np.array(list(texts), dtype=object)
