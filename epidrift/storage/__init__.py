"""The Zarr cubes: one commit a run, checkpoints, the plain copy, queries and exports.

Names are imported on first use, so that reading a project file does not load xarray or Icechunk.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epidrift.storage.entries import Checkpoint, Provenance
    from epidrift.storage.settings import StorageSettings
    from epidrift.storage.store import Store
    from epidrift.storage.transaction import Transaction

__all__ = ["Checkpoint", "Provenance", "StorageSettings", "Store", "Transaction"]

_MODULES = {
    "Checkpoint": "entries",
    "Provenance": "entries",
    "StorageSettings": "settings",
    "Store": "store",
    "Transaction": "transaction",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
