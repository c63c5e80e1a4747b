"""What the fault tests run in processes of their own."""

import json
import multiprocessing
import resource
import shutil
import sys
from pathlib import Path

from epidrift.errors import RunError
from epidrift.storage import Store
from tests.storage.builders import DAILY, run_day

# A fork of a process that has the libraries loaded, and has not yet used them, starts in milliseconds.
context = multiprocessing.get_context("forkserver")
context.set_forkserver_preload(["epidrift.storage.store", "dask.array", "tests.storage.processes"])


def start(function, *arguments):
    process = context.Process(target=function, args=arguments, daemon=True)
    process.start()
    return process


def whole_run(output, number, progress=None):
    """A day's commit, publication and expiry, with word to `progress` before each and at the end."""
    store = Store(output)
    for step in (lambda: run_day(store, ["a", "b"], number, variables=["rt"]), store.publish, store.tidy, int):
        if progress:
            progress.send(None)
        step()


def whole_runs(output, numbers):
    for number in numbers:
        whole_run(output, number)


def count(output, times, barrier):
    barrier.wait()
    for _ in range(times):
        with Store(output).transaction(DAILY) as tx:
            tx.write_note("count", tx.read_note("count", 0) + 1)
        Store(output).tidy()


def hold_the_lock(output, progress):
    with Store(output).transaction(DAILY) as tx:
        tx.write_note("unfinished", True)
        progress.send(None)
        progress.recv()


def run_with_small_files(output, number, progress):
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
    try:
        whole_run(output, number)
    except RunError as error:
        progress.send(str(error))


def fill_the_disk(disk):
    """Run with more and more room on a small disk. Prints, as JSON, the error and the state after each attempt."""
    output, ballast, attempts = disk / "output", disk / "ballast", []
    whole_run(output, 20)
    for room in range(0, 2**20, 3 * 2**14):
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(max(shutil.disk_usage(disk).free - room, 0)))
        try:
            whole_run(output, 21)
            error = None
        except RunError as failure:
            error = str(failure)
        attempts.append({"error": error, "kept": shutil.copytree(output, disk.with_name(f"after-{room}")).name})
        if error is None:
            break
    print(json.dumps(attempts))


if __name__ == "__main__":
    fill_the_disk(Path(sys.argv[1]))
