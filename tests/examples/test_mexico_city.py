"""One series, fitted by the ODE, by completed paths and by a particle filter."""

import numpy as np
import pytest

from epidrift.assimilation.fitting.api import fit
from epidrift.project import load_project
from epidrift.project.refit_plan import plan_refit, plan_refits
from tests.conftest import ROOT

PUBLISHED = {"beta_s": 0.059, "beta_a": 0.510, "p": 0.583}


def project_of(data, *overrides):
    return load_project(ROOT / "examples" / "mexico-city.toml", overrides, mirror=data / "mexico-city")


def refit(data, name, *overrides):
    project = project_of(data, *overrides)
    plan, surveillance = plan_refit(project, name), project.read().as_of(None)
    return fit(plan.problem(surveillance, plan.locations(surveillance)[0]), plan.method)


def test_the_three_fits_see_the_studys_window(data):
    project = project_of(data)
    surveillance, plans = project.read().as_of(None), plan_refits(project)
    assert [plan.name for plan in plans] == ["ode", "girsanov", "particle"]
    for plan in plans:
        reports = plan.problem(surveillance, plan.locations(surveillance)[0]).evidence.reports[:, 0]
        assert (len(reports), reports[0], reports[-1]) == (47, 22, 464)


def test_completion_is_flagged(data):
    found = refit(data, "girsanov", "refit.girsanov.paths=16", "refit.girsanov.step=0.25").fit
    assert found.best["beta_a"] == pytest.approx(PUBLISHED["beta_a"], abs=0.05)
    assert not found.converged


@pytest.mark.reproduce
def test_completion_returns_the_published_values_or_any_others(data, compare):
    found = refit(data, "girsanov").fit
    for name, value in PUBLISHED.items():
        compare(f"Mexico City, girsanov: {name}", found.best[name], value, value - 0.02, value + 0.02)
    compare("Mexico City, girsanov: sigma", found.best["sigma"], 0.013, 0.009, 0.014)
    others = {"beta_s": 0.25, "beta_a": 0.3, "p": 0.45}
    moved = refit(data, "girsanov", *(f"refit.girsanov.start.{name}={value}" for name, value in others.items())).fit
    for name, value in others.items():
        compare(f"  from another start: {name}", moved.best[name], value, value - 0.05, value + 0.05)


@pytest.mark.reproduce
@pytest.mark.parametrize("name", ["ode", "particle"])
def test_one_series_fits_well_but_does_not_separate_the_parameters(data, compare, name):
    result = refit(data, name)
    bands = {
        each: np.quantile(draws, [0.5, 0.025, 0.975]).round(3).tolist() for each, draws in result.fit.draws.items()
    }
    compare(f"Mexico City, {name} {bands}: R²", result.checks["cases"].r2, "none", 0.85, 1)
    assert result.fit.converged
    assert np.ptp(bands["beta_a"]) > 0.25
