"""The mix against five hubs' own ensembles, with trees that have seen none of the rounds."""

import os
from pathlib import Path

import pytest

from benchmarks import hubs
from benchmarks.results import markdown

pytestmark = pytest.mark.reproduce


def test_the_default_beats_every_hub(data, tmp_path, compare, capsys):
    trees = Path(os.environ.get("EPIDRIFT_TEST_TREES", tmp_path))
    skills = {name: hubs.skill_on(data / "hubs" / name, trees, foundation=True) for name in hubs.RECORDS}
    with capsys.disabled():
        print("\n" + markdown(hubs.rows(skills)))
    default = {name: each[hubs.DEFAULT] for name, each in skills.items()}
    overall = hubs.geometric_mean(list(default.values()))
    for scale in ("logs", "values"):
        compare(f"Five hubs, WIS over the ensembles', on {scale}", getattr(overall, scale), 1, 0, 0.9)
        for name, skill in default.items():
            compare(f"{name}, on {scale}", getattr(skill, scale), 1, 0, 1)
    for name, skill in default.items():
        compare(f"{name}, 95% coverage", skill.covered, 0.95, 0.9, 0.98)
