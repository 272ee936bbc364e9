"""The multipliers of a solved potential model, with the signs and meanings of the paper's (34)."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..core.arrays import Floats
from ..solvers.gateway import Solution
from .fleet import Fleet
from .market import KWH_PER_MWH, Market

CONSTRAINTS = ("soc_lower", "soc_upper", "energy_balance", "power_limit", "non_negative")


def read_duals(
    model: pyo.ConcreteModel, solution: Solution, market: Market, fleet: Fleet, schedule_kwh: Floats
) -> Floats:
    """EVs × slots × `CONSTRAINTS`. Duals are per MWh and for one EV, and none is negative:

    λ_t + β_t x_t + η Σ_{τ≥t} (ζ⁺_τ − ζ⁻_τ) − η ρ + ξ_t − φ_t = 0, with η the efficiency.
    """

    def per_mwh(constraint: Any, sign: int) -> Floats:
        duals = np.array([solution.duals.get(row, 0.0) for row in constraint.values()])
        per_ev: Floats = duals.reshape(len(fleet), -1) / fleet.count[:, None]
        return np.maximum(sign * per_ev * KWH_PER_MWH, 0)

    lower, upper = per_mwh(model.soc_lower, 1), per_mwh(model.soc_upper, -1)
    balance, power = per_mwh(model.energy_balance, 1), per_mwh(model.power_limit, -1)
    price = market.price(fleet.load_kwh(schedule_kwh)) + market.adder[fleet.bus]
    worth = balance + np.cumsum((lower - upper)[:, ::-1], axis=1)[:, ::-1]
    # (5) is the variable's domain, so its multiplier is the reduced cost.
    floor = price + market.slope_per_kwh * schedule_kwh - fleet.efficiency[:, None] * worth + power
    return np.dstack(np.broadcast_arrays(lower, upper, balance, power, np.maximum(floor, 0)))


def duals_table(fleet: Fleet, duals: Floats) -> pd.DataFrame:
    """A row for each EV and slot."""
    table = pd.DataFrame(duals.reshape(-1, len(CONSTRAINTS)), columns=list(CONSTRAINTS))
    table.insert(0, "name", fleet.names.repeat(fleet.slots))
    table.insert(1, "slot", np.tile(np.arange(fleet.slots), len(fleet)))
    return table
