"""Says in plain sentences what a control problem asked, what it assumed, and what it found."""

from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta

import numpy as np

from epidrift.assimilation.control import Change, Outlook
from epidrift.assimilation.control.outlook import BASELINES, Baseline
from epidrift.assimilation.control.per_draw import PerDraw
from epidrift.assimilation.control.policy import Policy
from epidrift.assimilation.control.scenarios import NOTHING, Outcome
from epidrift.models.arrays import Array
from epidrift.project.control import ControlSettings, date_of

CAVEAT = (
    "These results are conditional on the model. They take its structure, its estimates and each lever's effect as "
    "given, and their intervals leave out the chance that these are wrong. They are not a forecast."
)
_BURNING = 0.2  # the share of people infected at which immunity is doing much of the work
_AT_BOUND = 1e-6  # of a lever's range


def question(settings: ControlSettings, outlook: Outlook) -> str:
    start = date_of(settings.start, outlook.origin) or outlook.day(1)
    period = f"from {start} to {start + timedelta(7 * settings.weeks - 1)}"
    if settings.method == "scenarios":
        listed = (f"{name} ({_changes(each)})" for name, each in settings.build_scenarios(outlook.origin).items())
        return f"What follows {period} under: {'; '.join(listed)}? Brackets hold 90% intervals."
    levers = [lever.label for lever in settings.build_levers()]
    if settings.method == "per_draw":
        return (
            f"For each draw, what setting of {' or of '.join(levers)} best balances its cost against growth {period}? "
            "Brackets hold 90% intervals."
        )
    return (
        f"What is the cheapest weekly schedule of {' and '.join(levers)}, {period}, that meets the goals with "
        f"probability {_percent(settings.probability)}?"
    )


def assumption(settings: ControlSettings, outlook: Outlook) -> str:
    future = BASELINES[outlook.baseline] if outlook.drifts else "parameters follow the course that the model declares"
    parts = [f"Doing nothing keeps the measures in force on {outlook.origin}: {future}."]
    if settings.travel:
        parts.append(f"Travel: {', '.join(f'{name} = {value:g}' for name, value in settings.travel.items())}.")
    if outlook.assume:
        parts.append(f"Assumed throughout: {_changes(outlook.assume)}.")
    return " ".join(parts)


def per_draw_summary(results: Mapping[str, Sequence[PerDraw]]) -> str:
    lines = []
    for scenario, row in results.items():
        for result in row:
            lever, times = result.lever, result.time_to_control
            line = f"{scenario}: " if len(results) > 1 else ""
            line += f"{lever.label} = {_interval(result.settings, '.3g')}. "
            line += f"Growth stops in {_percent(result.controlled)} of draws"
            line += f", after {_interval(times, '.1f')} days." if result.controlled else "."
            for bound in (lever.low, lever.high):
                if share := float(np.mean(np.abs(result.settings - bound) <= _AT_BOUND * (lever.high - lever.low))):
                    line += f" In {_percent(share)} the setting is at its bound, {bound:g}."
            lines.append(line)
    return "\n".join(lines)


def scenarios_summary(outcomes: Mapping[str, Outcome], outlook: Outlook, limited: Collection[str] = ()) -> str:
    """The peak is told of infections, of beds, and of whatever is `limited`."""
    beds = [signal.name for signal in outlook.system.signals if signal.stay]
    lines, infections = [], "nominal infections" if outlook.system.nominal else "infections"
    for name, outcome in outcomes.items():
        horizon, days = len(outcome.trajectory["infections"]), outcome.peak_day["infections"]
        middle, early, late = (
            outlook.day(int(day)) for day in np.nanquantile(days, [0.5, 0.05, 0.95], method="nearest")
        )
        line = f"{name}: {_interval(outcome.total['infections'], ',.0f')} {infections}"
        line += "" if name == NOTHING else f", {_interval(outcome.averted['infections'], ',.0f')} averted"
        if outlook.system.nominal and name != NOTHING:
            share = outcome.averted["infections"] / np.maximum(outcomes[NOTHING].total["infections"], 1.0)
            line += f", which is {_interval(share, '.0%')}"
        line += (
            f"; a peak of {_interval(outcome.peak_size['infections'], ',.0f')} a day on {middle} ({early} to {late})"
        )
        rising = np.mean(days == horizon)
        lines.append(
            line + (f", and still rising at the end in {_percent(rising)} of draws." if rising >= 0.05 else ".")
        )
        for quantity in (each for each in dict.fromkeys((*limited, *beds)) if each not in ("infections", "rt")):
            sizes, day = outcome.peak_size[quantity], np.nanquantile(outcome.peak_day[quantity], 0.5, method="nearest")
            peak = _interval(sizes, ",.0f" if np.nanmedian(sizes) >= 10 else ".2g")
            lines[-1] += f" {quantity} is highest at {peak}, about {outlook.day(int(day))}."
    return "\n".join(lines)


def policy_summary(policy: Policy, outcome: Outcome, chances: Mapping[Baseline, tuple[float, float]]) -> str:
    plan, baseline, required = policy.plan, policy.fresh.outlook.baseline, policy.required
    schedule = "; ".join(
        f"{lever.label} {', '.join(f'{setting:.3g}' for setting in row)}"
        for lever, row in zip(plan.levers, policy.schedule, strict=True)
    )
    if not policy.feasible:
        answer = f"No policy within the bounds suffices. The nearest, by week: {schedule}."
    elif policy.cost == 0:
        answer = "The levers can stay at their costless settings."
    else:
        answer = f"By week: {schedule}."
    lines = [
        answer,
        f"This keeps {' and '.join(map(str, plan.goals))} in {policy.probability:.1%} of fresh draws "
        f"(standard error {policy.standard_error:.1%}), at a cost of {policy.cost:.3g}; "
        f"doing nothing does so in {chances[baseline][0]:.1%}.",
    ]
    if policy.feasible and policy.probability < required - 3 * policy.standard_error:
        lines.append(f"That is clearly short of {_percent(required)}: use more members or draws before relying on it.")
    if baseline == "reverts" and chances["persists"][1] < min(required, policy.probability - policy.standard_error):
        lines.append(
            "This leans on transmission reverting by itself. If it persists, the goals are met in "
            f"{chances['persists'][1]:.1%}."
        )
    system = policy.fresh.outlook.system
    if (share := np.nanmedian(outcome.total["infections"]) / system.population) > _BURNING:
        population = "nominal population" if system.nominal else "population"
        lines.append(f"This leans on immunity: infections on the way come to {share:.0%} of the {population}.")
    return "\n".join(lines)


def _changes(changes: Sequence[Change]) -> str:
    signs = {"scale": "×", "add": "+", "set": "="}
    return ", ".join(
        f"{each.parameter} {signs[each.mode]} {each.value:g}"
        + (f" from {each.start}" if each.start else "")
        + (f" to {each.end}" if each.end else "")
        for each in changes
    )


def _interval(draws: Array, style: str) -> str:
    middle, low, high = (
        format(each, f"z{style}") for each in np.nanquantile(draws, [0.5, 0.05, 0.95], method="nearest")
    )
    return f"{middle} ({low} to {high})"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
