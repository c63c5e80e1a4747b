"""A worker's part of the forecast: a block of locations, from their states at the origin."""

from collections.abc import Sequence
from dataclasses import dataclass

from epidrift.assimilation.filters.base import State
from epidrift.assimilation.forecasting import forecast
from epidrift.assimilation.tracking import Tracker
from epidrift.errors import RunError
from epidrift.project.forecast import ForecastSettings
from epidrift.tasks.cubes import Cubes, forecast_cubes


@dataclass(frozen=True)
class ForecastJob:
    location: str
    tracker: Tracker
    state: State
    settings: ForecastSettings


def project_ahead(jobs: Sequence[ForecastJob]) -> tuple[Cubes, dict[str, str]]:
    """The cubes of the locations that finished, and what stopped the others."""
    forecasts, failures = {}, {}
    for job in jobs:
        tracker, evidence = job.tracker, job.tracker.evidence
        days = evidence.future(job.settings.horizon)
        members = tracker.method.ensemble(tracker.system_on(evidence.last), job.state)
        stream = tracker.stream.child("forecast", evidence.last.toordinal())
        try:
            forecasts[job.location] = forecast(
                tracker.system_on(days[0].date), members, days, evidence.usual_lengths(), stream
            )
        except (RunError, ArithmeticError, ValueError) as error:
            failures[job.location] = f"in the forecast, {error}"
    return forecast_cubes(forecasts, jobs[0].settings.samples) if forecasts else {}, failures
