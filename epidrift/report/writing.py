"""Writes report.html, whole or not at all."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

from filelock import FileLock

from epidrift.errors import InputError, RunError
from epidrift.report.contents import compose
from epidrift.storage import Store

_WAIT = 600  # seconds


def write_report(store: Store, locations: Sequence[str] = (), target: Path | None = None) -> Path:
    """From the newest commit, and from the backtest if the output folder has one. Returns the file.

    A report on only some `locations` (codes or labels) goes to report-selection.html, unless there is a `target`.
    """
    if not (store.output / "backtest" / "scores.csv").is_file():
        store.snapshot()  # Refuses a folder with no results, before anything is written to it.
    target = target or store.output / ("report-selection.html" if locations else "report.html")
    if target.is_dir() or not target.parent.is_dir():
        cause = "this is a folder." if target.is_dir() else "its folder does not exist."
        raise InputError(str(target), cause, "Name a file in a folder that exists.")
    draft = target.with_name(f".{target.name}.new")
    # Runs that end together take turns, and read only then, so that the last report shows the last commit.
    own_folder = target.parent.resolve() == store.output.resolve()
    try:
        with FileLock(store.output / ".report.lock", timeout=_WAIT) if own_folder else nullcontext():
            try:
                draft.write_text(compose(store, locations), encoding="utf-8", errors="replace")
                draft.replace(target)
            finally:
                with suppress(OSError):
                    draft.unlink()
    except OSError as error:
        raise RunError(f"{target} could not be written: {error.strerror or error}.") from None
    return target
