"""How the commands that only read results find them: from a project file or an output folder."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epidrift.errors import InputError, RunError

if TYPE_CHECKING:
    from epidrift.storage import Store

Results = Annotated[
    Path | None,
    typer.Argument(metavar="[PROJECT]", help="The project file, or its output folder.", show_default=False),
]


def find_store(results: Path | None, output: Path | None, overrides: Sequence[str] | None = None) -> "Store":
    """The store, with its plain copy restored if a killed run left that missing or stale."""
    from epidrift.storage import Store

    if results is not None and not results.exists():
        raise InputError(str(results), "there is no such file or folder.", "Name a project file or its output folder.")
    if results is not None and not results.is_dir():
        from epidrift.project import load_project

        project = load_project(results, overrides or (), output)
        # The folder's own settings say where the last run put its results, whatever the project says now.
        store = Store(project.output)
        store = store if store.exists() else Store(project.output, project.settings.storage)
    elif folder := output or results:
        store = Store(folder)
    else:
        raise InputError("PROJECT", "it is missing.", "Name a project file or its output folder.")
    if store.exists():
        try:
            store.publish(wait=False)
        except RunError as error:
            print(f"results.zarr is not up to date. {str(error).splitlines()[0]}", file=sys.stderr)
    return store
