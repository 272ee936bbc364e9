"""(P) with the customers' KKT conditions in place of their response, so prices may pass weights.

| Symbol         | Attribute              | Meaning                                        |
| -------------- | ---------------------- | ---------------------------------------------- |
| x_i^h/δ_i      | share[i, h]            | share of its power that i takes if plugged in  |
| min(p^h, w_i)  | felt_price[i, h]       | the price as far as it moves i, relative       |
| (p^h/w_i − 1)⁺ | lower_multiplier[i, h] | how far the price has shut i out               |

By (5) the share depends on a customer only through its weight, so all customers of one weight
use the variables of the first. Prices and profit are named as in model.py.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Bools, Floats, Ints
from ..core.kkt import add_kkt
from ..core.limits import require_model_size
from .fleet import Fleet, groups
from .market import Market
from .model import add_load, add_needs, add_prices, add_profit, by_pair, payoff
from .need_rows import Limits

_FAR_ABOVE = 10  # a weight this many times the highest price


def mpec_model(market: Market, limits: Limits) -> pyo.ConcreteModel:
    players = market.players
    level, first = groups(weight_key(players))
    require_mpec_size(market, len(first))
    levels = players[first]
    weight = dict(zip(levels.names, (levels.weight / market.lowest_weight).tolist(), strict=True))
    full_kw = by_pair(levels.names, by_level(players, level, players.power_kw))

    model = pyo.ConcreteModel(name="mpec")
    add_prices(model, market, limits)
    _add_customers(model, weight, list(full_kw))
    _add_ordering(model, weight)
    add_load(model, market, full_kw)
    first_with = dict(zip(weight_key(levels), levels.names, strict=True))
    stands_for = {
        name: first_with[key]
        for customers in (limits.exact.customers, limits.at_most.customers)
        for name, key in zip(customers.names, weight_key(customers), strict=True)
    }
    add_needs(model, limits, lambda i, h: model.felt_price[stands_for[i], h])

    model.relative_shortfall = pyo.Expression(expr=relative_shortfall(model, market))
    unit = market.lowest_weight
    felt = model.felt_price
    revenues = (
        unit * kw * felt[i, h] * (1 - felt[i, h] / weight[i]) for (i, h), kw in full_kw.items()
    )
    add_profit(model, market, revenues)
    return model


def relative_shortfall(model: pyo.Block, market: Market, members: Bools | None = None) -> Any:
    """What the batteries of some players, or of all, lack as a share of their needs."""
    players = market.players
    level, first = groups(weight_key(players))
    counted = np.ones(len(players)) if members is None else members
    stored_kwh = counted * players.power_kw * players.efficiency * market.horizon.step_hours
    stored = by_pair(players.names[first], by_level(players, level, stored_kwh))
    needed_kwh = float(players.count @ (counted * players.energy_kwh))
    return 1 - sum(kwh / needed_kwh * model.share[pair] for pair, kwh in stored.items())


def require_mpec_size(market: Market, customers: int) -> None:
    remedy = "use the formulation qp under the price cap, or fewer distinct customers"
    require_model_size(2 * customers * market.horizon.slots, remedy)


def weight_key(customers: Fleet) -> Floats:
    """Equal for weights that differ by rounding alone."""
    return np.log(customers.weight).round(12)


def _add_customers(
    model: pyo.Block, weight: dict[str, float], pairs: list[tuple[str, int]]
) -> None:
    """No price is negative, so no customer wants more than full power: only 0 ≤ share binds."""
    price = model.relative_price
    model.share = pyo.Var(
        pairs,
        bounds=lambda _, i, h: (
            max(0, 1 - price[h].ub / weight[i]),
            max(0, 1 - price[h].lb / weight[i]),
        ),
        initialize=lambda _, i, h: max(0, 1 - price[h].value / weight[i]),
    )
    add_kkt(
        model,
        -sum(payoff(model.share[i, h], price[h] / weight[i]) for i, h in pairs),
        model.share,
        largest_multiplier=lambda i, h: max(0, price[h].ub / weight[i] - 1),
    )
    model.felt_price = pyo.Expression(pairs, rule=lambda m, i, h: _felt_price(m, weight, i, h))


def _felt_price(model: pyo.Block, weight: dict[str, float], i: str, h: int) -> Any:
    """min(p, w), relative. By stationarity it is linear in the share, so revenue is concave."""
    if weight[i] > _FAR_ABOVE * model.relative_price[h].ub:
        return model.relative_price[h]  # the share would magnify a solver's rounding
    return weight[i] * (1 - model.share[i, h])


def _add_ordering(model: pyo.Block, weight: dict[str, float]) -> None:
    """Cuts that spare most of the search: in each slot, min(p, w) is concave in w."""
    points: dict[int, list[tuple[float, Any, str]]] = {h: [(0, 0, "")] for h in model.slots}
    for i, h in sorted(model.share, key=lambda pair: weight[pair[0]]):
        if weight[i] < model.relative_price[h].ub:
            points[h].append((weight[i], model.felt_price[i, h], i))
    cuts = {}
    for h, line in points.items():
        line.append((model.relative_price[h].ub, model.relative_price[h], ""))
        triples = zip(line, line[1:], line[2:], strict=False)
        for (left, at_left, _), (middle, at_middle, i), (right, at_right, _) in triples:
            along = (middle - left) / (right - left)
            cuts[i, h] = at_middle >= (1 - along) * at_left + along * at_right
    model.ordering = pyo.Constraint(
        list(cuts),
        rule=lambda _, *pair: cuts[pair],
        doc="felt_price ≥ its neighbours' chord: min(price, weight) is concave in the weight",
    )


def by_level(players: Fleet, level: Ints, amounts: Floats) -> Floats:
    """By weight and slot, the sum of an amount over the players who are plugged in."""
    total = np.zeros((level.max(initial=-1) + 1, players.horizon.slots))
    for rows, chunk in players.chunks():
        np.add.at(total, level[rows], chunk.presence * (chunk.count * amounts[rows])[:, None])
    return total
