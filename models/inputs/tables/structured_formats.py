"""Typed cells as columns of text, and the formats HTML and Parquet."""

import datetime
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ...core.errors import InputError, listing, suggest
from ...core.limits import MAX_FILE_BYTES, require_within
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
    return from_grid(chosen_sheet(tables, name, keys.sheet, notes), keys)


def read_parquet(raw: bytes, name: str) -> Sheet:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        require_within(file.metadata.num_rows, MAX_FILE_BYTES // 8, f"rows in {name}", "split it")
        table = file.read()
        table.validate(full=True)
        columns = [column.combine_chunks() for column in table.columns]
        return replace(from_records(table.column_names, columns, []), is_typed=True)
    except (pa.ArrowException, OSError, ValueError):
        raise InputError(f"{name} is not a readable Parquet file: save it again.") from None


def cell_text(cell: Any) -> str:
    """A typed cell as text that reads back the same, whatever the file's other cells look like."""
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.encode(errors="replace").decode()
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # not 1.234
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date(1899, 12, 31), cell)
    elif type(cell) is datetime.date and cell.year <= 1900:  # 24:00
        cell = datetime.datetime.combine(cell, datetime.time())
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


def text_array(cells: Iterable[str]) -> pa.Array:
    return pa.array(list(cells), pa.large_string())


def from_records(headers: list[str], columns: list[pa.Array], titles: list[str]) -> Sheet:
    headers = [" ".join(header.split()) for header in headers]
    return Sheet(Layout(headers, 0, titles, frozenset()), columns, has_records=True)


def from_grid(rows: Sequence[Sequence[str]], keys: TableReference) -> Sheet:
    layout = find_layout(rows, keys.header_row)
    body = rows[layout.first_data_row :]
    columns = [
        text_array(row[i] if i < len(row) else "" for row in body)
        for i in range(max(map(len, body), default=0))
    ]
    return Sheet(layout, columns)


def chosen_sheet(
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
