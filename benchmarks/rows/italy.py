"""The whole Italian history, 493 days of 21 regions, in one daily run on all cores."""

from collections.abc import Iterator

from benchmarks.commands import daily_run
from benchmarks.results import Line, Target, duration
from benchmarks.setting import ROOT, Setting


def measure(setting: Setting) -> Iterator[Line]:
    project, mirror = ROOT / "examples" / "italy.toml", ("--mirror", setting.data("italy"))
    small = ("--set", "filter.members=50", "--workers", 1, "--as-of")
    if not setting.toy:  # to compile
        daily_run(setting, project, *mirror, *small, "2020-06-30")
    run = daily_run(setting, project, *mirror, *((*small, "2020-03-15") if setting.toy else ()))
    yield Line("Italy's whole history: the command, with a server running", run.command, Target("at most", 30), " s")
    yield Line("↳ peak memory", run.memory, Target("at most", 2), " GB")
    for name, seconds in run.parts.items():
        yield Line(f"↳ {name}", ours=duration(seconds))
