"""The equilibrium from the Pyomo model, through the solver gateway."""

import numpy as np
import pyomo.environ as pyo

from ..core.errors import InputError
from ..core.options import Options
from ..solvers.gateway import solve_model
from ..solvers.values import values
from .model import cell_keys, equilibrium_model
from .stage import Plan, Stage


def solve_central(
    stage: Stage, options: Options, changed_model: pyo.ConcreteModel | None = None
) -> tuple[Plan, str]:
    """The plan, and the solver that found it."""
    keys = cell_keys(stage)
    model = equilibrium_model(stage) if changed_model is None else changed_model
    if set(getattr(model, "charge_kwh", ())) != set(keys):
        raise InputError("The model has other EVs or stays than the scenario: build it from this.")
    solution = solve_model(model, options)
    price = np.zeros(stage.slots)
    for slot, constraint in getattr(model, "station_capacity", {}).items():
        price[slot - stage.first_slot] = max(0.0, -solution.duals.get(constraint, 0.0))
    charge_kwh = values(model.charge_kwh, keys)
    if changed_model is None:
        charge_kwh = stage.curtailed(charge_kwh)
    return Plan(stage, charge_kwh, price), solution.solver
