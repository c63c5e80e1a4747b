"""The daily flow: from the feeds to a committed analysis and forecast."""

from datetime import date
from pathlib import Path

from prefect import flow

from epidrift.tasks.alerts.announcing import announce, start_pictures
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily import steps
from epidrift.tasks.daily.summary import RunSummary
from epidrift.tasks.ingest import read_feeds
from epidrift.tasks.options import RunOptions
from epidrift.tasks.orchestration.naming import name_run


@flow(name="daily", flow_run_name="{path.stem}", persist_result=False)
def daily_flow(path: Path, as_of: date | None = None, options: RunOptions = RunOptions()) -> RunSummary:
    """Assimilates all that is new in the feeds, and forecasts. With nothing new, it commits nothing."""
    project = options.load(path)
    name_run(project, as_of)
    surveillance = read_feeds(project).as_of(as_of)
    with Cluster(options.workers, options.scheduler) as cluster:
        with steps.transaction(project, surveillance, cluster) as run:
            name_run(project, as_of, run.origin)
            steps.store_observations(run)
            steps.nowcast(run)
            if steps.find_checkpoints(run):
                steps.assimilate(run)
                if run.totals.by_name or run.transaction.read_note("totals"):
                    steps.add_up(run)
                steps.forecast(run)
                steps.score(run)
            steps.note_warnings(run)
        pictures = start_pictures(run)
        steps.publish(project, run.changed)
        return announce(run, pictures)
