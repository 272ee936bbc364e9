"""The table in a JSON document, however deep its rows and values lie."""

import datetime
import json
import re
from typing import Any

from ...core.errors import InputError, listing, suggest
from .json_records import (
    DEEPEST,
    PUBLISHED,
    Cells,
    Record,
    is_amount,
    is_date,
    is_session,
    is_timed,
    leaves,
    record_columns,
    unit_remarks,
)
from .structured_formats import Sheet, cell_text, from_records, text_array

Tables = dict[str, Cells]
"""By the keys that lead to each, such as `data.readings`."""

_SAMPLE = 20
_FEWEST_PERIODS = 23
_WITHIN_DAY = re.compile(r"(?i)hour|time|period|interval|position|^h[er]?$")
_OWN_DAY = re.compile(rf"(?i)^(?!.*({PUBLISHED})).*(dat[eou]|day|start|from)")
_STEP = re.compile(r"(?i)(?:PT)?(\d{1,4}) ?(m|min|minutes?|h|hours?)")


def read_json(raw: bytes, name: str, wanted: str | None, notes: list[str]) -> Sheet:
    """`wanted` is the key of the list to read. Left out, it is the largest that has dates."""
    document = parse_json(raw, name)
    tables = {path: cells for path, cells in _tables(document, bool(wanted), 0).items() if cells}
    if not tables:
        raise InputError(f"{name} holds no list of records or numbers: check the download.")
    named = {p: cells for p, cells in tables.items() if f".{p}".endswith(f".{wanted}")}
    if wanted and not named:
        raise InputError(f"{name} has no list {wanted!r}: {suggest(wanted, filter(None, tables))}")
    tables = named if wanted else tables
    best = max(tables, key=lambda path: _rank(tables[path]))
    if others := [path for path in tables if path and path != best and _rank(tables[path])[0]]:
        notes.append(
            f"{name}: set `sheet` to read {listing(others)} instead of {best or 'its top'}."
        )
    columns = tables[best]
    inner = [key for key, cells in columns.items() if len(cells) == 1 and is_timed(cells[0])]
    if inner:
        notes.append(f"{name} is one record: set `sheet` to read {listing(inner)} instead.")
    texts = [text_array(map(cell_text, cells)) for cells in columns.values()]
    remarks = map(cell_text, unit_remarks(document, set(columns)))
    return from_records([cell_text(header) for header in columns], texts, list(remarks))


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


def _rank(table: Cells) -> tuple[bool, int]:
    has_amounts = any(is_amount(cell) for cells in table.values() for cell in cells[:_SAMPLE])
    return _is_dated(table) and has_amounts, sum(map(len, table.values()))


def _is_dated(table: Cells) -> bool:
    return any(is_date(cell) for cells in table.values() for cell in cells[:_SAMPLE])


def _length(table: Cells) -> int:
    return max(map(len, table.values()), default=0)


def _tables(node: Any, opens_sessions: bool, depth: int) -> Tables:
    if depth > DEEPEST or not node or not isinstance(node, list | dict):
        return {}
    if isinstance(node, list):
        return _in_list(node, opens_sessions, depth)
    if not opens_sessions and is_session(node) and not any(map(_is_session_record, node.values())):
        return {"": record_columns([node])}
    return _in_record(node, opens_sessions, depth, is_listed=False)


def _is_session_record(cell: Any) -> bool:
    return isinstance(cell, dict) and is_session(cell)


