from pathlib import Path

import pytest
from typer.testing import CliRunner

from epidrift.cli.app import app
from epidrift.errors import InputError

PROJECT = """
[feeds.f]
source = "feed.csv"
location = "place"
[signals.cases]
column = "total"
kind = "cumulative"
[population]
size = 100000
"""
FEED = 'date,place,total\n2021-03-01,01,0\n2021-03-02,01,12\n2021-03-04,01,10\n2021-03-01,"=SUM(1,2)",3\n'


@pytest.fixture
def check(tmp_path):
    (tmp_path / "p.toml").write_text(PROJECT)
    (tmp_path / "feed.csv").write_text(FEED)
    return lambda *options: CliRunner().invoke(app, ["check", str(tmp_path / "p.toml"), *options])


def test_csv_prints_the_table_alone_and_no_formula(check):
    result = check("--csv")
    assert result.stdout == (
        "location,signal,start,end,value\n"
        "01,cases,2021-03-01,2021-03-01,0\n"
        "01,cases,2021-03-02,2021-03-02,12\n"
        "01,cases,2021-03-03,2021-03-04,-2\n"
        '"\'=SUM(1,2)",cases,2021-03-01,2021-03-01,3\n'
    )
    assert "1 negative count" in result.stderr


def test_flags_and_an_earlier_day(check):
    assert "2021-03-04,-2,10,skipped negative carried\n" in check("--csv", "--flags").stdout
    assert "2021-03-04" not in check("--csv", "--as-of", "2021-03-03").stdout
    assert "Reports begin on 2021-03-01" in str(check("--as-of", "2020-01-01").exception)


def test_the_summary_writes_nothing(check, tmp_path):
    result = check()
    assert result.exit_code == 0
    assert "cases daily cumulative 2021-03-01 2021-03-04 4 1 13" in " ".join(result.stdout.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["feed.csv", "p.toml"]


def test_the_model_is_checked_too(check):
    result = check("--csv", "--set", "signals.cases.observes=onsett")
    assert isinstance(result.exception, InputError) and result.stdout == ""


def test_the_example_of_twelve_countries(data):
    example = Path(__file__).parents[2] / "examples" / "jhu.toml"
    result = CliRunner().invoke(app, ["check", str(example), "--mirror", str(data / "jhu")])
    assert "12 locations" in result.stdout and "2020-01-22  2023-02-23" in result.stdout
