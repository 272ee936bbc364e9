"""The convex Pyomo models: a customer's QP, the retailer's (P), and the least-cost problem (S).

| Symbol    | Attribute         | Meaning                                           |
| --------- | ----------------- | ------------------------------------------------- |
| p^h       | price[h]          | money per kWh in slot h                           |
| p^h/min w | relative_price[h] | the variable behind it, which has no unit         |
| x_i^h/δ_i | share[i, h]       | share of its power that i takes while plugged in  |
| Σ_i x_i^h | ev_load_kw[h]     | the players' mean load over the slot              |
| R, C      | revenue, generation_cost | summed over the slots                      |
| f         | profit            | the retailer's payoff (6)                         |

Equation numbers are those of Yoon et al. A stay is named after its first customer.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Floats
from .fleet import Fleet
from .market import Market


@dataclass(frozen=True)
class PriceRange:
    """Bounds on each slot's relative price."""

    lower: Floats
    upper: Floats

    @classmethod
    def under_cap(cls, slots: int) -> "PriceRange":
        return cls(np.zeros(slots), np.ones(slots))


@dataclass(frozen=True)
class StayRows:
    """Stays, each with the mean relative price at which its hungriest customer just fills up."""

    stays: Fleet
    target: Floats

    def __getitem__(self, rows: Any) -> "StayRows":
        return StayRows(self.stays[rows], self.target[rows])

    @property
    def matrix(self) -> Floats:
        """Times the prices, this gives each stay's mean price."""
        return self.stays.presence / (self.stays.end - self.stays.begin)[:, None]


def customer_model(customers: Fleet, price: Floats) -> pyo.ConcreteModel:
    """(3) at given prices. Customers do not interact, so one model may hold several.

    Each payoff is in units of w·δ·Δt, so that all are solved to the same accuracy.
    """
    model = pyo.ConcreteModel(name="customer")
    presence = by_pair(customers.names, customers.presence)
    weight = dict(zip(customers.names, customers.weight.tolist(), strict=True))
    model.share = pyo.Var(list(presence), bounds=(0, 1))
    payoffs = (
        presence[i, h] * payoff(share, float(price[h]) / weight[i])
        for (i, h), share in model.share.items()
    )
    model.payoff = pyo.Objective(expr=sum(payoffs), sense=pyo.maximize)
    return model


def payoff(share: Any, price_over_weight: Any) -> Any:
    """(2) and (3) for an hour, divided by w·δ."""
    return share - share**2 / 2 - price_over_weight * share


def retailer_model(
    market: Market, bounds: PriceRange, exact: StayRows, at_most: StayRows
) -> pyo.ConcreteModel:
    """(P) under the cap (12), with the customers' response (5) put in.

    A customer then draws its need just if the mean price over its stay is its target price, so
    the rows are by stay. The stays of `at_most` may go short, but may not overfill.
    """
    model = pyo.ConcreteModel(name="qp")
    add_prices(model, market, bounds)
    full_kw, slope = market.demand.full_kw.tolist(), market.demand.kw_per_price.tolist()
    model.ev_load_kw = pyo.Expression(
        model.slots, rule=lambda m, h: full_kw[h] - slope[h] * m.price[h]
    )
    need = _price_above_target(model, exact)
    model.need = pyo.Constraint(list(need), rule=lambda _, stay: need[stay] == 0)
    _add_battery_limits(model, at_most)
    add_profit(model, market, (model.price[h] * model.ev_load_kw[h] for h in model.slots))
    return model


def shortfall_model(market: Market, rows: StayRows) -> pyo.ConcreteModel:
    """The prices under the cap that leave batteries least short, and overfill none."""
    model = pyo.ConcreteModel(name="shortfall")
    add_prices(model, market, PriceRange.under_cap(market.horizon.slots))
    _add_battery_limits(model, rows)
    # The energy that prices withhold differs from the shortfall by a constant.
    kwh_per_price = market.demand.battery_kwh_per_price.tolist()
    model.withheld_kwh = pyo.Objective(
        expr=sum(kwh_per_price[h] * model.price[h] for h in model.slots)
    )
    return model