def _in_list(entries: list[Any], opens_sessions: bool, depth: int) -> Tables:
    """The entries as rows, unless they only group dated rows, as days do hours."""
    if all(isinstance(entry, list) and entry and isinstance(entry[0], dict) for entry in entries):
        entries = [record for entry in entries for record in entry]
    if not all(isinstance(entry, dict) for entry in entries):
        return {"": _plain_columns(entries)}
    sample = entries[:_SAMPLE]
    is_grouping = (opens_sessions or not any(map(is_session, sample))) and any(
        _rank(table)[0]
        for entry in sample
        for table in _in_record(entry, opens_sessions, depth, is_listed=True).values()
    )
    if not is_grouping:
        return {"": record_columns(entries)}
    groups: dict[str, list[Cells]] = {}
    for entry in entries:
        labels = {k: c for k, c in leaves(entry) if _is_label(k, c)} if len(entries) > 1 else {}
        for path, table in _in_record(entry, opens_sessions, depth, is_listed=True).items():
            groups.setdefault(path, []).append(_with_constants(table, labels))
    joined = {path: _joined(tables) for path, tables in groups.items()}
    return {"": record_columns(entries), **joined} if opens_sessions else joined


def _in_record(record: Record, opens_sessions: bool, depth: int, is_listed: bool) -> Tables:
    if own := _keyed_table(record):
        return {"": own}
    tables: Tables = {}
    for key, entry in record.items():
        for path, table in _tables(entry, opens_sessions, depth + 1).items():
            tables[f"{key}.{path}".removesuffix(".")] = table
    if len(side_by_side := _listed_columns(record)) > 1:
        tables = {path: t for path, t in tables.items() if _length(t) != _length(side_by_side)}
        tables[""] = side_by_side
    elif side_by_side:
        tables |= {key: {key: cells} for key, cells in side_by_side.items() if _is_flat(cells)}
    tables = {path: _with_dates(table, record, is_listed) for path, table in tables.items()}
    return tables if opens_sessions else _with_alike_joined(tables)


def _holds_alike(record: Record) -> bool:
    first = next(iter(record.values()))
    return all(isinstance(e, dict) and e.keys() == first.keys() for e in record.values())


def _keyed_table(record: Record) -> Cells:
    """As pandas writes tables, or with a time or an id as the key of each row."""
    headers, rows = (
        record.get("columns"),
        record.get("data", record.get("values", record.get("rows"))),
    )
    if isinstance(headers, list) and isinstance(rows, list) and rows and isinstance(rows[0], list):
        names = [h.get("name") if isinstance(h, dict) else h for h in headers]
        index = {"index": record["index"]} if isinstance(record.get("index"), list) else {}
        cells = zip(map(str, names), _plain_columns(rows).values(), strict=False)
        return _even({**index, **dict(cells)})
    entries = list(record.values())
    is_numbered = all(key[:1].isdigit() for key in record)
    if not entries or not all(isinstance(entry, dict) and entry for entry in entries):
        is_series = entries and is_numbered and _is_flat(entries)
        return {"index": list(record), "value": entries} if is_series else {}
    is_by_column = _holds_alike(record) and all(key[:1].isdigit() for key in entries[0])
    if is_by_column and _is_flat([*entries[0].values()]) and not is_date(next(iter(record))):
        return {"index": [*entries[0]], **{k: [*e.values()] for k, e in record.items()}}
    has_lists = any(isinstance(cell, list) for _, cell in leaves(entries[0]))
    if (is_numbered and not has_lists) or (len(entries) > 1 and all(map(is_session, entries[:2]))):
        return {"index": list(record), **record_columns(entries)}
    return {}


def _is_flat(cells: list[Any]) -> bool:
    return not any(isinstance(cell, list | dict) for cell in cells[:_SAMPLE])


def _listed_columns(record: Record) -> Cells:
    """Lists side by side, also where each is in a record with its name."""
    lists = {key: cells for key, cells in record.items() if isinstance(cells, list) and cells}
    lists = {key: cells for key, cells in lists.items() if not is_date(key)}
    columns = {key: cells for key, cells in lists.items() if not isinstance(cells[0], dict)}
    if not _is_dated(columns):
        return _even(columns)
    for entry in (e for key in lists.keys() - columns.keys() for e in lists[key]):
        cells = list(entry.values()) if isinstance(entry, dict) else []
        names = [cell for cell in cells if isinstance(cell, str)]
        values = [cell for cell in cells if isinstance(cell, list) and _is_flat(cell)]
        if names and len(values) == 1:
            columns[" ".join(names)] = values[0]
    flat = {key: cells for key, cells in columns.items() if _is_flat(cells)}
    return _even(flat) if _is_dated(flat) else {}


