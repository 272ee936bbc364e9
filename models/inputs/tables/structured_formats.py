"""Workbooks, HTML, JSON and Parquet, each brought to columns of text."""

import datetime
import io
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pyarrow as pa

from ...core.errors import InputError, listing, suggest
from ...core.limits import MAX_FILE_BYTES, require_within
from ...core.quiet import quiet_warnings
from ..reference_keys import TableReference
from .table_layout import SAMPLE_ROWS, Layout, find_layout, is_value

_MOST_MERGED_CELLS = 1000


@dataclass(frozen=True)
class Sheet:
    """The rows from `layout.first_data_row` on, blank rows and footer included."""

    layout: Layout
    columns: list[pa.Array]
    separator: str = ""
    has_records: bool = False
    """Every row is data, as in JSON and Parquet."""
    is_typed: bool = False
    """Columns keep their types, as in Parquet."""


def read_workbook(raw: bytes, name: str, keys: TableReference, notes: list[str]) -> Sheet:
    sheets = {
        title: [[cell_text(cell) for cell in row] for row in rows]
        for title, rows in workbook_cells(raw, name).items()
    }
    return _grid(_chosen(sheets, name, keys.sheet, notes), keys)


def workbook_cells(
    raw: bytes, name: str, most_rows: int | None = None
) -> dict[str, list[tuple[Any, ...]]]:
    import openpyxl

    try:
        with quiet_warnings():  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some exporters declare a single cell
            return {sheet.title: list(islice(sheet.values, most_rows)) for sheet in book.worksheets}
    except MemoryError:
        raise
    except Exception:  # openpyxl raises whatever its zip and XML parsers do
        raise InputError(f"{name} is not a readable workbook: save it again as .xlsx.") from None


def read_markup(raw: bytes, name: str, keys: TableReference, notes: list[str]) -> Sheet:
    """HTML tables and Excel 2003 XML, both of which portals offer as .xls."""
    from lxml import etree

    root = etree.fromstring(raw, etree.HTMLParser(encoding="utf-8", no_network=True))
    tables = {
        str(number): _markup_rows(table.xpath("./tr | ./row | ./*/tr"))
        for number, table in enumerate(root.iter("table") if root is not None else [], start=1)
    }
    if not tables:
        raise InputError(f"{name} is a web page or XML without a table: download it as CSV.")
    return _grid(_chosen(tables, name, keys.sheet, notes), keys)


def read_json(raw: bytes, name: str) -> Sheet:
    """A list of records anywhere in the document, JSON lines, or a table of columns."""
    document = parse_json(raw, name)
    columns = _json_columns(document)
    if not columns:
        raise InputError(f"{name} holds no list of records or numbers: check the download.")
    texts = [_text_array(map(cell_text, cells)) for cells in columns.values()]
    unit = document.get("unit") if isinstance(document, dict) else None
    titles = [cell_text(unit)] if isinstance(unit, str) else []
    return _records([cell_text(header) for header in columns], texts, titles)


def parse_json(raw: bytes, name: str) -> Any:
    try:
        try:
            return json.loads(raw)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = (line for line in raw.splitlines() if line.strip())
            return json.loads(b"[" + b",".join(lines) + b"]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}.") from None


