"""Builds the trees that ship with epidrift: `python -m training`. It is not part of the package."""
