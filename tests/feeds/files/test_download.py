import email.utils
import gzip
import logging
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from epidrift.errors import InputError, RunError
from epidrift.feeds import FeedSettings
from epidrift.feeds.files import download
from tests.feeds.builders import CLEAN, CLEAN_ROWS, read, rows

BODY = CLEAN.encode()
OK = (200, {}, BODY)


@pytest.fixture
def serve():
    """Starts a server that gives its answers in turn, and then repeats the last. None is no answer at all."""
    servers, done = [], threading.Event()

    def start(*answers):
        requests = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                requests.append(self)
                if (answer := answers[min(len(requests), len(answers)) - 1]) is None:
                    done.wait()
                    return
                status, headers, body = answer
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}/cases.csv", requests

    yield start
    done.set()
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=taken.append, time=time.time, monotonic=time.monotonic))
    return taken


def fetch(folder, url, **settings):
    return rows(read(folder, source=url, location="place", **settings))


def test_failures_are_retried_with_longer_pauses(tmp_path, serve, pauses):
    url, _ = serve((500, {}, b""), (200, {"Content-Length": 999}, BODY), (502, {}, b""), OK)
    assert fetch(tmp_path, url) == CLEAN_ROWS
    assert pauses == [0.5, 1, 2]
    assert not list(tmp_path.iterdir())


def test_retry_after_is_honoured_in_seconds_and_as_a_date(tmp_path, serve, pauses):
    later = email.utils.formatdate(time.time() + 200, usegmt=True)
    url, _ = serve((429, {"Retry-After": 7}, b""), (503, {"Retry-After": later}, b""), OK)
    assert fetch(tmp_path, url) == CLEAN_ROWS
    assert pauses[0] == 7 and 100 < pauses[1] <= 200


@pytest.mark.parametrize(
    ("answer", "error", "message", "tries"),
    [
        ((500, {}, b""), RunError, "500 Internal Server Error", 4),
        ((429, {"Retry-After": 86400}, b""), RunError, "86400 s", 1),
        ((404, {}, b""), InputError, "404", 1),
        ((401, {}, b""), InputError, "token_env", 1),
        ((200, {"Content-Length": 999}, BODY), InputError, "cut short", 4),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(BODY)[:-10]), InputError, "cut short", 1),
        ((200, {"Content-Length": 3 * 10**9}, BODY), InputError, "2 GB", 1),
        ((200, {}, b"\n<html><body>Maintenance</body></html>"), InputError, "HTML", 1),
    ],
)
def test_a_bad_answer_is_refused(tmp_path, serve, answer, error, message, tries):
    url, requests = serve(answer)
    with pytest.raises(error, match=message):
        fetch(tmp_path, url)
    assert len(requests) == tries


def test_a_silent_server_times_out(tmp_path, serve):
    with pytest.raises(RunError, match="did not answer"):
        fetch(tmp_path, serve(None)[0], timeout=0.05, retries=0)


def test_an_unchanged_feed_comes_from_the_cache(tmp_path, serve):
    url, requests = serve((200, {"ETag": '"v1"', "Content-Encoding": "gzip"}, gzip.compress(BODY)), (304, {}, b""), OK)
    access = {"cache": tmp_path / "cache"}
    assert fetch(tmp_path, url, access=access) == fetch(tmp_path, url, access=access) == CLEAN_ROWS

    (saved,) = access["cache"].iterdir()
    saved.write_bytes(saved.read_bytes()[:-20])
    assert fetch(tmp_path, url, access=access) == CLEAN_ROWS
    assert [request.headers["If-None-Match"] for request in requests] == [None, '"v1"', None]


def test_a_token_is_shown_only_to_the_named_server(tmp_path, serve):
    elsewhere, redirected = serve(OK)
    url, requests = serve((302, {"Location": elsewhere}, b""))
    access = {"secret": {"feed": "hush"}.get}
    assert fetch(tmp_path, url, token_secret="feed", token_header="X-Key", access=access) == CLEAN_ROWS
    assert (requests[0].headers["X-Key"], redirected[0].headers["X-Key"]) == ("hush", None)


@pytest.mark.parametrize("settings", [{}, {"token_parameter": "key"}])
def test_a_token_reaches_no_log_message_or_file(tmp_path, serve, monkeypatch, caplog, settings):
    monkeypatch.setenv("FEED_TOKEN", "hush\n")
    caplog.set_level(logging.DEBUG)
    url, requests = serve((200, {"ETag": "1"}, BODY), (500, {}, b""))
    settings = settings | {"token_env": "FEED_TOKEN", "access": {"cache": tmp_path}}
    fetch(tmp_path, url, **settings)
    with pytest.raises(RunError) as raised:
        fetch(tmp_path, url, **settings)
    assert requests[0].headers["Authorization"] == "Bearer hush" or requests[0].path.endswith("?key=hush")
    assert "hush" not in caplog.text + str(raised.value) + "".join(file.read_text() for file in tmp_path.iterdir())


def test_an_unset_token_is_named(tmp_path, serve):
    with pytest.raises(InputError, match="UNSET_FEED_TOKEN is not set"):
        fetch(tmp_path, serve(OK)[0], token_env="UNSET_FEED_TOKEN")


def test_secrets_written_into_a_url_are_not_stored():
    stored = FeedSettings(source="https://me:hush@example.org/a.csv?area=1&apiKey=hush").model_dump_json()
    assert "hush" not in stored and "example.org/a.csv?area=1" in stored
