import bz2
import datetime as dt
import gzip
import hashlib
import io
import json
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from epidrift.errors import InputError
from epidrift.feeds import decode, limits
from epidrift.feeds.files import delimited
from tests.feeds.builders import CLEAN, CLEAN_ROWS, read, rows

FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"place": str}, keep_default_na=False)
RECORDS = FRAME.to_dict("records")


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


TYPED = [["date", "place", "cases"]] + [[dt.date.fromisoformat(d), p, c] for d, p, c in FRAME.values.tolist()]
FORMS = {
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces and case": CLEAN.replace(",", " , ").replace("cases", "CASES"),
    "titles": 'Cases by date, place\nSource:,Ministry\nUpdated,2021-03-15\n,,\n"A ""note"""\n' + CLEAN,
    "footnotes": CLEAN + ",,\nTotal,,2191\nSource: Ministry, 2021, 3\n* provisional",
    "empty rows and a second header": CLEAN.replace("\n2021-03-14,01", "\n\n,,\ndate,place,cases\n2021-03-14,01"),
    "HXL tags": CLEAN.replace("cases\n", "cases\n#date,#adm1,#affected\n"),
    "unnamed index": FRAME.to_csv(),
    "R's row names": FRAME.to_csv(index_label=False),
    "line breaks in quotes": FRAME.assign(note='one,\n"two"').to_csv(index=False),
    "codes kept from Excel": CLEAN.replace(",01,", ',="01",'),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(README_txt="date of release", cases_csv=CLEAN, fields_csv="field,meaning\na,b\n"),
    "xlsx": workbook(About=[["Read me"]], Data=[["Cases"], [], *TYPED, [], ["Source: Ministry"]]),
    "Parquet": FRAME.to_parquet(),
    "Parquet with a zone": FRAME.assign(date=pd.to_datetime(FRAME.date).dt.tz_localize("Asia/Tokyo")).to_parquet(),
    "JSON": json.dumps(RECORDS, indent=1),
    "JSON in a wrapper": json.dumps({"meta": {"n": 4}, "features": [{"attributes": row} for row in RECORDS]}),
    "JSON of columns": json.dumps(FRAME.to_dict("list")),
    "JSON from pandas": FRAME.to_json(),
    "JSON split": FRAME.to_json(orient="split"),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)) + "\n\n",
}


