"""Strata, travel, totals and beds, beside separate filters."""

import os
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from benchmarks import structure
from epidrift.tasks.cluster.pool import Cluster

pytestmark = pytest.mark.reproduce


@pytest.mark.parametrize("kind", ["ages", "towns"])
def test_on_twins_the_model_beats_separate_filters(kind, tmp_path_factory, compare):
    with Cluster() as cluster:
        skill = structure.on_twins(structure.twins_of(kind, lambda: tmp_path_factory.mktemp(kind)), cluster)
    compare(f"Twins in {kind}, WIS over separate filters'", skill.ratio, 1, 0, 0.8)
    error = skill.held.std(ddof=1) / np.sqrt(len(skill.held))
    compare(f"Twins in {kind}, true infections in 90% intervals", skill.held.mean(), 0.9, 0.9 - 4 * error, 0.99)


def test_italys_total_is_calibrated_and_its_intensive_care_foreseen(data, tmp_path, compare):
    first, trees = date(2020, 9, 6), Path(os.environ.get("EPIDRIFT_TEST_TREES", tmp_path))
    with Cluster() as cluster:
        project = structure.unseen("hospitals", data / "italy", first, trees)
        nation = structure.backtest(project, cluster, first, date(2021, 5, 30)).query("location == 'Italia'")
    for level in (50, 90):
        held = nation.query("signal == 'cases'")[f"covered_{level}"].mean()
        compare(f"Italy's cases, in {level}% intervals", held, level / 100, level / 100 - 0.1, level / 100 + 0.1)
    error = structure.over_no_change(nation.query("signal == 'intensive_care'"), 2)
    compare("Italy's intensive care two weeks ahead, over no change", error, 1, 0, 0.6)
