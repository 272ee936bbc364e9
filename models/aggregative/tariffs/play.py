"""The followers' plans under a tariff, by its Pyomo model or by the fast path."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.errors import InputError, suggest
from ...core.options import Options
from ...solvers.gateway import solve_model
from .. import central
from ..fast import price_search
from ..market import Market
from ..model import linear_costs, net_kwh, potential_model
from ..population.fleets import fleet_of
from ..scenario import AggregativeScenario
from .setting import Setting

_BILL_ROUNDING = 1e-10


def build_tariff(scenario: AggregativeScenario, name: str) -> pyo.ConcreteModel:
    """The Pyomo model whose optimum is the play under the scenario's tariff of this name."""
    tariffs = {tariff.name: tariff for tariff in scenario.tariffs}
    if name not in tariffs:
        remedy = suggest(name, tariffs) if tariffs else "add one as [[tariffs]]."
        raise InputError(f"The scenario has no tariff {name!r}: {remedy}")
    fleet = fleet_of(scenario)
    setting = Setting.of(scenario, tariffs[name], Market.of(scenario, fleet), fleet)
    if not len(setting.followers):
        raise InputError(f"No EV follows the tariff {name}: raise its share.")
    if setting.tariff.energy_price is None:
        return potential_model(setting.market, setting.followers)
    return _tie_model(setting, Options())


def play_tariff(setting: Setting, algorithm: str, options: Options) -> Floats:
    market, fleet = setting.market, setting.followers
    if not len(fleet):
        return np.empty((0, fleet.slots))
    if setting.tariff.energy_price is not None:
        return _at_fixed_prices(setting, algorithm, options)
    if algorithm == "fast":
        return price_search.equilibrium(market, fleet, options)[0]
    return central.equilibrium(market, fleet, options).schedule_kwh


def _at_fixed_prices(setting: Setting, algorithm: str, options: Options) -> Floats:
    if algorithm != "fast":
        model = _tie_model(setting, options)
        solve_model(model, options)
        return central.read_plans(model, setting.followers)
    return setting.cheapest_plans_kwh()


def _tie_model(setting: Setting, options: Options) -> pyo.ConcreteModel:
    """At fixed prices EVs do not affect each other. Each takes one of its own cheapest plans."""
    market, fleet = (
        setting.market,
        replace(setting.followers, count=np.ones(len(setting.followers))),
    )
    model = potential_model(market, fleet)
    solve_model(model, options)
    bills, x = linear_costs(model, market, fleet), net_kwh(model)
    least = {v: pyo.value(bill) for v, bill in bills.items()}
    model.cheapest = pyo.Constraint(
        model.vehicles,
        rule=lambda _, v: bills[v] + 0 * x[v, 0] <= least[v] + _BILL_ROUNDING * abs(least[v]),
        doc="bill ≤ its least: each EV keeps to its cheapest plans",
    )
    model.potential.deactivate()
    if setting.tariff.ties == "earliest":
        model.ties = pyo.Objective(
            expr=sum((t + 1) * x[v, t] for v, t in x), doc="Σ (t + 1) x: the earliest plan"
        )
    else:
        model.ties = pyo.Objective(
            expr=sum(kwh**2 for kwh in x.values()), doc="Σ x²: the most even plan"
        )
    return model
