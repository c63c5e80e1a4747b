import shutil

import numpy as np
from rich.console import Console

from epidrift.cli.status import summary_table
from tests.storage.builders import DAILY, day, run_day, series
from tests.storage.simulated import analysis, issues


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_status_shows_the_stored_figures_and_feed_text_as_text(filled, command):
    status, printed = command("status", filled.output)
    low, rt, high = analysis(52)["rt"].values[-1, 1, [2, 11, 20]]
    least, cases, most = issues(52)["forecast/weekly"]["cases"].values[1, 0, [2, 11, 20]]
    lines = lines_of(printed)
    assert status == 0
    assert f"Lombardia {rt:.2f} ({low:.2f}-{high:.2f}) falling {cases:.0f} ({least:.0f}-{most:.0f})" in lines
    assert {"weekly 2 mcmc 3 2 1", "Warning: [red]feed[/red] is stale"} <= set(lines)
    assert '=HYPERLINK("x") [2J[bold]' in printed
    assert "\x1b[2J" not in printed


def test_a_lagging_location_is_dated_and_a_long_table_keeps_the_growing_ones(store):
    with store.transaction(DAILY) as tx:
        for location, last, growth in (("old", 3, 0.8), ("calm", 99, 0.2), ("new", 99, 1.0)):
            cube = series([location], 0, last)
            tx.write_series("analysis", cube)
            probability = ("time", "location"), np.full((last + 1, 1), growth)
            tx.write_series("diagnostics", cube.drop_dims("quantile").assign(growth_probability=probability))
    console = Console(width=160)
    with console.capture() as capture:
        console.print(summary_table(store, most=2))
    new, old = (line for line in lines_of(capture.get()) if line.endswith("growing -"))
    assert new.startswith("new ")
    assert old.startswith(f"old (to {day(3)})") and "likely growing" in old
    assert "calm" not in capture.get() and "The 2 of 3 locations" in capture.get()


def test_status_finds_a_projects_output_and_restores_its_plain_copy(tmp_path, command):
    from epidrift.storage import Store

    project = tmp_path / "town.toml"
    project.write_text(
        'feeds.a = {source = "a.csv", date = "date"}\nsignals.cases = {feed = "a", column = "cases"}\n'
        'population.size = 1000\nmodel.name = "seir"\n'
    )
    status, printed = command("status", project)
    assert status == 2 and "no results here" in printed
    assert not (tmp_path / "output").exists()
    run_day(Store(tmp_path / "output" / "town"), ["01"], 20)
    for _ in range(2):
        assert "Region 01" in command("status", project)[1]
        shutil.rmtree(tmp_path / "output" / "town" / "results.zarr")
    assert command("status", tmp_path / "missing")[0] == command("status")[0] == 2
