"""The store in a bucket of a moto server on loopback. The endpoint and dummy keys are always explicit."""

import logging
import os

import pytest

from epidrift.errors import InputError, RunError
from epidrift.storage import StorageSettings, Store
from epidrift.storage.opening import open_output
from tests.storage.builders import DAILY, loaded, plain_copy, run_day, same, series

KEYS = {"aws_access_key_id": "dummy-key", "aws_secret_access_key": "dummy-secret"}


@pytest.fixture(scope="module")
def client():
    import boto3
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        for name, value in KEYS.items():
            patch.setenv(name.upper(), value)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        s3 = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1", **KEYS)
        s3.create_bucket(Bucket="results")
        yield s3
        server.stop()


@pytest.fixture
def remote(client, tmp_path):
    settings = StorageSettings(url=f"s3://results/{tmp_path.name}", endpoint=client.meta.endpoint_url, keep_snapshots=2)
    return Store(tmp_path / "remote", settings)


def test_a_bucket_holds_what_a_folder_would_and_the_output_folder_alone_opens_it(client, remote, store, tmp_path):
    assert not remote.exists()
    for number in range(20, 23):
        for each in (remote, store):
            run_day(each, ["a"], number, variables=["rt"])
        remote.publish()
    objects = [client.list_objects_v2(Bucket="results", Prefix=tmp_path.name)["KeyCount"]]
    assert remote.tidy(force=True)
    assert client.list_objects_v2(Bucket="results", Prefix=tmp_path.name)["KeyCount"] < objects[0]
    expected = loaded(store.open())
    assert same(loaded(open_output(remote.output)), expected)
    assert same(plain_copy(remote.output), expected)
    assert not (remote.output / "store").exists()
    assert "dummy" not in (remote.output / "storage.json").read_text()

    for moved in (Store(remote.output, StorageSettings()), Store(store.output, remote.settings)):
        with pytest.raises(InputError, match=r"storage\.url: the results of .* are in"):
            run_day(moved, ["a"], 25)


def test_a_writer_that_shares_no_lock_is_turned_away_rather_than_lost(remote, tmp_path):
    elsewhere = Store(tmp_path / "elsewhere", remote.settings)
    with pytest.raises(RunError, match="committed first"), remote.transaction(DAILY) as slow:
        slow.write_series("analysis", series("a", 0, 1))
        with elsewhere.transaction(DAILY) as quick:
            quick.write_note("winner", "quick")
    assert (remote.read_note("winner"), remote.groups()) == ("quick", [])


def test_a_missing_bucket_and_missing_keys_are_named(remote, monkeypatch):
    missing = Store(remote.output, remote.settings.model_copy(update={"url": "s3://misspelt/x"}))
    with pytest.raises(RunError, match=r"s3://misspelt/x: .*bucket"):
        run_day(missing, ["a"], 20)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(InputError, match="AWS_SECRET_ACCESS_KEY"):
        remote.exists()
