"""The steps of the refit flow."""

import hashlib
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

import epidrift
from epidrift.assimilation.fitting.api import fit
from epidrift.assimilation.fitting.problem import Problem
from epidrift.errors import InputError, RunError
from epidrift.feeds import Surveillance
from epidrift.project import Project
from epidrift.project.promotion import promoted_values
from epidrift.project.refit_plan import RefitPlan
from epidrift.storage import Store, Transaction
from epidrift.tasks.cluster.pool import Cluster
from epidrift.tasks.daily.steps import provenance_of
from epidrift.tasks.orchestration.markdown import artifact_key
from epidrift.tasks.orchestration.step import step
from epidrift.tasks.refit.account import Account, markdown
from epidrift.tasks.refit.cubes import Cubes, cubes_of, joined, text
from epidrift.tasks.refit.promotions import Promotion, record_promotions
from epidrift.tasks.refit.results import stored_posterior
from epidrift.tasks.refit.runner import Board, FlowRunner
from epidrift.tasks.units import check_units


class RefitRun:
    """What the steps of one refit share. It is a plain class, so that Prefect passes it on without searching it."""

    def __init__(self, project: Project, plan: RefitPlan, surveillance: Surveillance) -> None:
        self.project, self.plan, self.surveillance = project, plan, surveillance
        self.store = Store(project.output, project.settings.storage)
        self.group, self.progress = f"refit/{plan.name}", project.output / ".refit-progress" / plan.name
        self.problems: dict[str, Problem] = {}
        self.cubes: dict[str, Cubes] = {}
        self.promoted: dict[str, dict[str, float]] = {}
        self.failures: dict[str, Exception] = {}
        self.number: int | None = None  # of the stored fit
        self.changed = self.resumed = False

    def digest(self, locations: Iterable[str]) -> str:
        settings = (epidrift.__version__, self.plan.method, self.plan.settings.promote)
        problems = [(location, self.problems[location].digest()) for location in locations]
        return hashlib.sha256(repr((settings, problems)).encode()).hexdigest()[:24]


@step
def pose(run: RefitRun) -> bool:
    """Builds each location's problem. Returns False if the newest stored fit is a converged one of just these."""
    if (output := run.project.output).exists() and not output.is_dir():
        raise InputError(str(output), "this is a file, not a folder.", "Choose another --output.")
    check_units(run.project, run.store)
    earlier = partial(stored_posterior, run.project, run.store, run.surveillance)
    for location in run.plan.locations(run.surveillance):
        try:
            run.problems[location] = run.plan.problem(run.surveillance, location, earlier)
        except InputError as error:
            run.failures[location] = error
    if not run.problems:
        raise next(iter(run.failures.values()))
    newest = run.store.read_record(f"{run.group}/summary")
    if newest is not None and newest.attrs["digest"] == run.digest(run.problems) and newest["converged"].all():
        run.number = int(newest["fit"])
    return run.number is None


@step
def compute(run: RefitRun, cluster: Cluster) -> None:
    """A thread steers each location's fit, and hands its heavy parts to the cluster. The store is not touched."""
    nominal = any(each.declared.nominal for each in run.problems.values())

    def fit_location(location: str) -> None:
        problem = run.problems[location]
        runner = FlowRunner(cluster, board, location, run.progress, run.digest([location]))
        try:
            with run.plan.naming_the_section():
                result = fit(problem, run.plan.method, runner)
        except (InputError, RunError, ArithmeticError, np.linalg.LinAlgError) as error:
            run.failures[location] = error
        else:
            run.cubes[location] = cubes_of(result, len(run.problems), nominal)
            if run.plan.settings.promote:
                daily = run.project.system_at(run.surveillance, location)
                run.promoted[location] = promoted_values(result, daily)
        run.resumed |= runner.resumed
        board.show(location, 1.0, "done")

    _ = cluster.client  # started here, before the threads could race to do it
    threads = ThreadPoolExecutor(cluster.size)
    try:
        with Board(run.plan.name, list(run.problems), get_run_logger().info) as board:
            list((threads.map if len(run.problems) > 1 else map)(fit_location, run.problems))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    if not run.cubes:
        first = run.failures[next(iter(run.problems))]
        raise first if isinstance(first, InputError) else RunError(f"refit.{run.plan.name} failed: {first}")


@step
def commit(run: RefitRun) -> None:
    """The only step that takes the store's lock. The fit and its promotion are committed together."""
    settings, fitted = run.plan.settings, [location for location in run.problems if location in run.cubes]
    notes = [f"refit.{run.plan.name} failed at {location}: {error}" for location, error in run.failures.items()]
    provenance = replace(provenance_of(run.project, run.surveillance), kind="refit", notes=notes)
    with run.store.transaction(provenance) as transaction:
        check_units(run.project, transaction)
        run.number = max(transaction.record_labels(f"{run.group}/summary"), default=0) + 1
        _introduce(run, transaction, fitted)
        promotions = _promotions(run, transaction, run.number)
        record_promotions(transaction, promotions.values())
        for location in fitted:
            run.cubes[location]["summary"]["promotion"] = text(
                _outcome(run, location, promotions.get(location)), "what the fit changed in the daily filter"
            )
            run.cubes[location]["summary"]["promoted"] = ((), location in promotions, _PROMOTED)
        cubes = joined({location: run.cubes[location] for location in fitted})
        cubes["summary"].attrs = {
            "method": settings.method,
            "likelihood": settings.likelihood_name(),
            "digest": run.digest(fitted),
        }
        for group, cube in cubes.items():
            transaction.write_record(f"{run.group}/{group}", "fit", run.number, cube)
    run.changed = True
    shutil.rmtree(run.progress, ignore_errors=True)
    with suppress(OSError):
        run.progress.parent.rmdir()


@step
def announce(run: RefitRun) -> Account:
    """Leaves the diagnostics as a Prefect artifact."""
    summary = run.store.read_record(f"{run.group}/summary", run.number)
    assert summary is not None
    failures = {location: str(error) for location, error in run.failures.items()}
    account = Account.of(run.plan.name, summary, failures, run.changed, run.resumed, run.project.settings.simulated)
    key = artifact_key(run.project.name, "refit", run.plan.name)
    create_markdown_artifact(markdown(account), key, "The fit and its diagnostics")
    return account


_PROMOTED = {"long_name": "whether the fit was promoted", "units": "1"}


def _introduce(run: RefitRun, transaction: Transaction, locations: list[str]) -> None:
    """What a store needs if no daily run has been there yet."""
    new = run.surveillance.locations.loc[locations].drop(transaction.locations().index, errors="ignore")
    if len(new):
        transaction.write_locations(new)
    if transaction.read_note("project") is None:
        transaction.write_note("project", {"name": run.project.name, "simulated": run.project.settings.simulated})


def _promotions(run: RefitRun, transaction: Transaction, number: int) -> dict[str, Promotion]:
    """Each is in force after its own data, and after the newest origin, read under the lock: the past is left alone."""
    origin = date.fromisoformat(transaction.read_note("origin") or date.min.isoformat())
    return {
        location: Promotion(run.plan.name, number, location, max(origin, problem.evidence.last) + timedelta(1), values)
        for location, problem in run.problems.items()
        if (values := run.promoted.get(location))
    }


def _outcome(run: RefitRun, location: str, promotion: Promotion | None) -> str:
    if promotion is not None:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in promotion.values.items())
        return f"Promoted: from {promotion.since} the daily filter uses {values}."
    return "Not promoted: the daily filter is unchanged." if location in run.promoted else ""
