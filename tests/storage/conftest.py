import sys

import pytest

from epidrift.storage import Store
from tests.storage.simulated import fill


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "output")


@pytest.fixture(scope="session")
def filled(tmp_path_factory):
    """A simulated store at output/italy, for tests that only read."""
    store = Store(tmp_path_factory.mktemp("simulated") / "output" / "italy")
    fill(store)
    return store


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `epidrift ...` in this process. Returns its exit status and what it printed."""
    from epidrift.cli.app import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["epidrift", *map(str, arguments)])
        monkeypatch.setenv("COLUMNS", "160")
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
