"""Measures that several games report."""

import math

from .arrays import Floats


def ratio(numerator: float, denominator: float) -> float:
    """A quotient, or NaN (null in JSON) where it has no meaning."""
    return float(numerator / denominator) if denominator else math.nan


def peak_to_average(load: Floats) -> float:
    return ratio(load.max(), load.mean())


def prefix_of(policy: str) -> str:
    """What stands before the names of a policy's metrics and columns."""
    return "" if policy == "equilibrium" else f"{policy}_"
