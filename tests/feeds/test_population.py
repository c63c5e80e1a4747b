import pytest

from epidrift.errors import InputError
from tests.feeds.builders import CLEAN, read


def sizes(folder, table, feed=CLEAN, rename=None, **settings):
    (folder / "people.csv").write_text(table)
    population = {"source": "people.csv", "location": "code", "column": "people", **settings}
    found = read(folder, feed, location="place", rename=rename or {}, population=population)
    assert set(found.table["location"]) == set(found.locations.index)
    return found.locations["population"].to_dict()


@pytest.mark.parametrize(
    "table",
    [
        "code,people\n01,5000\nNA,900\nZZ,1\n",
        "Census\n\nCode;People\n1;5.000\nNA;900\n\nSource: the census office\n",
        "code,age,people\n01,young,2500\n01,old,2500\nNA,young,400\nNA,old,500\n",
        "code,people\n01,5000\n01,5000\nNA,900\n",
        "date,code,people\n2021-03-13,01,5000\n2021-03-14,01,5000\n2021-03-14,NA,900\n",
        "Meldedatum,code,people\n13.03.2021,01,5000\n14.03.2021,01,5000\n14.03.2021,NA,900\n",
        "päivä,code,people\n" + "".join(f"{day},01,5000\n{day},NA,900\n" for day in range(44268, 44273)),
    ],
    ids=["plain", "from a spreadsheet", "by age", "a row twice", "for each date", "in German", "serial dates"],
)
def test_population_files(tmp_path, table):
    assert sizes(tmp_path, table) == {"01": 5000, "NA": 900}


@pytest.mark.parametrize(
    "rows",
    [
        "year,people\n01,2020,5000\n01,2021,5100",
        "age,people\n01,Total,5000\n01,old,2000",
        "province,people\n01,,6000\n01,a,1000\n01,b,2000\n01,c,3000",
    ],
)
def test_rows_that_are_not_parts_are_not_summed(tmp_path, rows):
    with pytest.raises(InputError, match=r"population\.where"):
        sizes(tmp_path, f"code,{rows}\nNA,x,900\n")


def test_a_location_with_no_population_is_named(tmp_path):
    table = "code,people\n01,5000\n"
    with pytest.raises(InputError, match='no population for "NA"'):
        sizes(tmp_path, table)
    assert sizes(tmp_path, table, unknown="drop") == {"01": 5000}
    assert sizes(tmp_path, table, size={"NA": 70}) == {"01": 5000, "NA": 70}


@pytest.mark.parametrize(
    ("ours", "theirs"), [("Lombarida", "Lombardia"), ("P.A. Trento", "Trento"), ("CADIZ", "Cádiz")]
)
def test_a_near_miss_is_named_with_its_fix(tmp_path, ours, theirs):
    table, feed = f"code,people\n01,5000\n{theirs},900\nVeneto,1\n", CLEAN.replace("NA", ours)
    with pytest.raises(InputError, match=f'rename = {{ "{ours}" = "{theirs}" }}'):
        sizes(tmp_path, table, feed)
    assert sizes(tmp_path, table, feed, rename={ours: theirs})[theirs] == 900
