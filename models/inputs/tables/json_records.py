"""What a JSON record is, told from its values, and records as flat columns."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ..units import UNIT_NAME, parse_unit

Record = dict[str, Any]
Cells = dict[str, list[Any]]
"""A table's cells, by header."""

DEEPEST = 12
PUBLISHED = "updat|creat|publi|generat|modif"
"""Words for when a document was made, which is no time of its data."""
_MOST_DETAILS = 20
_DATE = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d|\d\d?[-./]\d\d?[-./]\d{4}|(19|20)\d\d[01]\d[0-3]\d(\D|$)|/Date\("
    r"|.{0,15}\b\d{4},? \d\d?:\d\d|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{4}|[^\W\d]{3,9} \d\d?, \d{4}"
)
_ENERGY = re.compile(r"(?i)energ|wh(?-i:(?![a-z]))|consum|meter.?st")


def is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        return _DATE.match(cell) is not None
    return isinstance(cell, int | float) and (1e9 < cell < 3e9 or 1e12 < cell < 3e12)


def is_amount(cell: Any) -> bool:
    if isinstance(cell, str):
        return re.fullmatch(r"-?\d+([.,]\d+)?", cell) is not None and not is_date(cell)
    return type(cell) in (int, float) and not is_date(cell)


def leaves(record: Record, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A record's values, with those of inner records under keys such as `energy.value`."""
    for key, cell in record.items():
        if isinstance(cell, dict) and depth < DEEPEST:
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in leaves(cell, depth + 1))
        else:
            yield key, cell


def is_session(record: Record) -> bool:
    """Whether a record has its own start, end and energy, so that lists in it are details."""
    cells = dict(leaves(record))
    dates = {key: cell for key, cell in cells.items() if is_date(cell) and not key[:1].isdigit()}
    times = [_time_of_day(date) for date in dates.values()]
    lists = [cell for cell in cells.values() if isinstance(cell, list) and cell]
    has_duration = any("duration" in key.lower() for key in cells)
    if not times or not (len(set(times) - {"23:59"}) > 1 or has_duration):
        return False
    if any(map(_lists_sessions, lists)) or (times[0] == "00:00" and any(map(is_timed, lists))):
        return False
    amounts = [key for key, cell in cells.items() if is_amount(cell)]
    if any(map(_ENERGY.search, amounts)):
        return True
    # In another language, it is enough that no list could be a series.
    own_dates = [key for key in dates if not re.search(PUBLISHED, key.lower())]
    has_series = any(len(cell) > _MOST_DETAILS or is_timed(cell) for cell in lists)
    return len(own_dates) > 1 and bool(amounts) and not has_series


def record_columns(records: list[Any], depth: int = 0) -> Cells:
    """Inner records give columns such as `price.total`, which take the unit beside them."""
    columns: Cells = {}
    for key in dict.fromkeys(key for record in records for key in record):
        cells = [record.get(key) for record in records]
        if depth >= DEEPEST or dict not in set(map(type, cells)):
            columns[key] = cells
            continue
        plain = [None if isinstance(cell, dict) else cell for cell in cells]
        if any(cell is not None for cell in plain):
            columns[key] = plain
        inner = record_columns([c if isinstance(c, dict) else {} for c in cells], depth + 1)
        columns |= {f"{key}.{name}": column for name, column in _with_unit(inner).items()}
    return columns


def unit_remarks(node: Any, headers: set[str], path: tuple[str, ...] = ()) -> Iterator[str]:
    """The units that a document states outside its rows, as lines such as `power: W`."""
    if isinstance(node, list) and len(node) == 1:
        node = node[0]
    if isinstance(node, dict) and len(path) < DEEPEST:
        for key, entry in node.items():
            yield from unit_remarks(entry, headers, (*path, key))
    elif isinstance(node, str) and any(UNIT_NAME.search(key) for key in path):
        column = next((key for key in reversed(path) if key in headers), None)
        yield f"{column}: {node}" if column else node


def _time_of_day(date: Any) -> str:
    if not isinstance(date, str):
        return "{:02.0f}:{:02.0f}".format(*divmod(date // (60 if date < 1e12 else 6e4) % 1440, 60))
    found = re.search(r"\d\d?:\d\d", date)
    return found[0] if found else "00:00"


def is_timed(entries: Any) -> bool:
    """Whether this is a list of rows with dates and times."""
    if not isinstance(entries, list):
        return False
    cells = (c for e in entries[:2] for _, c in leaves(e if isinstance(e, dict) else {"": e}))
    return len(entries) > 1 and any(is_date(c) and _time_of_day(c) != "00:00" for c in cells)


def _lists_sessions(cell: list[Any]) -> bool:
    """Sessions stand apart, whereas each part of one session begins where the last ended."""
    if not all(isinstance(e, dict) for e in cell[:2]):
        return False
    dates = [{leaf for _, leaf in leaves(entry) if is_date(leaf)} for entry in cell[:2]]
    return not any(first & second for first, second in pairwise(dates)) and is_session(cell[0])


def _with_unit(columns: Cells) -> Cells:
    for key in filter(UNIT_NAME.fullmatch, columns):
        units = {str(cell) for cell in columns[key] if cell is not None}
        if len(units) == 1 and parse_unit(unit := units.pop()):
            return {
                f"{name} [{unit}]" if any(map(is_amount, cells[:100])) else name: cells
                for name, cells in columns.items()
                if name != key
            }
    return columns
