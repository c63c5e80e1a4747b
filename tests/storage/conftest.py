import pytest

from epidrift.storage import Store


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "output")
