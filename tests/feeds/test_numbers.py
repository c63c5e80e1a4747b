import pytest

from epidrift.errors import InputError
from epidrift.models.flags import ReportFlag
from tests.feeds.builders import daily, day, flagged, read, spans


def values(folder, *texts, delimiter=";", **settings):
    lines = [f'{day(offset)}{delimiter}"{text}"\n' for offset, text in enumerate(texts)]
    return read(folder, f"date{delimiter}cases\n" + "".join(lines), **settings).table["value"].tolist()


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1.234", "12,5"], [1234, 12.5]),
        (["1.234", "12.5"], [1.234, 12.5]),
        (["8", "1.034", "2.500", "3.100", "9.001", "12.000"], [8, 1034, 2500, 3100, 9001, 12000]),
        (["987", "1.034"], [987, 1034]),
        (["1 234", "1\u00a0234", "1\u202f234", "1'234", "12,34,567"], [1234] * 4 + [1234567]),
        (["12.0", "1e+05", "+3", "−4", "17*"], [12, 1e5, 3, -4, 17]),
        (["5", "", "NA", "n/a", "#N/A", "-", "..", "null", "NaN", "0"], [5, 0]),
    ],
)
def test_numbers_are_read_by_the_evidence_of_their_column(tmp_path, texts, expected):
    assert values(tmp_path, *texts) == expected


def test_a_mark_in_doubt_is_refused_until_it_is_stated(tmp_path):
    with pytest.raises(InputError, match=r'(?s)line 3: "1\.234" could be 1234 or a fraction.*decimal = ","'):
        values(tmp_path, "2", "1.234")
    assert values(tmp_path, "2", "1.234", decimal=",") == [2, 1234]
    assert values(tmp_path, "2", "1.234", decimal=".") == [2, 1.234]
    assert values(tmp_path, "2", "1,234", delimiter=",") == [2, 1234]


@pytest.mark.parametrize("text", ["12a", "1,23,4", "inf", "1e99", "5%", ">100", "1.5"])
def test_what_is_not_plainly_a_count_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"line [23]"):
        values(tmp_path, "2,5", text)


def test_further_missing_marks_can_be_named(tmp_path):
    assert values(tmp_path, "3", "-999", "closed", missing_marks=[-999, "closed"]) == [3]


def test_suppressed_counts(tmp_path):
    content = daily([9, "<5", "<= 10", "1-4", "*"])
    found = read(tmp_path, content)
    assert spans(found) == [(0, 0, 9), (1, 1, 2), (2, 2, 5), (3, 3, 2)]
    assert flagged(found, ReportFlag.SUPPRESSED) == [1, 2, 3]
    assert spans(read(tmp_path, content, suppressed="missing", blanks="zero")) == [(0, 0, 9)]
    assert read(tmp_path, content, suppressed="zero").table["value"].tolist() == [9, 0, 0, 0, 0]
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, content, suppressed="refuse")
