"""Compares the cubes of two output folders."""

import xarray as xr

from epidrift.storage import Store

SERIES = ("observations", "analysis", "smoothed", "predicted", "diagnostics")
FORECASTS = ("forecast/daily", "forecast/weekly", "forecast/samples")


def cube(output, group):
    return Store(output).read(group).load().sortby("location")


def assert_same_results(output, expected):
    """Bit for bit: the whole history, and the last forecast."""
    for group in SERIES:
        xr.testing.assert_equal(cube(output, group), cube(expected, group))
    for group in FORECASTS:
        xr.testing.assert_equal(cube(output, group).isel(origin=-1), cube(expected, group).isel(origin=-1))
