"""Italy's provinces with travel and without; and simulated towns beside a tenth as many."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import twins
from benchmarks.commands import daily_run
from benchmarks.results import Line, Target, duration
from benchmarks.setting import ROOT, Setting


def measure(setting: Setting) -> Iterator[Line]:
    members, last, towns = (50, "2020-03-15", 5) if setting.toy else (1000, "2020-08-31", 40)
    coupled, size = ROOT / "examples" / "provinces.toml", ("--set", f"filter.members={members}")
    apart = setting.folder() / coupled.name
    apart.write_text(coupled.read_text(encoding="utf-8").split("[travel]")[0], encoding="utf-8")
    options = (*size, "--set", "filter.method=etkf", "--mirror", setting.data("italy"), "--as-of")
    for each in (coupled, apart):  # to compile
        daily_run(setting, each, *options, "2020-03-10")
    ours, theirs = (daily_run(setting, each, *options, last) for each in (coupled, apart))
    work, ratio = f"Italy's 107 provinces with travel, to {last}", ours.flow / theirs.flow
    yield Line(work, ratio, Target("at most", 2), "×", duration(ours.flow), "no travel", duration(theirs.flow))
    yield from ours.lines_beside(theirs, "no travel")

    def of_towns(count: int) -> Path:
        return twins.of_towns(setting.folder(), 1, count).joined

    _, few, many = (daily_run(setting, of_towns(each), *size) for each in (5, towns, 10 * towns))
    work, beside, limit = (
        f"{10 * towns} simulated towns with travel, {twins.DAYS} days",
        f"{towns} towns",
        Target("at most", 12),
    )
    yield Line(work, many.flow / few.flow, limit, "×", duration(many.flow), beside, duration(few.flow))
    spent = many.steps["assimilate"], few.steps["assimilate"]
    yield Line("↳ assimilating alone", spent[0] / spent[1], limit, "×", duration(spent[0]), beside, duration(spent[1]))
    yield Line(
        "↳ peak memory", many.memory / few.memory, limit, "×", f"{many.memory:.2f} GB", beside, f"{few.memory:.2f} GB"
    )
