"""Finding the header under whatever titles stand above it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epidrift.errors import InputError
from epidrift.feeds.files.sheet import BLANK, Sheet, fold

# How a title or a footnote starts, and a row of data does not.
PROSE = r"(?i)^[*†©]|: |:$|(\S+ ){3}\S+|^(notes?|nota|sources?|fuente|fonte|quelle|updated|generated|copyright)\b"
_SEARCHED_ROWS = 100
_DATUM = re.compile(r"[-+]?[\d.,' ]+|\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}.*|.*\b\d{1,2}\b.*\b\d{4}|\d{4}-?W\d\d?")


def count_wanted(row: Sequence[str], wanted: Sequence[str]) -> int:
    """How many of the columns that the project names are in this row."""
    cells = {fold(part) for text in row if len(text) < 200 for part in (text, text.rpartition(".")[2])}
    return sum(fold(name) in cells for name in wanted if fold(name))


def split_header(sheet: Sheet, wanted: Sequence[str], line: int | None, key: str) -> Sheet:
    """The rows under the header, without empty ones or repeats of the header."""
    sheet = sheet.take((sheet.cells != BLANK).any(axis=1))
    if not len(sheet):
        raise InputError(sheet.name, "the file is empty.", f"Check {key}.source, or fetch the file again.")
    if line is None and len(wanted) > 1 and count_wanted(sheet.row(0), wanted) == len(wanted):
        at = 0
    elif line is None:
        at = _locate([sheet.row(row) for row in range(min(len(sheet), _SEARCHED_ROWS))], wanted)
    elif line in sheet.lines:
        at = int(np.argmax(sheet.lines == line))
    else:
        raise InputError(f"{sheet.origins[0]} {line}", "there is no header here.", f"Correct {key}.header_line.")
    header = [" ".join(text.split()) for text in sheet.row(at)]
    while not header[-1]:
        header.pop()
    header[0] = header[0].removeprefix("# ")
    body = sheet.take(slice(at + 1, None))
    return replace(body.take((body.cells != sheet.cells[at]).any(axis=1)), header=tuple(header))


def _locate(rows: list[list[str]], wanted: Sequence[str]) -> int:
    """The row with the most wanted names; among equals, the fullest row of words that has data under it."""
    filled = [sum(map(bool, row)) for row in rows]
    data = [sum(bool(_DATUM.fullmatch(text)) for text in row[:50] if len(text) < 50) for row in rows]
    words = [count == 0 and 2 * size > max(filled) for count, size in zip(data, filled, strict=True)]
    hits = [count_wanted(row[:200], wanted) for row in rows]

    def run_under(at: int) -> int:
        return next((n for n, is_words in enumerate(words[at + 1 :]) if is_words), len(rows) - at - 1)

    # The header of a wide table is itself full of dates, so it is known only by being the first full row.
    full = next(at for at, size in enumerate(filled) if size >= max(min(2, max(filled)), 0.8 * max(filled) - 1))
    titles = next((at for at in range(len(rows) - 2) if all(data[at : at + 3]) and at >= full), len(rows))
    return max(
        range(len(rows)),
        key=lambda at: (
            hits[at],
            (filled[at], run_under(at)) if words[at] and at <= titles else (0, 0),
            at == full,
            -at,
        ),
    )
