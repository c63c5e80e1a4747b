"""The last step of the daily flow: tell Prefect how things stand."""

from collections.abc import Callable
from dataclasses import replace

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.settings import get_current_settings

from epidrift.project.incomplete import held_at_the_end
from epidrift.storage import Store
from epidrift.storage.overview import overview
from epidrift.storage.reading import Reader
from epidrift.storage.thresholds import risks
from epidrift.tasks.alerts import events, findings
from epidrift.tasks.daily import artifacts
from epidrift.tasks.daily.steps import DailyRun
from epidrift.tasks.daily.summary import RunSummary
from epidrift.tasks.orchestration.markdown import artifact_key
from epidrift.tasks.orchestration.step import step

Pictures = Callable[[], str] | None
_LASTING = (findings.Kind.FAILED, findings.Kind.STALE, findings.Kind.THRESHOLD)


def start_pictures(run: DailyRun) -> Pictures:
    """They take two seconds, which a worker can spend while the report is written. A temporary server shows none."""
    if not (run.changed and get_current_settings().server.ui.enabled):
        return None
    store = Store(run.project.output, run.project.settings.storage)
    return run.cluster.meanwhile(artifacts.forecast_pictures, store)


@step
def announce(run: DailyRun, pictures: Pictures) -> RunSummary:
    """Emits events, and leaves artifacts if there is news. It writes nothing to the store."""
    project, summary = run.project, run.summary()
    results = Store(project.output, project.settings.storage).snapshot()
    with events.remembering(project.output) as told:
        found = _findings(run, results, told)
        new = told.update(run.origin, found)
        events.emit(project.name, run.origin, new, project.settings.simulated)
    for finding in new:
        get_run_logger().warning("%s", finding.text)
    lasting = [each.text for each in found if each.kind in _LASTING and each.pressing]
    if run.changed or new:
        warnings = list(dict.fromkeys([*lasting, *(each.text for each in new), *summary.notes]))
        _leave_artifacts(run, results, warnings, pictures)
    return replace(summary, alerts=tuple(each.text for each in new if each.kind is not findings.Kind.FAILED))


def _findings(run: DailyRun, results: Reader, told: events.Told) -> list[findings.Finding]:
    schedule, surveillance, names = run.project.settings.schedule, run.surveillance, run.place_names
    diagnostics, since = run.diagnostics(results), told.since(run.origin)
    # Simulated dates have nothing to do with the clock.
    timeless = run.project.settings.simulated and schedule.stale_after is None
    today = surveillance.as_of or (run.origin if timeless else schedule.today())
    return [
        *findings.failed(run.analysed.failures, names),
        *findings.stale(surveillance.table, today, schedule.stale_after, names),
        *findings.passing(risks(results), schedule.alert_chance, names),
        *findings.diverged(diagnostics, since, names),
        *findings.misfit(diagnostics, names),
        *findings.crossed(diagnostics, since, names, {location for location, _ in held_at_the_end(run.trackers)}),
    ]


def _leave_artifacts(run: DailyRun, results: Reader, warnings: list[str], pictures: Pictures) -> None:
    settings = run.project.settings

    def leave(key: str, title: str, text: str) -> None:
        title = f"{title} on {run.origin}" + " (simulated data)" * settings.simulated
        create_markdown_artifact(f"## {title}\n\n{text}", artifact_key(settings.name, key), title)

    leave("warnings", "Warnings", artifacts.warning_list(warnings))
    if run.changed:
        leave("scores", "Scores", artifacts.recent_scores(results, settings.signals))
        if pictures:
            leave("forecasts", "Forecasts", pictures())
        leave("rt", "Rt", artifacts.rt_table(overview(results)))
