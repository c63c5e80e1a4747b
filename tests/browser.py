"""Headless Chromium for tests. Import the fixtures `browser` and `visit` into a conftest.py or a test module."""

import os
import shutil
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
DESKTOP = {"viewport": {"width": 1200, "height": 800}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


@dataclass
class Visit:
    """A Playwright page, with the errors that it logged and every address that it asked for."""

    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


# Not for the whole session: while Playwright runs, its event loop stops Prefect and Dask from starting theirs.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("EPIDRIFT_REQUIRE_DATA") else pytest.skip
        stop(f"no browser on PATH: install one of {', '.join(_NAMES)}")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_FLAGS) as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """`visit(url, **options)` opens a new page. Requests for anywhere else are recorded, and never sent."""
    contexts = []

    def open_page(url, **options):
        contexts.append(browser.new_context(**DESKTOP | options))
        contexts[-1].set_default_timeout(120_000)
        seen = Visit(contexts[-1].new_page())
        seen.page.route(lambda other: urlsplit(other)[:2] != urlsplit(url)[:2], lambda route: route.abort())
        seen.page.on("request", lambda request: seen.requests.append(request.url))
        seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
        seen.page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
        seen.page.goto(url)
        return seen

    yield open_page
    for context in contexts:
        context.close()
