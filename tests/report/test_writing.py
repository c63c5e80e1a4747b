import errno
import re
import shutil
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from epidrift.cli.app import app
from epidrift.errors import InputError, RunError
from epidrift.report import scope, write_report
from epidrift.report.pictures import forecast_picture
from epidrift.storage import Store
from tests.report import simulated


def paged(path):
    return re.findall(r'<option value="(\d\d)">', path.read_text().split('id="next"')[0])


def test_the_command_writes_a_selection_beside_the_whole_report(testland):
    whole = (testland.output / "report.html").read_bytes()
    result = CliRunner().invoke(app, ["report", str(testland.output), "--location", "Midshire", "--location", "01"])
    selection = Path(result.stdout.strip())
    assert selection == testland.output / "report-selection.html"
    assert paged(selection) == ["02", "01"] and "Île du Sud" not in selection.read_text()
    assert write_report(testland).read_bytes() == whole, "the same commit gives the same file"


def test_bad_requests_are_refused(testland, tmp_path):
    with pytest.raises(InputError, match='Did you mean "Midshire"'):
        write_report(testland, ["Midshir"])
    with pytest.raises(InputError, match="this is a folder"):
        write_report(testland, target=tmp_path)
    with pytest.raises(InputError, match="no results here"):
        write_report(Store(tmp_path))
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_last_report(testland, monkeypatch):
    def fill(path, text, **options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = (testland.output / "report.html").read_bytes()
    monkeypatch.setattr(Path, "write_text", fill)
    with pytest.raises(RunError, match="No space left"):
        write_report(testland, ["01"], testland.output / "report.html")
    assert (testland.output / "report.html").read_bytes() == before
    assert not list(testland.output.glob("*.new"))


def test_a_damaged_backtest_does_not_stop_a_report_on_the_store(tmp_path):
    (tmp_path / "backtest").mkdir()
    (tmp_path / "backtest" / "scores.csv").write_text("origin,location\n2021-01-01,01\n")
    store = Store(tmp_path)
    with pytest.raises(InputError, match=r"scores\.csv: it cannot be read"):
        write_report(store)
    with store.transaction(simulated.provenance("daily")) as transaction:
        simulated.write_places(transaction, {"01": "Twin", "02": "Twin"})
    text = write_report(store).read_text()
    assert "The backtest. backtest/scores.csv: it cannot be read" in text
    assert "Twin (01)" in text and "Twin (02)" in text


def test_a_large_report_says_what_it_leaves_out(testland, tmp_path, monkeypatch):
    limits = {"MOST_PAGES": 3, "PAGES_OF_MANY": 1, "LOCATION_DAYS": 4 * 35, "LEAST_DAYS": 7, "MOST_ORIGINS": 3}
    for name, value in limits.items():
        monkeypatch.setattr(scope, name, value)
    path = write_report(testland, target=tmp_path / "large.html")
    text = path.read_text()
    assert paged(path) == ["01"] and "Île du Sud" in text
    assert "Only 1 of the 4 locations have pages" in text
    assert "begin on 22 Feb 2021" in text and "at most the last 3 forecasts" in text


def test_a_location_that_stopped_reporting_is_marked(testland, tmp_path):
    store = Store(shutil.copytree(testland.output, tmp_path / "copy"))
    table = store.observations()
    last = table["location"].map({"02": "2021-03-20", "03": "2021-03-21"}).fillna("2021-03-28")
    with store.transaction(simulated.provenance("daily")) as transaction:
        transaction.write_observations(table[table["end"] <= pd.to_datetime(last)], known_on=simulated.day(84))
    assert re.findall(r">([^<]*)</a> <small>no recent report", write_report(store).read_text()) == ["Midshire"]


def test_daily_origins_are_thinned_to_the_newest_weekly_ones():
    origins = np.datetime64("2021-01-01") + np.arange(365)
    assert list(scope.past_origins(origins, 1000)) == list(origins[-1] - 7 * np.arange(26)[::-1])
    assert list(scope.past_origins(origins, 20)) == list(origins[-20:])


def test_pictures_show_a_forecast_only_where_there_is_one(testland):
    def vermilion(location):
        picture = forecast_picture(testland.snapshot(), location)
        assert len(picture) < 60_000
        pixels = imread(BytesIO(picture))[..., :3]
        return np.count_nonzero(np.abs(pixels - np.array([213, 94, 0]) / 255).max(axis=-1) < 0.05)

    assert vermilion("01") > 50
    assert vermilion(simulated.HOSTILE_CODE) == 0
