"""Turns a `[refit.NAME]` into a method, and a problem for each location."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from epidrift.assimilation.evidence import Evidence, ordinals
from epidrift.assimilation.filters import FILTERS
from epidrift.assimilation.fitting.api import check_pairing
from epidrift.assimilation.fitting.inheritance import with_priors_from, with_state_from
from epidrift.assimilation.fitting.methods import Method
from epidrift.assimilation.fitting.posterior import Posterior
from epidrift.assimilation.fitting.problem import Problem
from epidrift.assimilation.initial_size import match_scales
from epidrift.errors import InputError, choose_from
from epidrift.feeds import Surveillance
from epidrift.models.arrays import Array
from epidrift.models.naming import split_stratum
from epidrift.models.runtime.system import System
from epidrift.project.imported import as_arrivals
from epidrift.project.incomplete import completed, settled
from epidrift.project.parameters import prior
from epidrift.project.project import Project
from epidrift.project.promotion import promotable
from epidrift.project.refit import RefitSettings
from epidrift.project.strata import evidence_of, series_of

# Finds an earlier fit, by the refit's name and the location.
Earlier = Callable[[str, str], Posterior]


@dataclass(frozen=True)
class RefitPlan:
    """`project` has the refit's own model, parameters, signals and filter laid over it."""

    name: str
    settings: RefitSettings
    project: Project
    method: Method

    def locations(self, surveillance: Surveillance) -> list[str]:
        table = surveillance.table
        own = [key for key in surveillance.series if split_stratum(key)[0] in self.project.settings.signals]
        known = sorted(table.loc[table["signal"].isin(own), "location"].unique())
        with self.naming_the_section():
            for location in set(self.settings.locations or ()) - set(known):
                raise InputError("locations", f'the feeds have no "{location}".', choose_from(location, known))
        return list(dict.fromkeys(self.settings.locations or known))

    def problem(
        self, surveillance: Surveillance, location: str, earlier: Earlier | None = None, last: date | None = None
    ) -> Problem:
        """`earlier` is needed for `prior_from` and `state_from`. `last` ends a window that has no `to`."""
        if location not in surveillance.locations.index:
            raise InputError(
                "location", f'the feeds have no "{location}".', choose_from(location, surveillance.locations.index)
            )
        given, system = self.settings, self.project.system_at(surveillance, location)
        table = surveillance.table[surveillance.table["location"] == location]
        table = table[table["signal"].isin(series_of(system))]
        with self.naming_the_section():
            whole = self._evidence(system, table, surveillance.inputs[surveillance.inputs["location"] == location])
            whole = settled(completed(whole, series_of(system), location, self.project.nowcasts(surveillance)))
            problem = self._problem(
                match_scales(system, whole), self._window(whole, location, given.last or last), location
            )
            if given.state_from or given.prior_from:
                if earlier is None:
                    raise InputError("prior_from", "the earlier fit was not given.", "Pass `earlier`.")
                if given.state_from:
                    problem = with_state_from(problem, earlier(given.state_from, location), given.state_sd)
                if given.prior_from:
                    keep = given.prior_spread == "declared"
                    problem = with_priors_from(problem, earlier(given.prior_from, location), keep)
            if given.levels:
                problem = replace(problem, levels=self._levels(problem, table))
            _ = problem.guess, problem.system.parameters
        return problem

    def naming_the_section(self) -> AbstractContextManager[None]:
        return self.project.naming(f"refit.{self.name}")

    def _problem(self, system: System, evidence: Evidence, location: str) -> Problem:
        given, likelihood = self.settings, self.settings.likelihood_name()
        return Problem(
            system,
            evidence,
            given.free,
            {name: prior(text, f"priors.{name}") for name, text in given.priors.items()},
            likelihood if likelihood in ("ode", "euler") else self.project.method,
            {name: str(formula) for name, formula in given.links.items()},
            given.start,
            stream=self.project.stream(location).child("refit", self.name),
        )

    def _evidence(self, system: System, table: pd.DataFrame, inputs: pd.DataFrame) -> Evidence:
        if self.settings.likelihood_name() == "euler":
            # Reports are taken as exact, so a zero is as good as any other, whatever noise was declared.
            system = replace(system, signals=tuple(replace(signal, noise="") for signal in system.signals))
        evidence = evidence_of(system, table, None, inputs)
        return as_arrivals(evidence, system, inputs, self.project.settings.signals)

    def _window(self, whole: Evidence, location: str, last: date | None) -> Evidence:
        given = self.settings
        last = min(last or whole.last, whole.last)
        evidence = whole.window(last - timedelta(given.days - 1) if given.days else given.first, last)
        if not evidence.lengths.any():
            cause = f'"{location}" has no reports in this window: they run from {whole.first} to {whole.last}.'
            raise InputError("from", cause, "Move `from` and `to`, or leave it out of `locations`.")
        return evidence

    def _levels(self, problem: Problem, table: pd.DataFrame) -> Array:
        """Totals count from the epidemic's start if the model has one, and otherwise from the window's."""
        evidence, system = problem.evidence, problem.declared
        levels = np.full(evidence.reports.shape, np.nan)
        for column, signal in enumerate(system.signals):
            rows, kind = table[table["signal"] == signal.key], self.project.settings.signals[signal.name].kind
            days = ordinals(rows["end"]) - evidence.first.toordinal()
            totals = rows["raw"].to_numpy(float) if kind == "cumulative" else rows["value"].to_numpy(float).cumsum()
            if system.model.start is None and (days < 0).any():
                totals = totals - totals[days < 0][-1]
            inside = (days >= 0) & (days < len(evidence)) & (totals >= 0) & signal.family.supports(totals)
            levels[days[inside], column] = totals[inside] if signal.weekly == "sum" else np.nan
        return levels


