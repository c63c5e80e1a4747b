"""The files in deployments/. Nothing here builds an image or starts a service."""

import re
import shutil
import signal
import subprocess

import pytest
import yaml

from epidrift.storage import Store
from tests.flows import towns
from tests.flows.processes import BIN, ROOT, started, wait_for, without_prefect
from tests.flows.serving import inbox, save_webhook, serving

FOLDER = ROOT / "deployments"


def test_compose_publishes_only_on_loopback_and_names_what_exists():
    compose = yaml.safe_load((FOLDER / "compose.yaml").read_text())
    services = compose["services"]
    assert [port for each in services.values() for port in each.get("ports", ())] == ["127.0.0.1:4200:4200"]
    for service in services.values():
        assert set(service.get("depends_on", ())) <= set(services)
        assert all(each.split(":")[0] in compose["volumes"] for each in service.get("volumes", ()) if each[0] != "$")
        assert set(re.findall(r"(?://|@)([a-z-]+)[:/]\w", str(service))) - {"prefect"} <= set(services)
        if "build" in service:
            assert (FOLDER / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
            assert (BIN / service["command"].split()[0]).exists()
    needed = set(re.findall(r"\$(EPIDRIFT_\w+)", (FOLDER / "prefect.yaml").read_text()))
    assert needed and needed <= set(services["deploy"]["environment"])


def test_the_image_copies_what_exists_and_every_prefect_setting_is_one():
    from prefect.settings.legacy import _get_valid_setting_names
    from prefect.settings.models.root import Settings

    copied = [line.split()[1:-1] for line in (FOLDER / "Dockerfile").read_text().splitlines() if line[:4] == "COPY"]
    assert copied and all((ROOT / each).exists() for line in copied for each in line)
    files = *FOLDER.iterdir(), *(ROOT / "epidrift" / "tasks").glob("server*.py")
    assert {name for each in files for name in re.findall(r"PREFECT_(?!LOGGING_HANDLERS)\w+", each.read_text())} <= (
        _get_valid_setting_names(Settings)
    )


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "epidrift.service"
    unit.write_text((FOLDER / unit.name).read_text().replace("/opt/epidrift/bin", str(BIN)))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0 and unit.name not in checked.stderr, checked.stderr


@pytest.mark.reproduce
def test_a_worker_runs_what_prefect_yaml_deploys_and_the_automations_notify(tmp_path):
    path = towns.write(tmp_path / "project")
    idle = "--set=name=idle", "--set=schedule.daily=false"
    with inbox() as (url, received), serving(path, *idle) as served:
        own = without_prefect(tmp_path / "worker") | {"PREFECT_API_URL": f"{served.address}/api", "DO_NOT_TRACK": "1"}
        own |= {"EPIDRIFT_NAME": "towns", "EPIDRIFT_PROJECT": str(path), "PREFECT_WORKER_QUERY_SECONDS": "2"}
        own |= {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "PATH": f"{BIN}:{own['PATH']}"}

        def prefect(*arguments):
            with started("prefect", *arguments, log=tmp_path / "said", env=own, cwd=tmp_path) as process:
                assert process.wait(300) == 0, (tmp_path / "said").read_text()

        automations = re.sub("0{8}-[0-]+", save_webhook(served, url), (FOLDER / "automations.yaml").read_text())
        (tmp_path / "automations.yaml").write_text(automations)
        prefect("automation", "create", "--from-file", "automations.yaml")
        worker = yaml.safe_load((FOLDER / "compose.yaml").read_text())["services"]["worker"]["command"].split()
        with started(*worker, log=tmp_path / "worker.log", env=own, cwd=tmp_path):
            wait_for(lambda: served.post("work_pools/filter"), "the pool", every=1)
            prefect("--no-prompt", "deploy", "--all", "--prefect-file", shutil.copy(FOLDER / "prefect.yaml", tmp_path))
            deployed = served.deployments("towns")
            assert {name: len(each["schedules"]) for name, each in deployed.items()} == dict.fromkeys(
                ("daily", "refit", "control"), 1
            )
            (trigger,) = (each for each in served.post("automations/filter") if "misfit" in str(each["trigger"]))
            assert trigger["trigger"]["match"] == {"prefect.resource.id": "epidrift.project.towns"}
            assert trigger["actions"][0]["deployment_id"] == deployed["refit"]["id"]

            # The project has no [control.NAME], so that run fails.
            for name in ("daily", "control"):
                served.post(f"deployments/{deployed[name]['id']}/create_flow_run")
            (run,) = wait_for(lambda: served.runs("daily", "COMPLETED", "FAILED", "CRASHED"), "the run", every=1)
            assert run["state_type"] == "COMPLETED", (tmp_path / "worker.log").read_text()
            assert Store(towns.output_of(path)).history()[0].prefect_run == run["id"]
            expected = {"towns: epidrift.feed.stale", "towns: prefect.flow-run.Failed"}
            wait_for(lambda: expected <= {each["subject"] for each in received}, "the notifications", 120)
        served.stop(signal.SIGTERM)
