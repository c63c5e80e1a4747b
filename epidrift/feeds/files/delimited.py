"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from epidrift.errors import InputError
from epidrift.feeds.files.header import PROSE, count_wanted, split_header
from epidrift.feeds.files.sheet import BLANK, Ints, Sheet, encode, from_cells, from_rows
from epidrift.feeds.limits import check_cells
from epidrift.feeds.settings import TableSettings
from epidrift.feeds.wording import quote

_DELIMITERS = "\t;|,"  # a tie goes to the one least likely to be part of a number or a name
_END = "\0"  # a last line of our own: if it does not come back as a row, a quote was left open
_LONGEST_CELL = 10_000_000
_LARGE = 50_000  # bytes


def read_delimited(name: str, text: str, settings: TableSettings, wanted: Sequence[str], key: str) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    data = text.encode()
    stream = _lines(data)
    top = list(islice(stream, 120))
    try:
        if declared := re.match(r'"?sep=(.)"?\s*$', top[0] if top else "", re.I):  # Excel's hint
            top[0] = "\n"
        delimiter = settings.delimiter or (declared[1] if declared else _sniff(top, wanted))
        if len(data) > _LARGE and not declared and (sheet := _read_plain(name, data, delimiter)) is not None:
            return replace(split_header(sheet, wanted, settings.header_line, key), delimiter=delimiter)
        rows = _split(chain(top, stream, [_END]), delimiter)
        sheet, widths = from_rows(name, "line", rows)
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = f"this cannot be read as a table ({error})."
        raise InputError(name, cause, f"Look for a quote that is never closed, and check {key}.delimiter.") from None

    if rows.line_num > len(sheet):  # some cells hold line breaks
        sheet = replace(sheet, lines=_lines_of(data, delimiter))
    if sheet.row(-1)[0] != _END:
        cause = "a quote opens here and is never closed, or the file is cut short."
        raise InputError(sheet.place(-1), cause, "Close the quote, or fetch the file again.")
    body = split_header(sheet.take(slice(-1)), wanted, settings.header_line, key)
    widths = widths[np.searchsorted(sheet.lines, body.lines)]
    _refuse_swallowed_rows(body, delimiter)
    if not text.endswith(("\n", "\r")):
        _refuse_cut_line(body, widths)
    return replace(_name_row_numbers(body, widths), delimiter=delimiter)


def _read_plain(name: str, data: bytes, delimiter: str) -> Sheet | None:
    """Arrow is several times faster, for a file in which each line is one row of the same length. Else None."""
    first, last = data[: data.find(b"\n")], data[data.rfind(b"\n", 0, -1) :]
    if not delimiter.isascii() or f'{delimiter} "'.encode() in data or last.count(b'"') % 2 or b"\r" in first[:-1]:
        return None
    names = [str(at) for at, _ in enumerate(next(_split([first.decode()], delimiter), []) or [""])]
    lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_cells(lines, len(names), name)
    lengths: list[int] = []

    def chunks() -> Iterator[pa.Array]:
        for batch in pyarrow.csv.open_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 23, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ):
            lengths.append(len(batch))
            yield pa.concat_arrays(batch.columns)

    try:
        codes, texts = encode(chunks())
    except pa.ArrowInvalid:
        return None
    if sum(lengths) != lines:
        return None
    batches = np.split(codes, np.cumsum(lengths)[:-1] * len(names))
    return from_cells(name, "line", (), np.hstack([batch.reshape(len(names), -1) for batch in batches]).T, texts)


def _lines(data: bytes) -> Iterator[str]:
    """With any line end made a line feed."""
    return io.TextIOWrapper(io.BytesIO(data), "utf-8")


def _split(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _sniff(lines: list[str], wanted: Sequence[str]) -> str:
    """The delimiter that shows the wanted columns, or else splits the most lines alike."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _split(lines, delimiter) if len(row) > 1]
        alike = Counter(map(len, rows)).most_common(1)
        return max((count_wanted(row[:200], wanted) for row in rows[:50]), default=0), alike[0][1] if alike else 0

    for delimiter in _DELIMITERS if len(wanted) > 1 else "":
        if count_wanted(next(_split(lines, delimiter), []), wanted) == len(wanted):
            return delimiter
    single = max((count_wanted([line], wanted) for line in lines[:50]), default=0)
    best = max(_DELIMITERS, key=score)
    # A list with one column may still hold commas, in its dates or its title.
    return best if score(best)[0] >= single else "\t"


def _lines_of(data: bytes, delimiter: str) -> Ints:
    """The line on which each row starts."""
    rows = _split(chain(_lines(data), [_END]), delimiter)
    return np.array([0, *(rows.line_num for _ in rows)][:-1], np.int32) + 1


def _refuse_swallowed_rows(sheet: Sheet, delimiter: str) -> None:
    """Two stray quotes make one cell of all the rows between them."""
    for code in np.flatnonzero(pc.match_substring(sheet.texts, "\n").to_numpy(zero_copy_only=False)):
        for line in sheet.texts[code].as_py().split("\n")[1:]:
            fields = line.split(delimiter)
            numbers = sum(bool(re.fullmatch(r"[-\d./]+", field)) for field in fields)
            if len(fields) >= len(sheet.header) and numbers > 1 and (rows := (sheet.cells == code).any(axis=1)).any():
                cause = f"a quote opens here and takes in the rows below, such as {quote(line)}."
                raise InputError(sheet.place(int(rows.argmax())), cause, "Close the quote, or remove it.")


def _refuse_cut_line(sheet: Sheet, widths: Ints) -> None:
    """An unfinished last line that starts like the rows above it is no footnote."""
    if len(sheet) < 2 or not widths[-1] < min(len(sheet.header), widths[:-1].min()):
        return
    first, *rest = sheet.row(-1)
    numbers = not re.search(PROSE, first) and any(re.fullmatch(r"[-\d/.]+", text) for text in rest)
    above = sheet.take(slice(-1)).column(0).texts
    if numbers or re.fullmatch(r"[-\d/.:T ]+", first) or pc.any(pc.starts_with(above, first)).as_py():
        cause = f"the file is cut short: its last line ends after {widths[-1]} of {len(sheet.header)} fields."
        raise InputError(sheet.place(-1), cause, "Fetch or save the file again, or finish that line.")


def _name_row_numbers(sheet: Sheet, widths: Ints) -> Sheet:
    """R writes row names with no header cell above them, which leaves the header one field short."""
    width = len(sheet.header)
    if len(sheet) and (widths == width + 1).all() and (sheet.cells[:, width] != BLANK).any():
        names = sheet.column(0)
        if len(names.texts) == len(sheet) and names.matches(r"^[1-9]\d{0,6}$|^0$").all():
            return replace(sheet, header=("", *sheet.header))
    return sheet
