"""A list of players, held as columns so that a million rows cost no more than their arrays."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler, TypeAdapter, ValidationError, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from .arrays import Bools, Floats
from .fields import Name, Section, reader_of
from .limits import MAX_PLAYERS, require_within
from .problems import UNKNOWN_KEY, KeyProblemError


class Row(Section):
    """One row of a `Players` list.

    Keys are validated a column at a time, so rules that span keys belong in the scenario's own
    validator, written with `Players.require`.
    """

    file_kind: ClassVar[Literal["table", "sessions", "trips"]] = "table"
    """What a file given for this list may be, besides a table of the row's own keys."""


class Player(Row):
    """A row with a name of its own."""

    noun: ClassVar[str] = "player"

    name: Name = ""
    """A unique name. Left out, players are numbered."""


RowT = TypeVar("RowT", bound=Row)


class Players(Generic[RowT]):
    """A scenario key such as `vehicles: Players[Vehicle]`: a list of tables, a frame or a file."""

    def __init__(self, row: type[RowT], columns: Mapping[str, NDArray[Any]]) -> None:
        self.row = row
        self._columns = dict(columns)
        for column in self._columns.values():
            column.flags.writeable = False

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __getitem__(self, position: int) -> RowT:
        cells = {key: column[position] for key, column in self._columns.items()}
        return self.row.model_construct(None, **{key: _plain(cell) for key, cell in cells.items()})

    def __iter__(self) -> Iterator[RowT]:
        return (self[position] for position in range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Players) and self.frame().equals(other.frame())

    def __hash__(self) -> int:
        return hash((self.row, len(self)))

    def __repr__(self) -> str:
        return f"<{len(self):,} × {self.row.__name__}>"

    @property
    def names(self) -> list[str]:
        names: list[str] = self._columns["name"].tolist()
        return names

    def column(self, key: str) -> NDArray[Any]:
        """One key of every player, read-only."""
        return self._columns[key]

    def floats(self, key: str) -> Floats:
        """A numeric key of every player, NaN where it is left out."""
        return np.asarray(self._columns[key], dtype=float)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns)

    def require(self, holds: Bools, path: str, reason: str) -> None:
        """Refuse the first player for whom `holds` is false. `path` is `vehicles.soc_min`."""
        if not holds.all():
            players, _, key = path.rpartition(".")
            who = _identify(self._columns, int(np.argmin(holds)))
            raise KeyProblemError((players, who, key), reason)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        (row,) = get_args(source)
        return core_schema.with_info_plain_validator_function(
            lambda value, info: _validate(row, value, info),
            serialization=core_schema.plain_serializer_function_ser_schema(list),
        )


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return None if isinstance(cell, float) and np.isnan(cell) else cell


def _identify(columns: Mapping[str, NDArray[Any]], position: int) -> str | int:
    name = columns["name"][position] if "name" in columns else None
    return name if isinstance(name, str) and name.isprintable() and name else position


def _validate(row: type[RowT], value: Any, info: ValidationInfo) -> Players[RowT]:
    if isinstance(value, Players) and value.row is row:
        return value
    if isinstance(value, str | Mapping):
        value = reader_of(info).players({"file": value} if isinstance(value, str) else value, row)
    given, count = _given_columns(value)
    if count == 0:
        raise ValueError("must list at least one entry")
    require_within(count, MAX_PLAYERS, "players", "group identical players with `count`")
    for key, cells in given.items():
        if key not in row.model_fields:
            first_with_key = int(np.argmax(~pd.isna(cells)))
            raise KeyProblemError((_identify(given, first_with_key), key), UNKNOWN_KEY)
    columns = {key: _column(row, key, given, count, info) for key in row.model_fields}
    if issubclass(row, Player):
        columns["name"] = _unique_names(columns["name"], row.noun)
    return Players(row, columns)


def _given_columns(value: Any) -> tuple[dict[str, NDArray[Any]], int]:
    """Cells by key, with None for a key left out."""
    if isinstance(value, pd.DataFrame):
        return {str(key): _blank_as_none(value[key]) for key in value}, len(value)
    if not isinstance(value, Sequence) or not all(isinstance(v, Mapping | Row) for v in value):
        raise ValueError('must be a list of tables, or a file such as { file = "players.csv" }')
    rows = [dict(entry) for entry in value]
    keys = dict.fromkeys(key for entry in rows for key in entry)
    return {key: _objects([entry.get(key) for entry in rows]) for key in keys}, len(rows)


def _blank_as_none(column: pd.Series) -> NDArray[Any]:
    blank = column.isna().to_numpy()
    cells: NDArray[Any] = column.to_numpy()
    return np.where(blank, None, cells.astype(object)) if blank.any() else cells  # type: ignore[call-overload]


def _objects(cells: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(cells, dtype=object, count=len(cells))


@cache
def _adapter(row: type[Row], key: str) -> TypeAdapter[list[Any]]:
    field = row.model_fields[key]
    cell = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(list[cell])  # type: ignore[valid-type]


def _column(
    row: type[Row], key: str, given: Mapping[str, NDArray[Any]], count: int, info: ValidationInfo
) -> NDArray[Any]:
    field = row.model_fields[key]
    codes, distinct = _distinct(given[key]) if key in given else (np.full(count, -1), [])
    if field.is_required() and (codes < 0).any():
        raise KeyProblemError((_identify(given, int(np.argmin(codes))), key), "is required")
    try:
        values = _adapter(row, key).validate_python(distinct, context=info.context)
    except ValidationError as error:
        problem = KeyProblemError.first_of(error)
        who = _identify(given, int(np.argmax(codes == problem.path[0])))
        raise KeyProblemError((who, key, *problem.path[1:]), problem.reason) from None
    if (codes < 0).any():
        values.append(field.get_default(call_default_factory=True))
    kinds = set(map(type, values))
    if kinds == {float, type(None)}:
        return np.array(values, dtype=float).take(codes)
    is_numeric = kinds in ({int}, {bool}, {float})
    return (np.array(values) if is_numeric else _objects(values)).take(codes)


def _distinct(cells: NDArray[Any]) -> tuple[NDArray[Any], list[Any]]:
    """Values to validate, and each cell's position among them (-1 where left out)."""
    if cells.dtype != object:
        return np.arange(len(cells)), cells.tolist()
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        codes, distinct = pd.factorize(cells)
        return codes, distinct.tolist()
    present = np.array([cell is not None for cell in cells])
    values = [cell.tolist() if hasattr(cell, "tolist") else cell for cell in cells[present]]
    return np.where(present, np.cumsum(present) - 1, -1), values


def _unique_names(names: NDArray[Any], noun: str) -> NDArray[Any]:
    unnamed = np.flatnonzero(names == "")
    names[unnamed] = [f"{noun}{position}" for position in (unnamed + 1).tolist()]
    if len(unnamed) < len(names):
        repeated = pd.Index(names).duplicated()
        if repeated.any():
            name = names[np.argmax(repeated)]
            raise ValueError(f"has two entries named {name!r}: give each its own name")
    return names