def _plain_columns(entries: list[Any]) -> Cells:
    if all(isinstance(entry, list) for entry in entries):
        width = min(map(len, entries), default=0)
        return {str(i + 1): [entry[i] for entry in entries] for i in range(width)}
    return {"value": entries}


def _even(columns: Cells) -> Cells:
    return {key: cells for key, cells in columns.items() if len(cells) == _length(columns)}


def _is_label(key: str, cell: Any) -> bool:
    if isinstance(cell, int):
        return re.search(r"(?i:\bid|_id)$|Id$", key) is not None
    return isinstance(cell, str) and not is_date(cell)


def _with_constants(table: Cells, constants: Record) -> Cells:
    named = {f"group {key}" if key in table else key: cell for key, cell in constants.items()}
    return {**{key: [cell] * _length(table) for key, cell in named.items()}, **table}


def _joined(tables: list[Cells]) -> Cells:
    return {
        key: [cell for table in tables for cell in table.get(key, [None] * _length(table))]
        for key in dict.fromkeys(key for table in tables for key in table)
    }


def _with_alike_joined(tables: Tables) -> Tables:
    """Dated lists with the same columns, as for today and tomorrow or for two areas, as one."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for path, table in tables.items():
        if _is_dated(table) or is_date(path):
            alike.setdefault(("",) if is_date(path) else tuple(table), []).append(path)
    for paths in alike.values():
        if len(paths) > 1 or is_date(paths[0]):
            parts = [_under_key(tables.pop(path), path) for path in paths]
            tables[listing(paths, 2)] = _joined(parts)
    return tables


def _under_key(table: Cells, key: str) -> Cells:
    if is_date(key) and not _is_dated(table):
        table = {"value": table[key]} if key in table else table
        return _with_dates(table, {"date": key}, is_listed=True)
    return _with_constants(table, {"list": f"under {key}" if is_date(key) else key})


def _with_dates(table: Cells, record: Record, is_listed: bool) -> Cells:
    """Rows without a date take that of the record around them, if it places them in time."""
    if _is_dated(table):
        return table
    around = dict(leaves(record))
    dates = [(key, cell) for key, cell in around.items() if is_date(cell)]
    key, date = next(
        ((k, c) for k, c in dates if _OWN_DAY.search(k)),
        dates[0] if dates and is_listed else ("", ""),
    )
    if not key:
        return table
    if times := _stepped(table, date, around):
        return {"time": times, **{k: c for k, c in table.items() if k.lower() != "position"}}
    if any(map(_WITHIN_DAY.search, table)):
        return _with_constants(table, {key: date})
    if len(table) == 1 and _length(table) >= _FEWEST_PERIODS:
        periods = list(range(1, _length(table) + 1))
        return _with_constants({"period": periods, **table}, {key: date})
    has_own_amounts = any(is_amount(c) and not _is_label(k, c) for k, c in around.items())
    if is_listed and not has_own_amounts:
        return _with_constants(table, dict(dates))
    return table


def _stepped(table: Cells, start: Any, around: Record) -> list[str]:
    """The times of rows that follow `start` at a stated step, such as `PT15M`."""
    steps = (
        _STEP.fullmatch(f"{cell}min" if "min" in key.lower() else str(cell))
        for key, cell in around.items()
        if re.search(r"(?i)resolution|step|interval|granularity", key)
        and not isinstance(cell, list)
    )
    step = next(filter(None, steps), None)
    if step is None or any(_WITHIN_DAY.search(key) and key != "position" for key in table):
        return []
    length = datetime.timedelta(minutes=int(step[1]) * (60 if step[2][0] in "hH" else 1))
    try:
        first = datetime.datetime.fromisoformat(start)
        positions = map(int, table.get("position", range(1, _length(table) + 1)))
        return [(first + (position - 1) * length).isoformat() for position in positions]
    except (TypeError, ValueError, OverflowError):
        return []
