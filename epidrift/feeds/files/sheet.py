"""A table of text cells that remembers where each row came from.

Cells are codes into one list of distinct texts. A feed of millions of rows has only some thousands of distinct
dates, names and counts, so each is parsed once.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from epidrift.errors import InputError, choose_from
from epidrift.feeds.limits import check_cells
from epidrift.feeds.wording import listing, quote

Ints = NDArray[np.integer]
Mask = NDArray[np.bool_]
BLANK = 0  # the code of an empty cell


@dataclass(frozen=True)
class Column:
    name: str
    codes: Ints  # (rows,) into `texts`
    texts: pa.Array  # each is used by some row
    place: Callable[[int], str]  # a row -> "file, line N"

    def text(self, row: int) -> str:
        return str(self.texts[int(self.codes[row])].as_py())

    def matches(self, pattern: str) -> Mask:
        """(texts,) whether each distinct text matches a regular expression."""
        return pc.match_substring_regex(self.texts, pattern).to_numpy(zero_copy_only=False)

    def first(self, texts: Mask) -> tuple[str, str]:
        """The place and the text of the first row that holds one of the marked texts."""
        row = int(texts[self.codes].argmax())
        return self.place(row), self.text(row)

    def take(self, rows: Ints) -> "Column":
        return column_of(self.name, self.codes[rows], self.texts, lambda row: self.place(int(rows[row])))


def column_of(name: str, codes: Ints, texts: pa.Array, place: Callable[[int], str]) -> Column:
    used = np.zeros(len(texts), bool)
    used[codes] = True
    return Column(name, (np.cumsum(used, dtype=np.int32) - 1)[codes], texts.filter(pa.array(used)), place)


@dataclass(frozen=True)
class Sheet:
    name: str
    header: tuple[str, ...]
    cells: Ints  # (rows, columns) into `texts`; columns past the header hold what overflowed
    texts: pa.Array
    lines: Ints  # (rows,) from 1, in the row's own file
    origins: tuple[str, ...]  # how each file names a place: "cases.csv, line"
    origin: Ints  # (rows,) into `origins`
    delimiter: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def place(self, row: int) -> str:
        return f"{self.origins[self.origin[row]]} {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        return list(self.texts.take(pa.array(self.cells[row])).to_pylist())

    def take(self, rows: Ints | Mask | slice) -> "Sheet":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], origin=self.origin[rows])

    def column(self, index: int) -> Column:
        return column_of(self.header[index], self.cells[:, index], self.texts, self.place)

    def find(self, name: str, setting: str) -> int:
        """The index of the column that a setting names."""
        found = matching(name, self.header)
        if not found:
            named = [text for text in self.header if text]
            hint = choose_from(name, named) if named else ""
            cause = f"there is no column {quote(name)}. The header has {listing(named, 12)}."
            raise InputError(self.name, cause, f"Correct {setting}. {hint if hint.endswith('?') else ''}".strip())
        if any((self.cells[:, other] != self.cells[:, found[0]]).any() for other in found[1:]):
            cause = f"{len(found)} different columns are called {quote(name)}."
            raise InputError(self.name, cause, f"Rename all but the one that {setting} means.")
        return found[0]


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Text without case, accents, spaces or punctuation, for telling that two spellings are one name."""
    return re.sub(r"[^\w+<>%]|_", "", unicodedata.normalize("NFKD", text).casefold())


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The columns that `name` means: those spelled just so or, failing that, more and more loosely."""
    spellings: tuple[Callable[[str], str], ...] = (
        str,
        lambda text: " ".join(text.casefold().split()),
        fold,
        lambda text: fold(text.rpartition(".")[2]) if text != name else fold(text),  # a nested JSON field
    )
    for spell in spellings:
        if (wanted := spell(name)) and (found := [i for i, text in enumerate(header) if spell(text) == wanted]):
            return found
    return []


def encode(chunks: Iterable[pa.Array]) -> tuple[Ints, pa.Array]:
    """Codes for all the strings in `chunks`, and the distinct texts, trimmed, with the blank first."""
    parts = [pc.dictionary_encode(pc.fill_null(chunk, "")) for chunk in chunks]
    seen = pa.concat_arrays([pa.array([""]), *(part.dictionary for part in parts)])
    texts = pc.dictionary_encode(_trim(seen))
    lookup = texts.indices.to_numpy()
    codes, offset, filled = np.empty(sum(map(len, parts)), np.int32), 1, 0
    for part in parts:
        codes[filled : filled + len(part)] = lookup[offset:][part.indices.to_numpy()]
        offset, filled = offset + len(part.dictionary), filled + len(part)
    return codes, texts.dictionary


def _trim(texts: pa.Array) -> pa.Array:
    foreign = pc.invert(pc.string_is_ascii(texts))
    if pc.any(foreign).as_py():
        invisible = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: "", 0x200B: "", 0x200E: "", 0x200F: ""}
        plain = [unicodedata.normalize("NFC", t).translate(invisible) for t in texts.filter(foreign).to_pylist()]
        texts = pc.replace_with_mask(texts, foreign, pa.array(plain))
    if pc.any(pc.starts_with(texts, '="')).as_py():  # how exports keep a code's zeros from Excel
        texts = pc.replace_substring_regex(texts, r'^="([^"]*)"$', r"\1")
    return pc.utf8_trim_whitespace(texts)


def from_cells(name: str, unit: str, header: Sequence[str], cells: Ints, texts: pa.Array) -> Sheet:
    lines = np.arange(1, len(cells) + 1, dtype=np.int32)
    return Sheet(name, tuple(header), cells, texts, lines, (f"{name}, {unit}",), np.zeros(len(cells), np.int32))


def from_rows(name: str, unit: str, rows: Iterable[Sequence[str]]) -> tuple[Sheet, Ints]:
    """A sheet with no header yet from rows of any lengths, and those lengths."""
    lengths: list[int] = []

    def chunks() -> Iterable[pa.Array]:
        remaining, widest = iter(rows), 1
        # Small batches are freed young, which spares the garbage collector most of its work.
        while batch := list(islice(remaining, 500)):
            lengths.extend(map(len, batch))
            widest = max(widest, *lengths[-len(batch) :])
            check_cells(len(lengths), widest, name)
            yield pa.array(list(chain.from_iterable(batch)), pa.string())

    def merged() -> Iterable[pa.Array]:
        remaining = iter(chunks())
        while group := list(islice(remaining, 100)):
            yield pa.concat_arrays(group)

    codes, texts = encode(merged())
    widths = np.array(lengths, np.int32)
    cells = np.zeros((len(widths), widths.max(initial=1)), np.int32)
    cells[np.arange(cells.shape[1]) < widths[:, None]] = codes
    return from_cells(name, unit, (), cells, texts), widths


def stack(sheets: Sequence[Sheet], name: str) -> Sheet:
    """Sheets one under another, with columns matched by name. A column that a sheet lacks is blank there."""
    if len(sheets) == 1:
        return sheets[0]
    columns: dict[tuple[str, int], int] = {}
    header: list[str] = []
    targets = []
    for sheet in sheets:
        repeats: dict[str, int] = {}
        target = []
        for text in sheet.header:
            # A date's punctuation matters: 1/11/20 is not 11/1/20.
            label = text if text[:1].isdigit() else fold(text)
            repeats[label] = repeats.get(label, 0) + 1
            if (label, repeats[label]) not in columns:
                columns[label, repeats[label]] = len(header)
                header.append(text)
            target.append(columns[label, repeats[label]])
        targets.append(target)
    lookup, texts = encode(sheet.texts for sheet in sheets)
    check_cells(sum(map(len, sheets)), len(header), name)
    cells = np.zeros((sum(map(len, sheets)), len(header) + 1), np.int32)
    row = offset = 0
    for sheet, target in zip(sheets, targets, strict=True):
        codes = lookup[offset:][sheet.cells]
        cells[row : row + len(sheet), target] = codes[:, : len(target)]
        cells[row : row + len(sheet), -1] = codes[:, len(target) :].max(axis=1, initial=BLANK)
        row, offset = row + len(sheet), offset + len(sheet.texts)
    delimiters = {sheet.delimiter for sheet in sheets}
    return Sheet(
        name,
        tuple(header),
        cells,
        texts,
        np.concatenate([sheet.lines for sheet in sheets]),
        tuple(sheet.origins[0] for sheet in sheets),
        np.repeat(np.arange(len(sheets), dtype=np.int32), [len(sheet) for sheet in sheets]),
        delimiters.pop() if len(delimiters) == 1 else None,
    )
