"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import epidrift

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["python.md", "models.md", "filters.md", "rt.md", "forecasts.md"])
def test_python_examples_run(page):
    examples = blocks(page, "python")
    assert examples
    exec("\n".join(examples), {})


def test_the_api_page_lists_every_public_name():
    table = (ROOT / "docs" / "python.md").read_text().partition("The examples below")[0]
    assert set(re.findall(r"`(\w+)`", table)) == set(epidrift.__all__)
    assert all(getattr(epidrift, name) is not None for name in epidrift.__all__)


@pytest.mark.usefixtures("prefect_server")
def test_the_tutorial_can_be_followed(tmp_path):
    said = ""
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        command = [sys.executable, "-m", *shlex.split(line)]
        quicker = ["--workers=1", "--set=filter.members=100"] if command[3] in ("demo", "run", "backtest") else []
        done = subprocess.run([*command, *quicker], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, (line, done.stderr)
        said += done.stdout
    assert "resuming from 2024-12-26" in said and "Relative WIS" in said


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
