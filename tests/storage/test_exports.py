import csv
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epidrift.storage.export import flat_files, slabs
from epidrift.storage.export.formats import Selection, export
from epidrift.storage.export.hubverse import hubverse_file_name, hubverse_table
from tests.storage.builders import DAILY, day, forecast, loaded
from tests.storage.simulated import LABELS, analysis, issues, observations


@pytest.mark.parametrize("format", ["zarr", "netcdf"])
def test_array_formats_hold_every_cube_with_its_attributes(filled, tmp_path, format):
    export(filled, format, tmp_path, Selection(groups=["diagnostics"]))
    (path,) = export(filled, format, tmp_path)
    with xr.open_datatree(path, engine="zarr" if format == "zarr" else "h5netcdf") as tree:
        exported = loaded(tree)
        assert tree.attrs["format_version"] == 1
    stored = loaded(filled.open())
    assert set(stored) - set(exported) == {"/vintages"}
    for group, cube in exported.items():
        xr.testing.assert_equal(cube, stored[group])
    assert exported["/analysis"]["rt"].attrs == {"units": "1", "long_name": "simulated rt"}
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_tables_hold_every_value_however_they_are_cut_into_slabs(filled, tmp_path, monkeypatch, format):
    monkeypatch.setattr(slabs, "_SLAB_VALUES", 1500)
    paths = {path.stem: path for path in export(filled, format, tmp_path, Selection(locations=["01", "Lombardia"]))}

    def read(stem):
        path = paths[stem]
        return pd.read_csv(path, dtype={"location": str}) if format == "csv" else pd.read_parquet(path)

    table = read("analysis").sort_values(["time", "location", "quantile"])
    assert list(table) == ["time", "location", "label", "quantile", "S", "rt"]
    np.testing.assert_array_equal(table["rt"].astype(np.float32), analysis(52)["rt"][:, :2].values.ravel())
    row = read("forecast-weekly").iloc[-1]
    assert [str(row[name]) for name in ("origin", "horizon", "target_end_date")] == ["2020-04-22", "4", "2020-05-20"]
    assert np.float32(row["deaths"]) == issues(52)["forecast/weekly"]["deaths"][1, -1, -1]
    assert read("observations")["raw"].tolist() == observations(52).query("location != '=1+1'")["raw"].tolist()
    assert read("refit-weekly-posterior-by-fit")["passed"].tolist() == [False, True]


def test_dates_origins_and_vintages_select_rows(filled, tmp_path):
    selection = Selection(variables=["cases"], first=day(3), last=day(50), origin="latest")
    tables = {path.stem: pd.read_csv(path) for path in export(filled, "csv", tmp_path, selection)}
    assert set(tables["forecast-daily"]["origin"]) == {"2020-04-15"}
    assert tables["observations"]["end"].agg(["min", "max"]).tolist() == ["2020-03-04", "2020-04-20"]
    assert tables["observations"]["raw"][0] == -4
    (path,) = export(filled, "csv", tmp_path, selection, known_on=day(46))
    assert pd.read_csv(path)["raw"][0] == observations(45)["raw"][3]


def test_no_cell_of_a_csv_file_is_a_formula(filled, tmp_path):
    for format in ("csv", "hubverse"):
        export(filled, format, tmp_path, Selection(origin="latest"))
    texts = ["+cmd", "-2+3", " =1", "\t@x", 'a\r\n=1,"', "-5", "Forlì"]
    flat_files.write_csv(pd.DataFrame({"=head": texts, "number": -1.5}), tmp_path / "own.csv")
    cells = set()
    for path in tmp_path.iterdir():
        with path.open(newline="", encoding="utf-8") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert {cell for cell in cells if cell.strip()[:1] in tuple("=+-@")} == {"-4", "-5", "-1.5"}
    assert {"'" + LABELS["=1+1"], "'=1+1", "'@sum", "'=head", *texts[-3:]} <= cells


def test_a_hubverse_file_satisfies_flusights_tasks(data, store, tmp_path, command):
    tasks = json.loads((data / "flusight" / "tasks.json").read_text())["rounds"][0]["model_tasks"]
    (task,) = (each for each in tasks if "quantile" in each["output_type"])
    weekly = forecast(["US", "01"], 6, ["admissions"])
    with store.transaction(DAILY) as tx:
        tx.write_issue("forecast/weekly", date(2023, 12, 30), weekly)
    options = ["--target", "wk inc flu hosp", "--max-horizon", 3, "--team", "my team", "--into", tmp_path]
    assert command("export", store.output, "--format", "hubverse", *options)[0] == 0
    table = pd.read_csv(tmp_path / "2024-01-06-my_team-simulated.csv", dtype={"location": str})
    assert set(table) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(allowed["optional"])
    levels = table.groupby(["location", "horizon"])["output_type_id"].agg(list)
    assert levels.tolist() == [task["output_type"]["quantile"]["output_type_id"]["required"]] * 8
    assert table.groupby("horizon")["target_end_date"].first()[[0, 3]].tolist() == ["2024-01-06", "2024-01-27"]
    np.testing.assert_array_equal(table["value"].astype(np.float32), weekly["admissions"][:, :4].values.ravel().round())


def test_a_hubverse_table_leaves_out_incomplete_forecasts():
    weekly = forecast("ab", 2)
    weekly["cases"][0, 1, 5] = np.nan
    table = hubverse_table(weekly, "cases", day(0))
    assert table.groupby(["location", "horizon"]).size().to_dict() == {("a", 0): 23, ("b", 0): 23, ("b", 1): 23}
    assert hubverse_file_name(day(0), "../a", "b-c") == "2020-03-08-___a-b_c.csv"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--group forcast", 'Did you mean "forecast"?'),
        ("--variable Rt", 'Did you mean "rt"?'),
        ("--location Lombardy", 'Did you mean "Lombardia"?'),
        ("--origin 2020-04-16", "The nearest is 2020-04-15."),
        ("--origin yesterday", "is not a date"),
        ("--from 2020-05-01 --to 2020-04-01", "Swap the two dates."),
        ("--group analysis --from 2021-01-01", "it holds nothing"),
        ("--known-on 2020-01-01", "none of these observations"),
        ("--format netcdf --known-on 2020-04-15", "Use --format csv or parquet."),
        ("--format hubverse --target x", "Add --variable cases"),
        ("--format hubverse --variable cases --target wk_flu_hosp_rate_change", "worked out from them"),
        ("--hub tasks.json", "Add --format hubverse"),
        ("--into output/italy/store/chunks", "part of the store"),
    ],
)
def test_a_bad_request_gets_one_message_and_writes_no_file(filled, command, monkeypatch, options, message):
    monkeypatch.chdir(filled.output.parents[1])
    status, printed = command("export", filled.output, *options.split())
    assert status == 2
    assert message in printed
    assert not list(filled.output.glob("export/*"))
