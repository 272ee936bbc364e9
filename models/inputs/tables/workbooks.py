"""Workbooks in any of the formats .xlsx, .xlsb, .xls and .ods, read by calamine."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from ...core.errors import InputError
from ...core.limits import MAX_FILE_BYTES, require_within
from ..reference_keys import TableReference
from .delimited import read_delimited
from .structured_formats import Sheet, cell_text, chosen_sheet, from_grid

_ZIP, _EXCEL_97 = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 32


def is_workbook(raw: bytes) -> bool:
    """`raw` is unpacked, so a zip that is left is a workbook."""
    return raw.startswith((_ZIP, _EXCEL_97))


def read_workbook(raw: bytes, name: str, keys: TableReference, notes: list[str]) -> Sheet:
    sheets = {
        title: [[cell_text(cell) for cell in row] for row in rows]
        for title, rows in workbook_cells(raw, name).items()
    }
    rows = chosen_sheet(sheets, name, keys.sheet, notes)
    if rows and len(rows[0]) == 1 and re.search(r"[,;\t].*[^\d\s]|[^\d\s.+-].*[,;\t]", rows[-1][0]):
        # A CSV file opened in another locale has each whole line in one cell.
        return read_delimited("\n".join(row[0] for row in rows).encode(), name, keys)
    return from_grid(rows, keys)


def sheet_names(raw: bytes, name: str) -> list[str]:
    from python_calamine import CalamineWorkbook

    with _refusing_damage(name):
        return CalamineWorkbook.from_filelike(io.BytesIO(raw)).sheet_names


def workbook_cells(raw: bytes, name: str) -> dict[str, list[list[Any]]]:
    """Each sheet's rows from A1 on. A blank cell is `""`, and every number may be a float."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with _refusing_damage(name):
        book = CalamineWorkbook.from_filelike(io.BytesIO(_prepared(raw, name)))
        return {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }


@contextlib.contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in calamine is no Exception
        raise InputError(
            f"{name} is a damaged or locked workbook: save it as .xlsx or CSV, without a password."
        ) from None


def _prepared(raw: bytes, name: str) -> bytes:
    """An .xlsx file with errors such as #DIV/0! as text, since calamine would blank them."""
    if not raw.startswith(_ZIP):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    sheets = {m: xml for m, xml in members.items() if re.search(r"worksheets/[^/]+\.xml$", m)}
    for xml in sheets.values():
        _require_compact(xml, name)
    if not any(b' t="e"' in xml for xml in sheets.values()):
        return raw
    with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as archive:
        for member, xml in members.items():
            archive.writestr(
                member, xml.replace(b' t="e"', b' t="str"') if member in sheets else xml
            )
    return rewritten.getvalue()


def _require_compact(xml: bytes, name: str) -> None:
    """calamine holds blank cells too, so one stray cell far away could use up the memory."""
    filled = rb'c r="(?=[A-Z]+\d+"[^>]*(?<!/)>)'
    letters = max(
        set(re.findall(filled + rb"([A-Z]+)", xml)), key=lambda c: (len(c), c), default=b""
    )
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    rows = max(map(int, re.findall(filled + rb"[A-Z]+(\d+)", xml)), default=0)
    remedy = "delete the cells that lie far outside the table"
    require_within(rows * columns, MAX_FILE_BYTES // _BYTES_PER_CELL, f"cells in {name}", remedy)
