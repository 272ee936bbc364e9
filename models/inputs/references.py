"""A scenario's references to files, resolved to values.

The readers are imported only once a scenario names a file.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.fields import Section
from ..core.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

    from .scenario_files import ScenarioFiles


class References:
    """The `FileReader` of one scenario: its folder, its raw keys, and notes for the user."""

    def __init__(
        self, folder: Path, scenario_data: Mapping[str, Any], scenario_class: type[Scenario]
    ) -> None:
        self.folder = folder
        self.scenario_data = scenario_data
        self.scenario_class = scenario_class
        self.notes: list[str] = []

    def series(self, reference: Mapping[str, Any], unit: str) -> list[float]:
        return list(map(float, self._files.series(reference, unit)))

    def players(self, reference: Mapping[str, Any], row: type[Section]) -> "pd.DataFrame":
        return self._files.players(reference, row)

    def price_slope(self, reference: Mapping[str, Any], unit: str) -> float:
        return self._files.price_slope(reference, unit)

    def network(self, name_or_reference: Any) -> dict[str, str]:
        from ..grid.network_files import embed_network
        from .reference_keys import FileReference, checked

        reference = name_or_reference
        if not isinstance(reference, str | Mapping):
            raise ValueError("must be the name of a pandapower network, or of a file")
        keys = checked(
            FileReference, {"file": reference} if isinstance(reference, str) else reference
        )
        return embed_network(keys.path(self.folder), self.notes)

    @cached_property
    def _files(self) -> "ScenarioFiles":
        from .horizons import survey
        from .scenario_files import ScenarioFiles

        return ScenarioFiles(
            self.folder, survey(self.scenario_data, self.scenario_class), self.notes
        )