def plan_refit(project: Project, name: str) -> RefitPlan:
    """Checks all that can be checked without data, and compiles nothing."""
    refits = project.settings.refit
    if name not in refits:
        raise InputError(project.path.name, f"it has no [refit.{name}].", choose_from(name, refits))
    given = refits[name]
    with project.naming(f"refit.{name}"):
        if given.days and given.first:
            raise InputError("days", "`from` also sets the window's start.", "Keep one of them.")
        if given.first and given.last and given.first > given.last:
            raise InputError("from", f"{given.first} is after `to`, {given.last}.", "Swap them.")
        for key, other in (("prior_from", given.prior_from), ("state_from", given.state_from)):
            if other is not None and other not in (before := list(refits)[: list(refits).index(name)]):
                raise InputError(key, f'no refit "{other}" comes before this one.', choose_from(other, before))
        plan = RefitPlan(name, given, _overlaid(project, given), given.build())
        plan.project.validate()
        likelihood = given.likelihood_name()
        check_pairing(plan.method, plan.project.filter_settings.method if likelihood == "filter" else likelihood)
        if given.levels and likelihood != "ode":
            raise InputError("levels", "only the ODE can be matched to running totals.", 'Set likelihood = "ode".')
        if project.settings.is_stratified:  # The rest must wait for the strata, which come with the data.
            _check_for_strata(given, likelihood)
            return plan
        system = plan.project.system(1e6)
        blank = Evidence.from_array(date.min, np.zeros((1, len(system.signals)))).window(date.max)
        problem = plan._problem(system, blank, "")
        if not given.state_from:
            _ = problem.guess
        if given.promote:
            _check_promotion(problem, project.system(1e6))
    return plan


def plan_refits(project: Project, name: str | None = None) -> list[RefitPlan]:
    """One refit, or all in the order of the file."""
    if not project.settings.refit:
        fix = 'Add one, such as [refit.recovery] with method = "mle" and free = ["beta", "gamma", "I0"].'
        raise InputError(project.path.name, "it has no [refit.NAME] section.", fix)
    return [plan_refit(project, each) for each in (project.settings.refit if name is None else [name])]


def _check_for_strata(given: RefitSettings, likelihood: str) -> None:
    if likelihood == "euler" or given.method in ("girsanov", "gradient_matching") or given.state_from:
        cause = "the Euler likelihood, girsanov, gradient_matching and state_from cannot follow strata."
        raise InputError("method", cause, 'Use an optimiser or a sampler, with the likelihood "ode" or "filter".')


def _check_promotion(problem: Problem, daily: System) -> None:
    if (theirs := problem.declared.model).compartments != daily.model.compartments:
        cause = f"this refit's model, {theirs.name}, is not the daily filter's."
        raise InputError("promote", cause, "Remove `promote`, or fit the project's own model.")
    if not promotable((*problem.names, *problem.links), problem.declared, daily):
        cause = "nothing that is free here is a static parameter or a noise setting of the daily filter."
        raise InputError("promote", cause, "Name one in `free`, or remove `promote`.")


def _overlaid(project: Project, given: RefitSettings) -> Project:
    base = project.settings
    sections = given.over(base.model, base.parameters, base.signals, base.filter, given.observe)
    if (likelihood := given.likelihood_name()) in FILTERS:
        sections["filter"]["method"] = likelihood
    elif sections["filter"].get("method", "auto") == "auto":  # A fit needs the likelihood of the model as declared.
        sections["filter"]["method"] = "enkf"
    return project.changed({**sections, "variants": {}, "travel": None})
