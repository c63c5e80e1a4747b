"""The package as a user gets it: a wheel, in a new environment, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
READER = """
import importlib.util, xarray
assert importlib.util.find_spec("epidrift") is None and importlib.util.find_spec("icechunk") is None
weekly = xarray.open_zarr("output/demo/results.zarr", group="forecast/weekly")
print(dict(weekly["cases"].sizes), float(weekly["cases"].sel(location="Simulated city", quantile=0.5).min()) > 0)
"""


@pytest.mark.usefixtures("prefect_server")
def test_the_demo_runs_from_a_wheel_and_its_results_open_without_it(tmp_path):
    def run(*command):
        unset = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    uv, python = (sys.executable, "-m", "uv", "--quiet"), tmp_path / "env" / "bin" / "python"
    run(*uv, "build", "--wheel", "--out-dir", "dist", ROOT)
    run(*uv, "venv", "--python", sys.executable, "env")
    run(*uv, "pip", "install", "--python", python, "-c", ROOT / "constraints.txt", *tmp_path.glob("dist/*.whl"))

    first = run(python.with_name("epidrift"), "demo", "--workers=1")
    assert "simulated" in first.stdout and "Assimilated 4 locations" in first.stdout
    assert "Traceback" not in first.stderr
    assert "Simulated island" in (tmp_path / "output" / "demo" / "report.html").read_text(encoding="utf-8")
    assert "nothing was changed" in run(python.with_name("epidrift"), "demo").stdout

    run(*uv, "pip", "uninstall", "--python", python, "epidrift", "icechunk")
    sizes = "{'origin': 1, 'location': 4, 'horizon': 4, 'quantile': 23}"
    assert run(python, "-c", READER).stdout.strip() == f"{sizes} True"
