"""What a project's Rt rests on, in words, and the settings that would mislead it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from epidrift.models.language.catalogue import CATALOGUE
from epidrift.models.parameters.kinds import Fixed
from epidrift.models.runtime.timing import days_to_report
from epidrift.project.transmission import tracking

if TYPE_CHECKING:
    from epidrift.feeds import Surveillance
    from epidrift.project.project import Project

_SD_SLACK = 0.1  # by which the model's generation time may be wider than the declared one without a word
_MANY_PARTICLES = 3_000_000  # whose checkpoints take a few GB


def basis(project: "Project") -> str:
    """The generation time and the filter, and where each came from."""
    given, (mean, sd) = project.settings, project.generation_time
    declared, preset = given.model.generation(given.disease), given.disease.preset
    if declared is None:
        own = {"kappa", "gamma"} & {*given.parameters} or given.model.name not in CATALOGUE or given.model.compartments
        source = "from the model's rates" if own else "the default, for no disease in particular: set [disease]"
    elif given.disease.generation_time is None and preset:
        source = f"the preset for {preset.name}"
    else:
        source = "as declared" + ", with its uncertainty" * declared.is_uncertain
    time = f"Rt rests on a generation time of {mean:.1f} ± {sd:.1f} days ({source}). " if math.isfinite(mean) else ""
    method = project.filter_settings.method
    chosen = ", chosen by default" * (given.filter.method == "auto")
    learning = ": it learns how fast transmission changes" if method == "hybrid" else "; its drift has a fixed size"
    return f'{time}The filter is "{method}"{chosen}{learning * project.learns_drift}.'


def derivations(project: "Project") -> Iterator[str]:
    """What `[disease]` has set, if the project has that section."""
    given, system = project.settings, project.system(math.nan)
    if not given.disease.model_fields_set:
        return
    yield from reporting(project)
    for signal in system.signals:
        if isinstance(signal.ascertainment, Fixed) and signal.scale != "matched":
            yield f"signals.{signal.name}.ascertainment is {signal.ascertainment.value:g}."
    stages = len(system.dynamics.algebra.infected)
    yield f"The model has {stages} infected compartments, and Rt is revised for {project.lag} days."


def structure(project: "Project", surveillance: "Surveillance") -> Iterator[str]:
    """The beds, strata, travel and totals, as they were understood."""
    for signal in project.system(math.nan).signals:
        if signal.stay:
            stay = f"{signal.stay.value:g} days" if isinstance(signal.stay, Fixed) else "a time that is learned"
            yield f"{signal.name} counts a share of those infected, from their arrival in hospital and for {stay}."
    if strata := surveillance.strata:
        shares = strata.counted.sum().to_numpy() @ strata.regrouping / strata.counted.sum().sum()
        listed = ", ".join(f"{name} ({share:.0%})" for name, share in zip(strata.names, shares, strict=True))
        yield f"The model has {len(shares)} strata: {listed}."
    if travel := surveillance.travel:
        people, everyone = travel.people[-1], surveillance.locations["population"].reindex(travel.locations).sum()
        routes, share = people.count_nonzero(), people.sum() / everyone
        yield f"On {routes:,} routes, {share:.1%} of people spend their days in another location."
    for name, total in project.totals(surveillance).by_name.items():
        own = ", and its forecast also heeds its own row" * total.reported
        yield f"{name} is the sum of {len(total.parts):,} locations{own}."


def reporting(project: "Project") -> Iterator[str]:
    """How long after infection each signal reports."""
    system = project.system(math.nan)
    for signal in system.signals:
        days = days_to_report(system.dynamics, signal)
        when = f"{days:.1f} days after infection, on average" if days else "on the day of infection"
        yield f"Reports of {signal.name} are taken to come {when}."


def cautions(project: "Project", locations: int = 1) -> list[str]:
    particles = locations * getattr(project.method, "particles", 0)
    cost = (
        f"The hybrid filter keeps {particles:,} particles for these locations. For a quicker run and a smaller store, "
        'at some cost to Rt, lower filter.oversampling or set filter.method = "enkf".'
    )
    return [
        *_of_transmission(project),
        *_of_timing(project),
        *_of_prevalence(project),
        *[cost] * (particles > _MANY_PARTICLES),
    ]


def _of_transmission(project: "Project") -> Iterator[str]:
    given = project.settings
    for name in tracking(CATALOGUE[given.model.name]) if given.model.name in CATALOGUE else ():
        if (written := given.parameters.get(name)) is None or given.model.compartments:
            continue
        if written.prior and not written.drift:
            yield (
                f"parameters.{name} has a prior but no drift, so it is one constant, and Rt cannot follow a change in "
                "transmission. To track Rt, remove it and give disease.rt instead; or add drift = 0.06."
            )
        elif written.half_life is not None and math.isfinite(written.half_life):
            yield (
                f"parameters.{name}.half_life also holds on past days, so it pulls the estimates of Rt, and not only "
                "its forecast. Without it, transmission reverts in forecasts alone."
            )


def _of_prevalence(project: "Project") -> Iterator[str]:
    for signal in project.system(math.nan).signals:
        given, subject = project.settings.signals[signal.name], signal.observes[0]
        if signal.kind == "prevalence" and not (signal.stay or given.observes) and not given.is_mean:
            yield (
                f"signals.{signal.name} is taken to count those who are infectious. If it counts beds, give it "
                f'measures = "occupancy" or "icu_occupancy". If not, observes = "{subject}" ends this warning.'
            )


def _of_timing(project: "Project") -> Iterator[str]:
    given, sd = project.settings, project.generation_time[1]
    declared, preset = given.model.generation(given.disease), given.disease.preset
    if declared is None and preset:
        yield (
            f"The rates of model {given.model.name} set the generation time, not the preset for {preset.name}, whose "
            f"mean is {preset.generation_time.mean:g} days. Set the rates, or use the model seirs or seir."
        )
    if declared and isinstance(declared.sd, Fixed) and sd > (1 + _SD_SLACK) * declared.sd.value:
        yield f"disease.generation_time.sd: the model can make it no narrower than {sd:.1f} days, and uses that."
    if project.lag < project.provisional_days:
        yield (
            f"filter.lag = {project.lag} is shorter than the {project.provisional_days} days from infection to report, "
            "so even the smoothed Rt is mostly its prior. Remove it, and a lag is chosen."
        )
