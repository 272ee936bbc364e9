"""Measures that several games report."""

import math
from collections.abc import Iterable

import pandas as pd

from .arrays import Floats


def ratio(numerator: float, denominator: float) -> float:
    """A quotient, or NaN (null in JSON) where it has no meaning."""
    return float(numerator / denominator) if denominator else math.nan


def peak_to_average(load: Floats) -> float:
    return ratio(load.max(), load.mean())


def prefix_of(policy: str) -> str:
    """What stands before the names of a policy's metrics and columns."""
    return "" if policy == "equilibrium" else f"{policy}_"


def load_by_bus_kw(
    schedule_kwh: Floats, buses: Iterable[str | None], step_hours: float
) -> pd.DataFrame:
    """Slots × buses, from a schedule with a row for each player and each player's bus."""
    by_player = pd.DataFrame(schedule_kwh / step_hours)
    return by_player.groupby(pd.Series(list(buses)), sort=False).sum().T
