"""A scenario's references to files, resolved to values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.fields import Section


class References:
    """The `FileReader` of one scenario: its folder, its raw keys, and notes for the user."""

    def __init__(self, folder: Path, scenario_data: Mapping[str, Any]) -> None:
        self.folder = folder
        self.scenario_data = scenario_data
        self.notes: list[str] = []

    def series(self, reference: Mapping[str, Any], unit: str) -> list[float]:
        return list(self._table(reference)[reference["column"]])

    def players(self, reference: Mapping[str, Any], row: type[Section]) -> pd.DataFrame:
        return self._table(reference).assign(**reference.get("set", {}))

    def price_slope(self, reference: Mapping[str, Any], unit: str) -> float:
        raise ValueError("must be a number or a list")

    def network(self, name_or_reference: Any) -> Any:
        raise ValueError("must be the name of a pandapower network")

    def _table(self, reference: Mapping[str, Any]) -> pd.DataFrame:
        path = self.folder / reference["file"]
        return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
