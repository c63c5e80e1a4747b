"""Formats whose cells have types: workbooks, Parquet and JSON. Their cells become unambiguous text."""

import datetime as dt
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epidrift.errors import InputError, choose_from
from epidrift.feeds.files.archives import File
from epidrift.feeds.files.header import count_wanted, split_header
from epidrift.feeds.files.sheet import BLANK, Sheet, encode, from_cells, from_rows
from epidrift.feeds.limits import check_cells, check_size
from epidrift.feeds.settings import TableSettings
from epidrift.feeds.wording import listing, quote

_LIKE_THOUSANDS = r"^(-?\d{1,3}\.\d{3})$"  # written with one more zero, so that 1.234 cannot be read as 1234
_SAVE_AGAIN = "Fetch or save the file again."


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else re.sub(_LIKE_THOUSANDS, r"\g<1>0", repr(value))
    return value.isoformat() if isinstance(value, dt.date) else str(value)


def read_workbook(file: File, settings: TableSettings, wanted: Sequence[str], key: str) -> Sheet:
    """The sheet that the settings name, or else the only one that holds the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    def read(name: str) -> Sheet:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return from_rows(f"{file.name}, sheet {quote(name)}", "row", (list(map(_text, row)) for row in rows))[0]

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if settings.sheet is not None:
            names = [_sheet_named(settings.sheet, names, file.name, key)]
        filled = {name: sheet for name in names if ((sheet := read(name)).cells != BLANK).any()}
    except CalamineError as error:
        raise InputError(file.name, f"the workbook cannot be read ({error}).", _SAVE_AGAIN) from None
    if not filled:
        raise InputError(file.name, "the sheet is empty.", f"Check {key}.source and {key}.sheet.")
    sheets = {name: split_header(sheet, wanted, settings.header_line, key) for name, sheet in filled.items()}
    scores = {
        name: (count_wanted(sheet.header, wanted), len(sheet) > 0 and len(sheet.header) > 1)
        for name, sheet in sheets.items()
    }
    best = [name for name in sheets if scores[name] == max(scores.values())]
    if len(best) > 1:
        cause = f"the sheets {listing(best)} could each be the table."
        raise InputError(file.name, cause, f"Set {key}.sheet = {quote(best[0])}, or another of them.")
    return sheets[best[0]]


def _sheet_named(sheet: str | int, names: list[str], place: str, key: str) -> str:
    for name in sorted(names, key=lambda name: name != str(sheet)):
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise InputError(
        place, f"there is no sheet {quote(sheet)}.", f"Correct {key}.sheet. {choose_from(str(sheet), names)}"
    )


def read_parquet(file: File) -> Sheet:
    import pyarrow.parquet as pq

    def texts(column: pa.Array) -> pa.Array:
        text = pc.cast(column, pa.string())  # a time with a zone is written in that zone
        fractional = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        return pc.replace_substring_regex(text, _LIKE_THOUSANDS, r"\10") if fractional else text

    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.data))
        about = parquet.metadata
        check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), file.name)
        check_cells(about.num_rows, about.num_columns, file.name)
        names = [field.name for field in parquet.schema_arrow if not pa.types.is_nested(field.type)]
        codes, distinct = encode(
            texts(batch.column(0)) for name in names for batch in parquet.iter_batches(columns=[name])
        )
    except (pa.ArrowException, OSError):
        raise InputError(file.name, "the Parquet file is cut short or damaged.", _SAVE_AGAIN) from None
    header = ["" if name.startswith("__index_level_") else name.strip() for name in names]
    return from_cells(file.name, "row", header, codes.reshape(len(names), about.num_rows).T, distinct)


def read_json(name: str, text: str, settings: TableSettings, wanted: Sequence[str], key: str) -> Sheet:
    """JSON Lines, or a document that holds a list of records, a list of rows, or a list for each column."""
    try:
        if not re.match(r"\s*\{[^\r\n]*\}\s*[\r\n]\s*\{", text):
            document = json.loads(text)
            records = _records(_descend(document, settings.records, name, key), wanted, name, key)
            return _tabulate(name, "record", records)
        return _tabulate(name, "line", _json_lines(name, text))
    except json.JSONDecodeError as error:
        cause = f"the JSON is cut short or damaged ({error.msg})."
        raise InputError(f"{name}, line {error.lineno}", cause, _SAVE_AGAIN) from None
    except RecursionError:
        raise InputError(name, "the JSON is nested too deeply.", "Save it as a list of records.") from None


def _json_lines(name: str, text: str) -> Iterator[Any]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8"), 1):
        try:
            yield json.loads(line) if line.strip() else {}
        except ValueError:
            raise InputError(f"{name}, line {number}", "this line is cut short, or is not JSON.", _SAVE_AGAIN) from None


def _descend(document: Any, path: str | None, name: str, key: str) -> Any:
    for step in path.split(".") if path else ():
        if not isinstance(document, dict) or step not in document:
            hint = choose_from(step, document) if isinstance(document, dict) else ""
            raise InputError(name, f"the JSON has no {quote(step)}.", f"Correct {key}.records. {hint}")
        document = document[step]
    return document


def _records(document: Any, wanted: Sequence[str], name: str, key: str) -> list[Any]:
    tables = dict(_tables(document, ""))
    if not tables:
        cause = f"the JSON holds no table. It starts with {quote(json.dumps(document)[:80])}."
        raise InputError(name, cause, f"Check {key}.source and {key}.records.")
    scores = {
        path: (count_wanted([field for field, _ in _fields(rows[0])], wanted), len(rows) > 1)
        for path, rows in tables.items()
    }
    best = [path for path in tables if scores[path] == max(scores.values())]
    if len(best) > 1:
        best.sort(key=lambda path: -len(tables[path]))
        cause = f"the lists {listing(best)} could each be the table."
        raise InputError(name, cause, f"Set {key}.records = {quote(best[0])}, or another of them.")
    return tables[best[0]]


def _tables(node: Any, path: str) -> Iterator[tuple[str, list[Any]]]:
    """Each list of records under `node`, with its dotted path."""
    if isinstance(node, list) and node:
        if isinstance(node[0], dict):
            yield path, node
        elif all(isinstance(row, list) for row in node) and len(node) > 1:
            yield path, [dict(zip(map(_text, node[0]), row, strict=False)) for row in node[1:]]
    elif isinstance(node, dict) and node:
        parts = list(node.values())
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            yield from _tables([node["columns"], *node["data"]], path)
        elif all(_is_flat(part, list) and len(part) == len(parts[0]) > 0 for part in parts):
            yield path, [dict(zip(node, row, strict=True)) for row in zip(*parts, strict=True)]
        elif len(parts) > 1 and all(_is_flat(part, dict) and part.keys() == parts[0].keys() for part in parts):
            if all(label[:1].isdigit() for label in node):  # a record for each date or row number
                yield path, [{"" if label.isdigit() else "date": label} | part for label, part in node.items()]
            elif parts[0]:  # what pandas writes by default: column -> row -> cell
                yield path, [{column: part[row] for column, part in node.items()} for row in parts[0]]
        else:
            for step, child in node.items():
                yield from _tables(child, f"{path}.{step}".lstrip("."))


def _is_flat(node: Any, kind: type) -> bool:
    if not isinstance(node, kind):
        return False
    cells: Any = node.values() if isinstance(node, dict) else node
    return not any(isinstance(cell, list | dict) for cell in cells)


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{field}.")
        else:
            yield prefix + field, value


def _tabulate(name: str, unit: str, records: Iterable[Any]) -> Sheet:
    columns: dict[str, int] = {}

    def rows() -> Iterator[list[str]]:
        for number, record in enumerate(records, 1):
            if not isinstance(record, dict):
                raise InputError(f"{name}, {unit} {number}", "this is not a record of named fields.", _SAVE_AGAIN)
            row = [""] * len(columns)
            for field, value in _fields(record):
                if field not in columns:
                    columns[field] = len(columns)
                    row.append("")
                row[columns[field]] = _text(value)
            yield row

    try:
        sheet = from_rows(name, unit, rows())[0]
    except UnicodeEncodeError:
        raise InputError(name, "the JSON holds an escape that is no character.", _SAVE_AGAIN) from None
    return replace(sheet, header=tuple(map(str.strip, columns))).take(np.any(sheet.cells != BLANK, axis=1))
