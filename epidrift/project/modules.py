"""Finds what a project file names as "module:variable"."""

import importlib
import sys
from pathlib import Path

from epidrift.errors import InputError


def imported(name: str, base: Path, place: str) -> object:
    """The module may lie in the folder `base`. `place` is the key that names it."""
    module, _, attribute = name.partition(":")
    sys.path.insert(0, str(base))
    try:
        return getattr(importlib.import_module(module), attribute)
    except InputError:
        raise
    except Exception as error:
        fix = "Put the module beside the project file or install it, and write module:variable."
        raise InputError(place, f'"{name}" could not be imported: {error}.', fix) from None
    finally:
        sys.path.remove(str(base))