def read_parquet(raw: bytes, name: str) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        require_within(file.metadata.num_rows, MAX_FILE_BYTES // 8, f"rows in {name}", "split it")
        table = file.read()
        table.validate(full=True)
        columns = [column.combine_chunks() for column in table.columns]
        return replace(_records(table.column_names, columns, []), is_typed=True)
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{name} is not a readable Parquet file: save it again.") from None


def cell_text(cell: Any) -> str:
    """A typed cell as text that reads back the same, whatever the file's other cells look like."""
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.encode(errors="replace").decode()
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # not 1.234
    if isinstance(cell, datetime.datetime):
        # Spreadsheets hold times as fractions of a day, which fall just short of the second.
        cell = min(cell, datetime.datetime(9999, 1, 1)) + datetime.timedelta(seconds=0.5)
        if cell.year > 1900:
            return str(cell.isoformat(" ", "seconds"))
        cell = cell - datetime.datetime(1899, 12, 31, microsecond=cell.microsecond)
    if isinstance(cell, datetime.timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    if isinstance(cell, list | dict):
        return json.dumps(cell, default=str)
    return "" if cell is None else str(cell)


def _text_array(cells: Iterable[str]) -> pa.Array:
    return pa.array(list(cells), pa.large_string())


def _records(headers: list[str], columns: list[pa.Array], titles: list[str]) -> Sheet:
    headers = [" ".join(header.split()) for header in headers]
    return Sheet(Layout(headers, 0, titles, frozenset()), columns, has_records=True)


def _grid(rows: Sequence[Sequence[str]], keys: TableReference) -> Sheet:
    layout = find_layout(rows, keys.header_row)
    body = rows[layout.first_data_row :]
    columns = [
        _text_array(row[i] if i < len(row) else "" for row in body)
        for i in range(max(map(len, body), default=0))
    ]
    return Sheet(layout, columns)


def _chosen(
    sheets: dict[str, list[list[str]]], name: str, wanted: str | None, notes: list[str]
) -> list[list[str]]:
    if wanted is not None:
        for title, rows in sheets.items():
            if title.strip().casefold() == wanted.strip().casefold():
                return rows
        raise InputError(f"{name} has no sheet {wanted!r}: {suggest(wanted, sheets)}")
    values = {
        title: sum(is_value(cell) for row in rows[:SAMPLE_ROWS] for cell in row)
        for title, rows in sheets.items()
    }
    best = max(values, key=values.__getitem__, default="")
    if others := [title for title in sheets if title != best and values[title] > 1]:
        notes.append(f"{name}: read sheet {best}; set `sheet` to read {listing(others)} instead.")
    return sheets.get(best, [])


def _markup_rows(rows: Iterable[Any]) -> list[list[str]]:
    grid: list[list[str]] = []
    spanning: dict[int, tuple[str, int]] = {}  # column: its text, and the last row that it covers
    for number, row in enumerate(rows):
        cells: list[str] = []
        for cell in row.iterchildren("td", "th", "cell"):
            while spanning.get(len(cells), ("", -1))[1] >= number:
                cells.append(spanning[len(cells)][0])
            cells += [""] * (_span(cell, "ss:index") - 1 - len(cells))
            text = " ".join("".join(cell.itertext()).split())
            if cell.get("rowspan"):
                spanning[len(cells)] = (text, number + _span(cell, "rowspan") - 1)
            cells += [text, *[""] * (_span(cell, "colspan") - 1)]
        grid.append(cells)
    return grid


def _span(cell: Any, attribute: str) -> int:
    text = cell.get(attribute)
    return min(int(text), _MOST_MERGED_CELLS) if text and re.fullmatch(r"[0-9]{1,9}", text) else 1


def _json_columns(node: Any, depth: int = 0) -> dict[str, list[Any]]:
    """The largest table in a JSON value."""
    if isinstance(node, list):
        return _list_columns(node)
    if not isinstance(node, dict) or depth > 10:
        return {}
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        cells = _list_columns(node["data"]).values()
        index = {"index": node["index"]} if isinstance(node.get("index"), list) else {}
        return _even({**index, **dict(zip(map(str, node["columns"]), cells, strict=False))})
    lists = {key: cells for key, cells in node.items() if isinstance(cells, list) and cells}
    tables = [_even({k: cells for k, cells in lists.items() if not isinstance(cells[0], dict)})]
    entries = list(node.values())
    if entries and all(isinstance(e, dict) and e.keys() == entries[0].keys() for e in entries):
        # pandas writes {column: {row: value}}, or {row: {column: value}}.
        if all(key[:1].isdigit() for key in entries[0]):
            tables.append({"index": [*entries[0]], **{k: [*e.values()] for k, e in node.items()}})
        elif all(key[:1].isdigit() for key in node):
            tables.append({"index": list(node), **_list_columns(entries)})
    elif all(key[:1].isdigit() for key in node):
        tables.append({"index": list(node), "value": entries})
    tables += [_json_columns(entry, depth + 1) for entry in entries]
    return max(tables, key=lambda table: sum(map(len, table.values())))


def _list_columns(entries: list[Any]) -> dict[str, list[Any]]:
    if all(isinstance(entry, dict) for entry in entries):
        keys = dict.fromkeys(key for entry in entries for key in entry)
        return {key: [entry.get(key) for entry in entries] for key in keys}
    if all(isinstance(entry, list) for entry in entries):
        width = min(map(len, entries))
        return {str(i + 1): [entry[i] for entry in entries] for i in range(width)}
    return {"value": entries}


def _even(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    longest = max(map(len, columns.values()), default=0)
    return {key: cells for key, cells in columns.items() if len(cells) == longest}