def optimum_model(market: Market, customers: Fleet) -> pyo.ConcreteModel:
    """(S): the least generation cost when the retailer controls the `customers`' chargers."""
    model = pyo.ConcreteModel(name="optimum")
    model.slots = pyo.RangeSet(0, market.horizon.slots - 1)
    presence = customers.presence
    model.share = pyo.Var(list(by_pair(customers.names, presence)), bounds=(0, 1))
    need_slots = dict(zip(customers.names, customers.need_slots.tolist(), strict=True))
    charging_slots = sums_by_customer(model.share, by_pair(customers.names, presence))
    model.need = pyo.Constraint(
        list(need_slots), rule=lambda _, i: charging_slots[i] == need_slots[i]
    )

    # With the load as a variable of its own, the objective stays a sum of single squares.
    full_kw = presence * (customers.count * customers.power_kw)[:, None]
    unit_kw = float(full_kw.sum(axis=0).max())
    load = sums_by_slot(model.share, by_pair(customers.names, full_kw / unit_kw))
    model.relative_load = pyo.Var(model.slots)
    model.balance = pyo.Constraint(
        model.slots, rule=lambda m, h: m.relative_load[h] == load.get(h, 0)
    )
    model.ev_load_kw = pyo.Expression(model.slots, rule=lambda m, h: unit_kw * m.relative_load[h])
    # The coefficient a only scales the cost, and may be 0.
    model.squared_load = pyo.Objective(expr=_squared_load(model, market))
    return model


def add_prices(model: pyo.Block, market: Market, bounds: PriceRange) -> None:
    unit = market.lowest_weight
    start = np.clip(market.flat_price / unit, bounds.lower, bounds.upper).tolist()
    model.slots = pyo.RangeSet(0, market.horizon.slots - 1)
    model.relative_price = pyo.Var(
        model.slots,
        bounds=lambda _, h: (float(bounds.lower[h]), float(bounds.upper[h])),
        initialize=lambda _, h: start[h],
    )
    model.price = pyo.Expression(model.slots, rule=lambda m, h: unit * m.relative_price[h])


def add_profit(model: pyo.Block, market: Market, revenue_per_hour: Iterable[Any]) -> None:
    hours, a = market.horizon.step_hours, market.scenario.retailer.cost_coefficient
    model.revenue = pyo.Expression(expr=hours * sum(revenue_per_hour))
    model.generation_cost = pyo.Expression(expr=hours * a * _squared_load(model, market))
    model.profit = pyo.Objective(expr=model.revenue - model.generation_cost, sense=pyo.maximize)


def by_pair(names: Any, matrix: Floats) -> dict[tuple[str, int], float]:
    """The entries of a customers × slots array that are not zero, by name and slot."""
    rows, slots = np.nonzero(matrix)
    keys = zip(names[rows], slots.tolist(), strict=True)
    return dict(zip(keys, matrix[rows, slots].tolist(), strict=True))


def sums_by_customer(share: Any, weights: Mapping[tuple[str, int], float]) -> dict[str, Any]:
    return _sums((i, weight * share[i, h]) for (i, h), weight in weights.items())


def sums_by_slot(share: Any, weights: Mapping[tuple[str, int], float]) -> dict[int, Any]:
    return _sums((h, weight * share[i, h]) for (i, h), weight in weights.items())


def _sums(terms: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    grouped: dict[Any, list[Any]] = {}
    for key, term in terms:
        grouped.setdefault(key, []).append(term)
    return {key: pyo.quicksum(group) for key, group in grouped.items()}


def _squared_load(model: pyo.Block, market: Market) -> Any:
    fixed_kw = market.fixed_load_kw.tolist()
    return sum((fixed_kw[h] + model.ev_load_kw[h]) ** 2 for h in model.slots)


def _add_battery_limits(model: pyo.Block, rows: StayRows) -> None:
    excess = _price_above_target(model, rows)
    model.battery_limit = pyo.Constraint(list(excess), rule=lambda _, stay: excess[stay] >= 0)


def _price_above_target(model: pyo.Block, rows: StayRows) -> dict[str, Any]:
    names = rows.stays.names
    shares = by_pair(names, rows.matrix).items()
    mean = _sums((stay, share * model.relative_price[h]) for (stay, h), share in shares)
    return {stay: mean[stay] - goal for stay, goal in zip(names, rows.target.tolist(), strict=True)}
