"""What the trees are trained on, and how they are written."""

from datetime import date

import lightgbm
import numpy as np

from training.boosting import as_text, grown
from training.cases import Cases, cases_of
from training.epidemics import simulated
from training.surveillance import sources


def test_nothing_from_the_cutoff_on_is_used_in_any_series(data):
    cutoff = date(2021, 3, 6)
    histories = [each for source in sources(data) for each in source.histories(cutoff)]
    assert len(histories) == 10
    assert all(each.origin < cutoff for history in histories for each in (history, *history.others.values()))


def test_trees_written_small_predict_as_they_did():
    random = np.random.default_rng(0)
    cases = Cases.joined(cases_of(simulated(random), [1, 2], 300, random) for _ in range(20))
    trees = grown(cases, 20).centre
    read = lightgbm.Booster(model_str=as_text(trees))
    assert len(as_text(trees)) < 0.7 * len(trees.model_to_string()) and trees.predict(cases.features).std() > 0.01
    np.testing.assert_allclose(read.predict(cases.features), trees.predict(cases.features), atol=1e-4)
