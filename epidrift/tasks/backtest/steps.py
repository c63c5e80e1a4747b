"""The steps of the backtest flow."""

from datetime import date
from pathlib import Path

from epidrift.assimilation.forecast.forecasters.trees import Trees
from epidrift.errors import InputError
from epidrift.feeds import Readings
from epidrift.project import Project
from epidrift.project.forecast import FOUNDATION, TREES
from epidrift.report import write_report
from epidrift.storage import Store
from epidrift.tasks.backtest.origins import Origin, releases, vintages, weekly_cuts
from epidrift.tasks.backtest.replay import Issued, Replay
from epidrift.tasks.backtest.results import BacktestSummary, nowcast_notes, score_table, write_backtest
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.orchestration.progress import progress
from epidrift.tasks.orchestration.step import step
from epidrift.tasks.units import measures_of

NO_VINTAGES = "The feed was cut at each origin, so revisions are not accounted for: real skill may be lower."


class BacktestRun:
    """What the steps share. It is a plain class, so that Prefect passes it on without searching it."""

    def __init__(self, project: Project, readings: Readings) -> None:
        self.project, self.readings, self.truth = project, readings, readings.as_of(None)
        self.origins: list[Origin] = []
        self.issued: list[Issued] = []
        self.notes: list[str] = []


@step
def find_origins(run: BacktestRun, first: date | None, last: date | None, index: Path | None) -> None:
    run.project.validate(run.truth)
    if run.project.output.is_file():
        raise InputError(str(run.project.output), "this is a file, not a folder.", "Choose another --output.")
    monthly = [name for name, each in measures_of(run.project).items() if each.monthly]
    if len(monthly) == len(run.project.settings.signals):
        raise InputError(
            f"{run.project.path.name}, signals.{monthly[0]}.every",
            "a backtest scores weekly forecasts, and monthly reports give no weekly values to score them against.",
            "Backtest a daily or weekly signal. For months, the report of `epidrift run` shows under Fit "
            "how well each was foreseen.",
        )
    run.notes += [f"{name} is not scored: its monthly reports give no weekly values." for name in monthly]
    if index is None and len(rounds := run.readings.rounds(next(iter(run.project.settings.signals)))) > 1:
        run.origins = releases(run.project, run.readings, rounds, first, last)
        run.notes.append("Each origin saw the first release that reached it; scores are against the newest release.")
    elif index is None:
        run.origins = weekly_cuts(run.project, run.readings, first, last)
        run.notes.append(NO_VINTAGES)
    else:
        run.origins = vintages(run.project, run.truth, index, first, last)
        run.notes.append(f"Each origin saw its own vintage from {index.name}; scores are against the revised feed.")


@step
def replay(run: BacktestRun, cluster: Cluster) -> None:
    replayed = Replay(run.project.changed({"forecast.weeks": 0}), cluster)
    with progress("Replaying origins", len(run.origins)) as advance:
        for issued in replayed.issues(run.origins):
            run.issued.append(issued)
            advance(1)
    run.notes += dict.fromkeys(note for each in run.issued for note in each.notes)
    if (
        isinstance(trees := run.project.mix.forecasters.get(TREES), Trees)
        and not run.project.settings.simulated
        and run.origins[0].day < trees.seen_until
    ):
        run.notes.append(
            f"The pretrained trees have seen real data up to {trees.seen_until}, so earlier origins are no fair "
            "test: the trees may know these weeks, or the same season elsewhere. For a fair one, see forecast.trees."
        )
    if FOUNDATION in run.project.mix.forecasters:
        run.notes.append(
            "The foundation model's makers may have trained it on these series, if they were public by then."
        )
    if replayed.amendments:
        run.notes.append(f"Replayed refits changed the settings of {len(replayed.amendments)} locations.")


@step
def score_and_publish(run: BacktestRun) -> BacktestSummary:
    truth = run.project.totals(run.truth).shown
    scores = score_table(run.project, run.issued, truth)
    notes = [*run.notes, *nowcast_notes(run.project, run.issued, truth)]
    summary = write_backtest(run.project, run.issued, scores, truth, notes)
    write_report(Store(run.project.output, run.project.settings.storage))
    return summary