@pytest.fixture(params=[0, delimited._LARGE], ids=["as if large", "small"])
def either_parser(request, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", request.param)


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    assert rows(read(tmp_path, FORMS[form], location="place")) == CLEAN_ROWS


REFUSALS = {
    "empty": ("", "empty"),
    "header alone": ("date,place,cases\n", "no rows|not a date"),
    "error page": ("<!DOCTYPE html><html><title>502 Bad Gateway</title>", "HTML.*502 Bad Gateway"),
    "error in JSON": ('{"error": "quota exceeded"}', "no table.*quota"),
    "cut line": (CLEAN + "2021-03-15,0", "line 6: the file is cut short"),
    "cut date": (CLEAN + "2021-0", "line 6: the file is cut short"),
    "cut gzip": (FORMS["gzip"][:-9], "cut short"),
    "cut zip": (FORMS["zip"][:-30], "cut short"),
    "cut xlsx": (FORMS["xlsx"][:-300], "cut short"),
    "cut Parquet": (FORMS["Parquet"][:-30], "cut short"),
    "cut JSON": (FORMS["JSON"][:-12], "cut short"),
    "cut JSON Lines": (FORMS["JSON Lines"][:-12], "line 4.*cut short"),
    "open quote": (CLEAN.replace("13,NA", '13,"NA'), "line 3: a quote opens"),
    "two stray quotes": (CLEAN.replace(",NA", ',"NA'), "line 3: a quote opens"),
    "unquoted comma": (CLEAN.replace("1234", "1,234"), "line 4: this row has more fields"),
    "line after a quoted break": (FORMS["line breaks in quotes"].replace("1234", "many"), 'line 6: "many"'),
    "misspelt column": (CLEAN.replace("cases", "casos"), 'no column "cases".*Did you mean "casos"'),
    "two columns of one name": ("date,place,cases,cases\n2021-03-13,a,1,2\n", "2 different columns"),
    "two sheets": (workbook(A=TYPED, B=TYPED), r"could each be.*feeds\.f\.sheet"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not"),
}


@pytest.mark.usefixtures("either_parser")
@pytest.mark.parametrize("fault", REFUSALS)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, fault):
    content, message = REFUSALS[fault]
    with pytest.raises(InputError, match=f"(?s)^feed.csv.*({message})"):
        read(tmp_path, content, location="place")


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    book = workbook(A=TYPED[:2], B=TYPED)
    for sheet in ("b", 2):
        assert rows(read(tmp_path, book, location="place", sheet=sheet)) == CLEAN_ROWS


def test_a_typed_fraction_is_not_taken_for_thousands(tmp_path):
    frame = pd.DataFrame({"date": ["2021-03-01", "2021-03-02"], "cases": [1.234, 950]})
    for content in (
        frame.to_parquet(),
        frame.to_json(orient="records"),
        workbook(A=[list(frame), *frame.values.tolist()]),
    ):
        assert read(tmp_path, content).table["value"].tolist() == [1.234, 950]


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("utf-8-sig", "Łódź,Ñuble"),
        ("utf-16", "Łódź,東京"),
        ("cp1252", "Cádiz,Forlì,Côte-d’Or,Île-de-France,São Paulo,Thüringen"),
        ("cp1250", "Łódzkie,Śląskie,Małopolskie,Świętokrzyskie"),
        ("mac-roman", "Cádiz,Forlì,Thüringen,São Paulo"),
        ("cp850", "Cádiz,Forlì,Thüringen,Córdoba"),
        ("cp1251", "Москва,Тверская область"),
    ],
)
def test_text_is_decoded(encoding, text):
    assert decode(f"name\n{text}\n".encode(encoding), "file") == f"name\n{text}\n"


def test_a_guessed_code_page_is_announced_and_can_be_set(tmp_path):
    content = CLEAN.replace("NA", "Plzeň").encode("cp1250")
    assert "feeds.f.encoding" in read(tmp_path, content, location="place").notes[0]
    assert "Plzeň" in read(tmp_path, content, location="place", encoding="cp1250").locations.index


def test_mixed_encodings_are_refused():
    with pytest.raises(InputError, match="line 3"):
        decode("Cádiz\nCórdoba\n".encode() + "Jaén".encode("cp1252"), "file")


@pytest.mark.parametrize("source", ["days", "days/*.csv"])
def test_daily_files_may_change_their_columns(tmp_path, source):
    (tmp_path / "days").mkdir()
    (tmp_path / "days/03-13-2021.csv").write_text("Place/Code,confirmed\n01,950\nNA,0\n")
    (tmp_path / "days/03-14-2021.csv").write_text("tests;cases;place_code\n9;1234;01\n9;7;NA\n")
    (tmp_path / "days/README.md").write_text("Daily files")
    assert rows(read(tmp_path, source=source, location="place_code", aliases={"cases": "confirmed"})) == CLEAN_ROWS
    assert "03-13-2021.csv" in read(tmp_path, source=source, location="place_code").notes[0]


def test_a_mirror_supplies_a_url_by_its_file_name(tmp_path):
    (tmp_path / "my cases.csv").write_text(CLEAN)
    source = "http://127.0.0.1:9/a/my%20cases.csv?raw=1"
    found = read(tmp_path / "elsewhere", source=source, location="place", access={"mirror": tmp_path})
    assert rows(found) == CLEAN_ROWS
    assert found.checksums == {"f": hashlib.sha256(CLEAN.encode()).hexdigest()}
    renamed = {"source": "http://127.0.0.1:9/export", "mirror_name": "my cases.csv"}
    assert rows(read(tmp_path, location="place", access={"mirror": tmp_path}, **renamed)) == CLEAN_ROWS


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "feed.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="2 GB"):
        read(tmp_path)


def test_the_limit_applies_once_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    large = CLEAN + "\n" * 10_000
    for content in (gzip.compress(large.encode()), zipped(a_csv=large)):
        with pytest.raises(InputError, match="once unpacked"):
            read(tmp_path, content, location="place")
