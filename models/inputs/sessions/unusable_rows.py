"""Unusable rows of a log, counted by reason."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools
from ..tables.reader import Table


@dataclass(frozen=True)
class Screening:
    rows: int
    usable: Bools
    skipped: dict[str, int]
    """Each row counts once, under the first reason that applies."""
    first_rows: dict[str, int]
    """The file's row number of the first row with each reason."""

    @property
    def summary(self) -> str:
        """`6,827 of 6,878 rows are usable (skipped: 34 no departure, ...)`."""
        reasons = "; ".join(
            f"{count:,} {reason}, {'first ' * (count > 1)}in row {self.first_rows[reason]}"
            for reason, count in self.skipped.items()
        )
        counted = f"{self.usable.sum():,} of {self.rows:,} rows are usable"
        return f"{counted} (skipped: {reasons})" if reasons else counted


def screen(table: Table, kept: Bools, faults: Mapping[str, Bools]) -> Screening:
    usable = kept.copy()
    skipped, first_rows = {}, {}
    for reason, has_fault in faults.items():
        if (found := usable & has_fault).any():
            skipped[reason], first_rows[reason] = (
                int(found.sum()),
                int(table.rows[np.argmax(found)]),
            )
            usable &= ~found
    return Screening(int(kept.sum()), usable, skipped, first_rows)
