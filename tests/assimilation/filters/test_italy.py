"""Every filter on the real Italian feed: Lombardia grew in mid-October 2020, and was shrinking by December."""

import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from epidrift import load_project
from epidrift.assimilation.filters import FILTERS
from tests.assimilation.filters.scenarios import HIGH, LOW, MEDIAN

ITALY = Path(__file__).parents[3] / "examples" / "italy.toml"
LOMBARDIA, OCTOBER, DECEMBER = "03", date(2020, 10, 15), date(2020, 12, 1)


@pytest.fixture(scope="module")
def lombardia(data):
    project = load_project(ITALY, [f'feeds.regions.where={{codice_regione="{LOMBARDIA}"}}'], mirror=data / "italy")
    return project, project.read().as_of(DECEMBER)


@pytest.mark.parametrize("method", FILTERS)
def test_lombardias_second_wave_rises_and_falls(method, lombardia):
    project, surveillance = lombardia
    track = project.changed({"filter.method": method}).trackers(surveillance)[LOMBARDIA].track()
    rt = track.quantiles_of("rt")
    assert rt[(OCTOBER - track.first).days, LOW] > 1 > rt[(DECEMBER - track.first).days, MEDIAN]
    assert np.isfinite(track.smoothed).all() and rt[:, HIGH].max() < 10


@pytest.mark.reproduce
@pytest.mark.usefixtures("prefect_server")
@pytest.mark.parametrize("method", FILTERS)
def test_the_command_runs_all_of_italy(method, data, tmp_path, compare):
    options = ["--set", f"filter.method={method}", "--mirror", data / "italy", "--output", tmp_path, "--workers", "1"]
    run = subprocess.run([sys.executable, "-m", "epidrift", "run", ITALY, *options], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    rt = xr.open_zarr(tmp_path / "results.zarr", group="analysis")["rt"].load()
    assert rt.sizes["location"] == 21 and np.isfinite(rt).all()
    october, december = (float(rt.sel(location=LOMBARDIA, quantile=0.5, time=str(day))) for day in (OCTOBER, DECEMBER))
    compare(f"Italy, {method}: Lombardia's Rt on {OCTOBER}", october, "above 1", 1, 4)
    compare(f"Italy, {method}: Lombardia's Rt on {DECEMBER}", december, "below 1", 0.3, 1)
