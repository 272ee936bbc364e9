"""CSV and its kin: which separator, and the cells as columns of text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...core.errors import InputError
from ..reference_keys import TableReference
from .structured_formats import Sheet
from .table_layout import SAMPLE_ROWS, Layout, find_layout, is_value

_SEPARATORS = "\t;,|"  # among equals the first: a comma may be a decimal mark
_HEAD_BYTES = 1_000_000
_BLOCK_BYTES = 2**24
_WRAPPED = re.compile(rb'(?<![^\r\n])"((?:[^"\r\n]++|"")*+)"([;,\t]*)(?![^\r\n])')


def read_delimited(raw: bytes, name: str, keys: TableReference) -> Sheet:
    """`raw` is UTF-8."""
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:1000])) > 10:
        raise InputError(f"{name} is not a table: use CSV, xlsx, JSON or Parquet.")
    raw = raw.replace(b"\x00", b"").removesuffix(b"\x1a")
    raw = _unwrapped(raw, keys.separator)
    head = raw[:_HEAD_BYTES].decode(errors="ignore")
    declared = re.match(r'"?sep=([\t -~])"?[\r\n]', head)
    separator = keys.separator or (declared[1] if declared else _separator(head))
    if separator == " ":
        raw = re.sub(rb"(?m)^ +| +(?= |\r?$)", b"", raw)
    elif f'{separator} "' in head:
        raw = re.sub(re.escape(separator.encode()) + b' +(?=")', lambda gap: gap[0][:1], raw)
    lines = io.StringIO(raw[:_HEAD_BYTES].decode(errors="ignore"), newline="").readlines()
    rows = _rows(lines, separator, SAMPLE_ROWS + min(keys.header_row or 0, len(lines)))
    if declared and rows:
        rows[0] = []
    layout = find_layout(rows, keys.header_row)
    above = csv.reader(lines, delimiter=separator)
    for _ in islice(above, min(layout.first_data_row, len(rows))):
        pass
    body = pa.py_buffer(raw)[len("".join(lines[: above.line_num]).encode()) :]
    widths = Counter(len(row) for row in rows[layout.first_data_row :] if row)
    if not widths:
        return Sheet(layout, [], separator)
    width = widths.most_common(1)[0][0]
    if width == 1:  # in a lone column, "" is a missing value and not a blank line
        body = pa.py_buffer(re.sub(rb'(?m)^""(?=\r?$)', b"NA", body.to_pybytes()))
    columns = _columns(body, separator, width, name)
    if b'"' in raw:
        _require_closed_quotes(columns, layout, separator, name)
    return Sheet(layout, columns, separator)


def _unwrapped(raw: bytes, separator: str | None) -> bytes:
    """A spreadsheet that did not split the lines saves each as one cell, in quotes."""

    def inside(line: re.Match[bytes]) -> bytes:
        return line[1].replace(b'""', b'"')

    lines = [line for line in raw[:_HEAD_BYTES].splitlines()[:SAMPLE_ROWS] if line.strip()]
    wrapped = [found for line in lines if (found := _WRAPPED.fullmatch(line))]
    if 2 * len(wrapped) < len(lines):  # then these may be rows whose other cells are blank
        wrapped = [found for found in wrapped if not found[2]]
    texts = [inside(found).decode(errors="ignore") for found in wrapped]
    if all(re.fullmatch(r"[-+]?[\d. ]*,?\d*|[-+]?\d{1,3}(,\d{3})+(\.\d*)?|\D*", t) for t in texts):
        return raw
    head = _WRAPPED.sub(inside, b"\n".join(lines)).decode(errors="ignore")
    separator = separator or _separator(head)
    widths = Counter(map(len, _rows(head.split("\n"), separator, SAMPLE_ROWS)))
    width = max(widths, key=widths.__getitem__, default=0)
    fitting = sum(len(row) == width for row in _rows(texts, separator, SAMPLE_ROWS))
    return _WRAPPED.sub(inside, raw) if width > 1 and 2 * fitting > len(texts) else raw


def _rows(lines: list[str], separator: str, most: int) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        for row in islice(csv.reader(lines, delimiter=separator), most):
            rows.append(row)
    except csv.Error:  # an unclosed quote, which the full reading reports
        pass
    return rows


def _separator(head: str) -> str:
    """The separator that splits the header and most rows alike."""
    lines = io.StringIO(head, newline="").readlines()[: 2 * SAMPLE_ROWS]
    fits = {separator: _fit(_rows(lines, separator, SAMPLE_ROWS)) for separator in _SEPARATORS}
    if best := max(fits.values()):
        return next(separator for separator, fit in fits.items() if fit >= 0.6 * best)
    spaced = [line.split() for line in lines if line.strip()]
    is_aligned = len({len(row) for row in spaced}) == 1 and len(spaced[0]) > 1
    return " " if is_aligned and all(is_value(c) for row in spaced[1:] for c in row) else "\t"


def _fit(rows: list[list[str]]) -> float:
    """The share of rows with the usual width, less where the split looks wrong."""
    rows = [row for row in rows if "".join(row).strip()]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    usual = [row for row in rows if len(row) == width]
    if all(any(re.search('"[\t;,]"', cell) for cell in row) for row in usual):
        return 0.1 * count / len(rows)
    if any(len(row) >= width and not any(map(is_value, row[:2])) for row in rows):
        return count / len(rows)
    # No header is split. Under one that is whole, the mark belongs to the cells.
    has_split_words = any(len(row) > 1 and not is_value(row[0]) for row in rows)
    is_whole = len(rows[0]) == 1 and not is_value(rows[0][0]) and not has_split_words
    return 0.0 if is_whole else 0.3 * count / len(rows)


def _columns(body: pa.Buffer, separator: str, width: int, name: str) -> list[pa.Array]:
    """Every row in its place, so that positions give row numbers. Short rows are padded."""
    uneven: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number - 1] = next(iter(_rows([row.text], separator, 1)), [row.text])
        return "skip"

    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        raise InputError(f"{name} has a quote that is never closed: remove it.") from None
    columns = [column.combine_chunks() for column in table.columns]
    if not uneven:
        return columns
    is_uneven = np.zeros(len(table) + len(uneven), dtype=bool)
    is_uneven[list(uneven)] = True
    order = np.argsort(np.argsort(is_uneven, kind="stable"))
    blank = pa.repeat(pa.scalar("", pa.large_string()), len(table))
    columns += [blank] * min(max(map(len, uneven.values())) - width, 1000)
    padded = (
        pa.array([row[i] if i < len(row) else "" for row in uneven.values()], pa.large_string())
        for i in range(len(columns))
    )
    return [pa.concat_arrays(parts).take(order) for parts in zip(columns, padded, strict=True)]


def _require_closed_quotes(
    columns: list[pa.Array], layout: Layout, separator: str, name: str
) -> None:
    """A stray quote would swallow the following rows into one cell."""
    mark = re.escape(separator) if separator != "\t" else r"\t"
    whole_row = rf"[\r\n]([^\r\n{mark}]*{mark}){{{min(len(columns) - 1, 20)}}}[^\r\n]"
    for column in columns:
        characters = np.frombuffer(column.buffers()[2] or b"", dtype=np.uint8)
        if (characters < ord(" ")).any():
            position = pc.index(pc.match_substring_regex(column, whole_row), True).as_py()
            if position >= 0:
                row = layout.first_data_row + position + 1
                raise InputError(f"{name}, row {row}: a quote is never closed, so remove it.")
