import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from epidrift import collector

ROOT = Path(__file__).parent.parent

collector.quieten()
os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="epidrift-prefect-")
os.environ["PREFECT_SERVER_UI_ENABLED"] = "false"  # so that runs draw no pictures
os.environ.pop("PREFECT_API_URL", None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public surveillance data, which is not part of the repository."""
    folder = Path(os.environ.get("EPIDRIFT_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("EPIDRIFT_REQUIRE_DATA") else pytest.skip
        stop(f"no surveillance data in {folder}: set EPIDRIFT_TEST_DATA")
    return folder.resolve()


@pytest.fixture
def compare(capsys):
    """Print our figure beside its reference, and fail unless it lies in [low, high]."""

    def check(what, ours, reference, low, high):
        verdict = "ok" if low <= ours <= high else "MISS"
        with capsys.disabled():
            print(
                f"\n{what}: ours {ours:.5g}, reference {reference} ({low:.5g} to {high:.5g}) {verdict}",
                end="",
            )
        assert low <= ours <= high, what

    return check


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """One temporary Prefect server for the whole run. Commands started by tests inherit its address."""
    import epidrift.flows  # noqa: F401  (sets Prefect's defaults before it is imported)

    # isort: split
    from prefect.settings import PREFECT_API_URL
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180), pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_API_URL", PREFECT_API_URL.value())
        yield PREFECT_API_URL.value()
