"""CSV in which text stays text: a spreadsheet neither runs `=1+1` nor turns `007` into 7."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.errors import InputError

_GUARD = "'"
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?)"
)
_FORMULA = re.compile(r"[\s=+\-@#＝＋－＠]|.*\s$|(true|false)$", re.IGNORECASE | re.DOTALL)
_NUMBER_OR_DATE = re.compile(
    rf"(?=.*\d)([\d\s.,:/+%$€£()-]|(?<=[\d.])[et](?=[\d+-])|[ap]m$|{_MONTH}(?![a-z]))+",
    re.IGNORECASE,
)
_SURVIVES = re.compile(r"0|[1-9]\d{0,10}")  # longer numbers are saved again as 1.2E+11
_CLOCK_TIME = re.compile(
    r"\d\d:\d\d(:\d\d)?(\+\d+)?|\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d([+-]\d\d:\d\d)?)?"
)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Numbers keep every digit. Without the byte-order mark, Excel would garble accents."""
    safe = table.copy(deep=False)
    for header in table.select_dtypes(exclude=["number", "bool"]):
        guard = guarded if header == "name" else _guarded_unless_time
        safe[header] = pd.Series(map(guard, table[header]), table.index, dtype=object)
    headers = [guarded(str(header)) for header in table]
    safe.to_csv(path, header=headers, index=False, encoding="utf-8-sig", lineterminator="\n")


def read_edited(
    path: Path, types: Mapping[str, str], saved: Mapping[str, Iterable[Any]]
) -> pd.DataFrame:
    """One of our tables after a user's program saved it. `saved` has its cells as we wrote them."""
    from ..inputs.tables.reader import read_table

    text_columns = [header for header, kind in types.items() if kind == "text"]
    table = read_table(path, text_columns)
    table.columns = _as_saved(table.columns, types)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{path.name} has the column {repeated} twice: remove one.")
    for header in table.columns.intersection(text_columns):
        table[header] = _as_saved(table[header], saved.get(header, ()))
    return table


def _as_saved(cells: Iterable[Any], saved: Iterable[Any]) -> list[Any]:
    """Without guards, and with the spaces that readers trim, where only one name is meant."""
    names = {name for name in saved if isinstance(name, str)}
    meanings: dict[str, set[str]] = defaultdict(set)
    for name in names:
        for spelling in (name, guarded(name)):
            meanings[_loosely(spelling)].add(name)

    def restored(cell: Any) -> Any:
        if not names or not isinstance(cell, str) or unguarded(cell) in names:
            return unguarded(cell)
        meant = meanings[_loosely(cell)]
        return next(iter(meant)) if len(meant) == 1 else unguarded(cell)

    return [restored(cell) for cell in cells]


def _loosely(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def guarded(cell: Any) -> Any:
    """Text that a spreadsheet would change gets an apostrophe in front."""
    return _GUARD + cell if isinstance(cell, str) and _is_fragile(cell) else cell


def unguarded(cell: Any) -> Any:
    """The inverse of `guarded`. A name such as `'t Zand` never had a guard, and is left alone."""
    has_guard = isinstance(cell, str) and cell.startswith(_GUARD) and _is_fragile(cell)
    return cell[1:] if has_guard else cell


def _guarded_unless_time(cell: Any) -> Any:
    return cell if isinstance(cell, str) and _CLOCK_TIME.fullmatch(cell) else guarded(cell)


def _is_fragile(text: str) -> bool:
    text = text.lstrip(_GUARD)
    if _FORMULA.match(text):
        return True
    return bool(_NUMBER_OR_DATE.fullmatch(text)) and not _SURVIVES.fullmatch(text)
