"""Rebuilds the pretrained trees, and the record of what they were trained on."""

import argparse
import json
import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from epidrift.assimilation.forecast.forecasters.base import WEEKS, anchors
from epidrift.assimilation.forecast.forecasters.history import History
from epidrift.assimilation.forecast.forecasters.trees import ABOUT, SHIPPED
from training.boosting import as_text, grown
from training.cases import Cases, cases_of, views
from training.epidemics import simulated
from training.surveillance import sources

_EPIDEMICS = 1000
_FAR = anchors(52)[WEEKS:].tolist()
# The weeks ahead, the cases from each real and each simulated history, and the trees.
_REACHES = {"near": (range(1, WEEKS + 1), 700, 140, 450), "far": (_FAR, 240, 72, 200)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("EPIDRIFT_TEST_DATA", "../shared/data"))
    parser.add_argument("--before", type=date.fromisoformat, default=date.max, help="use no data from this day on")
    parser.add_argument("--into", type=Path, default=SHIPPED)
    given = parser.parse_args(arguments)
    train(given.data, given.before, given.into)


def train(data: Path, before: date, into: Path) -> None:
    random, real, used = np.random.default_rng(0), list[History](), []
    for source in sources(data):
        histories = source.histories(before)
        for history in histories:
            weeks, places = np.isfinite(history.values).any(axis=1).sum(), len(history.locations)
            # A week's locations are much alike, so many of them are worth little more than a few.
            real += views(history, int(weeks * np.sqrt(places / len(histories)) / 40) + 1, random)
        if histories:
            first, last = (str(date.fromordinal(day)) for day in histories[0].days[[0, -1]].tolist())
            used.append({"name": source.name, "publisher": source.publisher, "first": first, "last": last})
    epidemics = [simulated(random) for _ in range(_EPIDEMICS)]
    into.mkdir(parents=True, exist_ok=True)
    shapes = {}
    for reach, (aheads, each_real, each_simulated, trees) in _REACHES.items():
        drawn = [*((each, each_real) for each in real), *((each, each_simulated) for each in epidemics)]
        cases = Cases.joined(cases_of(history, aheads, count, random) for history, count in drawn)
        forest = grown(cases.blurred(random), trees)
        (into / f"{reach}_centre.txt").write_text(as_text(forest.centre), encoding="utf-8")
        (into / f"{reach}_spread.txt").write_text(as_text(forest.spread), encoding="utf-8")
        shapes[reach] = forest.shape.round(3).tolist()
        print(f"{reach}: {trees} trees from {len(cases.changes):,} cases")
    until = max((each["last"] for each in used), default=str(date.min))
    about = {"until": until, "sources": used, "simulated": _EPIDEMICS, "features": cases.names, "shapes": shapes}
    (into / ABOUT).write_text(json.dumps(about, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
