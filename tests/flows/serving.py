"""A real `epidrift serve` for tests, and somewhere for its notifications to go."""

import json
import os
import signal
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil

from tests.flows.processes import alive, free_port, started, wait_for, without_prefect


@dataclass
class Serving:
    process: psutil.Popen
    address: str
    log: Path

    def post(self, route, **body):
        """Tries again, as Prefect's own client does, when the server says that its database is locked."""
        for _ in range(5):
            response = httpx.post(f"{self.address}/api/{route}", json=body, timeout=120)
            if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                break
            time.sleep(1)
        return response.raise_for_status().json()

    def wait_for_line(self, words, times=1):
        wait_for(lambda: self.log.read_text().count(words) >= times or not alive(self.process), words, 400)
        assert self.log.read_text().count(words) >= times, self.log.read_text()

    def runs(self, flow, *states):
        wanted = {"flows": {"name": {"any_": [flow]}}, "flow_runs": {"state": {"type": {"any_": states}}}}
        return self.post("flow_runs/filter", sort="START_TIME_ASC", **wanted)

    def deployments(self, name="towns"):
        return {
            each["entrypoint"].split(".")[2]: each for each in self.post("deployments/filter") if each["name"] == name
        }

    def stop(self, number):
        """A terminal sends Ctrl-C to the whole group."""
        family = self.process.children(recursive=True)
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        assert self.process.wait(200) == 0
        wait_for(lambda: not any(map(alive, family)), "the processes to go", 5)
        assert self.log.read_text().endswith("Stopped.\n") and "Traceback" not in self.log.read_text()


@contextmanager
def serving(path, *arguments, **environment):
    port, log = free_port(), path.parent / "printed"
    own = without_prefect(path.parent / "prefect") | {"PREFECT_RUNNER_POLL_FREQUENCY": "2"} | environment
    with started("epidrift", "serve", path, "--port", port, "--workers=1", *arguments, log=log, env=own) as process:
        served = Serving(process, f"http://127.0.0.1:{port}", log)
        served.wait_for_line("Press Ctrl-C")
        yield served


@contextmanager
def inbox():
    """A webhook's address, and the list of what it has been sent."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


def save_webhook(served, url):
    """As the Blocks page of the UI does. Returns the block's id."""
    (kind,) = served.post("block_types/filter", block_types={"slug": {"any_": ["custom-webhook"]}})
    schema = served.post("block_schemas/filter", block_schemas={"block_type_id": {"any_": [kind["id"]]}})[0]
    data = {"name": "inbox", "url": url, "json_data": {"subject": "{{subject}}", "body": "{{body}}"}}
    block = {"name": "inbox", "data": data, "block_schema_id": schema["id"], "block_type_id": kind["id"]}
    return served.post("block_documents/", **block)["id"]
