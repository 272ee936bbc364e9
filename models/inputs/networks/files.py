"""Networks from files: pandapower's JSON and Excel, and MATPOWER cases."""

import re
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd

from ...core.errors import InputError
from ...grid.embedded import (
    SETTINGS,
    finished,
    from_document,
    refuse_foreign_modules,
    refusing_damage,
)
from ..tables.file_text import as_utf8, read_bytes, unpacked
from ..tables.json_tables import parse_json
from ..tables.workbooks import is_workbook, workbook_cells
from .matpower import from_m_file, from_mat_file

# pandapower's Excel loader would decode the first four as objects.
_OBJECT_COLUMNS = ["object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo"]


def embed_network(path: Path, notes: list[str]) -> dict[str, str]:
    """The keys of an `EmbeddedNetwork`."""
    return {"name": path.name, "pandapower_json": pandapower.to_json(read_network(path, notes))}


def read_network(path: Path, notes: list[str]) -> pandapower.pandapowerNet:
    name = path.name
    raw = unpacked(read_bytes(path), name)
    if re.match(rb"\x80[\x02-\x05]", raw) or path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{name} is a pickle, which can run code: save it with to_json instead.")
    with refusing_damage(name):
        if is_workbook(raw):
            return _from_excel(raw, name, notes)
        if raw.startswith(b"MATLAB "):
            return from_mat_file(raw, name, notes)
        raw = as_utf8(raw, name, None, [])
        if raw.lstrip().startswith(b"{") or path.suffix.lower() == ".json":
            return from_document(parse_json(raw, name), name, notes)
        return from_m_file(raw.decode(), name, notes)


def _from_excel(raw: bytes, name: str, notes: list[str]) -> pandapower.pandapowerNet:
    from pandapower.io_utils import from_dict_of_dfs

    cells = workbook_cells(raw, name)
    refuse_foreign_modules(cells, name)
    if not {"bus", "parameters"} <= cells.keys():
        raise InputError(f"{name} is not a pandapower network: save one with pandapower.to_excel.")
    sheets = {
        title: _sheet_frame(rows)
        for title, rows in cells.items()
        if rows and not title.startswith(("_", "res_"))
    }
    places = {title: sheets[title].get("geo") for title in ("bus", "line") if title in sheets}
    sheets = {
        t: sheet.drop(columns=_OBJECT_COLUMNS, errors="ignore") for t, sheet in sheets.items()
    }
    sheets["parameters"] = sheets["parameters"].filter(SETTINGS)
    net = from_dict_of_dfs(sheets)
    for title, geo in places.items():
        net[title]["geo"] = None if geo is None else geo.astype(object).where(geo.notna(), None)
    return finished(net, name, notes)


def _typed(cell: Any) -> Any:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return None if cell == "" else cell


def _sheet_frame(rows: list[list[Any]]) -> pd.DataFrame:
    rows = [[_typed(cell) for cell in row] for row in rows]
    frame = pd.DataFrame(rows[1:]).dropna(how="all").reindex(columns=range(len(rows[0])))
    frame = frame.set_index(0).rename_axis(None).set_axis(rows[0][1:], axis="columns")
    return frame.loc[:, frame.columns.notna()].infer_objects()
