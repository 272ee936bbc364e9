"""Solved values as arrays."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Floats


def values(component: Any, *axes: Any) -> Floats:
    """`values(model.charge, names, slots)`: one axis for each index, 0 where there is no entry."""
    keys = axes[0] if len(axes) == 1 else product(*axes)
    found = [
        pyo.value(component[k], exception=False) or 0.0 if k in component else 0.0 for k in keys
    ]
    return np.array(found, dtype=float).reshape([len(axis) for axis in axes])
