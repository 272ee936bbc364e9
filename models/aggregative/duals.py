"""The multipliers of a solved potential model, with the signs and meanings of the paper's (34)."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..core.arrays import Floats
from ..solvers.gateway import Solution
from .fleet import Fleet
from .market import KWH_PER_MWH, Market


def duals_table(
    model: pyo.ConcreteModel, solution: Solution, market: Market, fleet: Fleet, schedule_kwh: Floats
) -> pd.DataFrame:
    """A row for each EV and slot. Duals are per MWh and for one EV, and none is negative:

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
    return pd.DataFrame(
        {
            "name": fleet.names.repeat(fleet.slots),
            "slot": np.tile(np.arange(fleet.slots), len(fleet)),
            "soc_lower": lower.ravel(),
            "soc_upper": upper.ravel(),
            "energy_balance": balance.repeat(fleet.slots),
            "power_limit": power.ravel(),
            "non_negative": np.maximum(floor, 0).ravel(),
        }
    )
