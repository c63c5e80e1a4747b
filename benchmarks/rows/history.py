"""One more day of Italy's regions after a long history, and after a short one. Each feed ends on its own last day."""

import shutil
from collections.abc import Iterator
from datetime import date, timedelta

import pandas as pd

from benchmarks.commands import Run, daily_run, same_cubes
from benchmarks.results import Line, Target, duration
from benchmarks.setting import ROOT, Setting

FIRST = date(2020, 2, 24)
FEED, POPULATIONS = "dpc-covid19-ita-regioni.csv", "popolazione-istat-regione-range.csv"


def run_through(setting: Setting, days: int, after: Run | None = None) -> Run:
    """Goes on from a copy of the output of `after`."""
    data, mirror, output = setting.data("italy"), setting.folder(), setting.folder()
    feed, last = pd.read_csv(data / FEED, dtype=str, keep_default_na=False), FIRST + timedelta(days - 1)
    feed[feed["data"].str[:10] <= last.isoformat()].to_csv(mirror / FEED, index=False)
    shutil.copy(data / POPULATIONS, mirror)
    if after:
        shutil.copytree(after.output, output, symlinks=True, dirs_exist_ok=True)
    size = ("--set", "filter.members=50", "--workers", 1) if setting.toy else ()
    options = ("--mirror", mirror, "--as-of", last, *size)
    return daily_run(setting, ROOT / "examples" / "italy.toml", *options, output=output)


def measure(setting: Setting) -> Iterator[Line]:
    # Whole weeks apart, since the work of a day depends on its weekday.
    lengths, rounds = ((21, 28), 1) if setting.toy else ((49, 490), 3)
    histories = {days: run_through(setting, days) for days in lengths}
    turns = [[run_through(setting, days + 1, history) for days, history in histories.items()] for _ in range(rounds)]
    short, long = (min(runs, key=lambda run: run.flow) for runs in zip(*turns, strict=True))
    yield Line(
        f"One more day of Italy, after {lengths[1]} days",
        long.flow / short.flow,
        Target("at most", 1.3),
        ours=duration(long.flow),
        beside=f"after {lengths[0]}",
        theirs=duration(short.flow),
        note=same_cubes(short.output, long.output, ["analysis"]) + " on the days that they share",
    )
    yield from long.lines_beside(short, f"after {lengths[0]}")
