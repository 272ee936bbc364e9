"""(P) with the customers' KKT conditions in place of their response, so prices may pass weights.

| Symbol         | Attribute              | Meaning                                        |
| -------------- | ---------------------- | ---------------------------------------------- |
| x_i^h/δ_i      | share[i, h]            | share of its power that i takes if plugged in  |
| (p^h/w_i − 1)⁺ | lower_multiplier[i, h] | how far the price has shut i out               |

By (5) the share depends on a customer only through its weight, so all customers of one weight
use the variables of the first. Prices and profit are named as in model.py.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Floats, Ints
from ..core.kkt import add_kkt
from ..core.limits import require_model_size
from .fleet import Fleet, groups
from .market import Market
from .model import PriceRange, add_prices, add_profit, by_pair, payoff, sums_by_slot

_FAR_ABOVE = 100  # a weight this many times the highest price


def mpec_model(
    market: Market, bounds: PriceRange, least_shortfall_kwh: float | None
) -> pyo.ConcreteModel:
    """The most profit at the least shortfall. Given None, the model that finds that shortfall."""
    players = market.players
    level, first = groups(np.round(np.log(players.weight), 12))
    remedy = "use the formulation qp, under the price cap"
    require_model_size(2 * len(first) * market.horizon.slots, remedy)
    levels = players[first]
    weight = dict(zip(levels.names, (levels.weight / market.lowest_weight).tolist(), strict=True))
    full_kw = by_pair(levels.names, _by_level(players, level, players.power_kw))

    model = pyo.ConcreteModel(name="mpec")
    add_prices(model, market, bounds)
    _add_customers(model, weight, list(full_kw))
    _add_ordering(model, weight)
    load_kw = sums_by_slot(model.share, full_kw)
    model.ev_load_kw = pyo.Expression(model.slots, rule=lambda _, h: load_kw.get(h, 0))
    _add_needs(model, market, levels.names[level], least_shortfall_kwh == 0)

    stored_kwh = players.power_kw * players.efficiency * market.horizon.step_hours
    stored = by_pair(levels.names, _by_level(players, level, stored_kwh))
    filled = sum(kwh / market.players_energy_kwh * model.share[k] for k, kwh in stored.items())
    if least_shortfall_kwh is None:
        model.relative_shortfall = pyo.Objective(expr=1 - filled)
        return model
    if least_shortfall_kwh > 0:
        least = least_shortfall_kwh / market.players_energy_kwh
        model.least_shortfall = pyo.Constraint(expr=1 - filled <= least)
    unit = market.lowest_weight
    revenues = (unit * kw * _payment(model, i, h, weight[i]) for (i, h), kw in full_kw.items())
    add_profit(model, market, revenues)
    return model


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


def _payment(model: pyo.Block, i: str, h: int, weight: float) -> Any:
    """Relative price × share, which stationarity makes concave."""
    price, share = model.relative_price[h], model.share[i, h]
    if weight > _FAR_ABOVE * price.ub:
        # The same amount. Written in the share, it would magnify a solver's rounding.
        return price * (1 - price / weight)
    return weight * share * (1 - share)


def _add_ordering(model: pyo.Block, weight: dict[str, float]) -> None:
    """Cuts that spare most of the search: w·(1 − share) is min(w, price), so concave in w."""
    points: dict[int, list[tuple[float, Any, str]]] = {h: [(0, 0, "")] for h in model.slots}
    for i, h in sorted(model.share, key=lambda pair: weight[pair[0]]):
        if weight[i] < model.relative_price[h].ub:
            points[h].append((weight[i], weight[i] * (1 - model.share[i, h]), i))
    cuts = {}
    for h, line in points.items():
        line.append((model.relative_price[h].ub, model.relative_price[h], ""))
        triples = zip(line, line[1:], line[2:], strict=False)
        for (left, at_left, _), (middle, at_middle, i), (right, at_right, _) in triples:
            along = (middle - left) / (right - left)
            cuts[i, h] = at_middle >= (1 - along) * at_left + along * at_right
    model.ordering = pyo.Constraint(list(cuts), rule=lambda _, *pair: cuts[pair])


def _add_needs(model: pyo.Block, market: Market, level_name: Any, all_are_met: bool) -> None:
    """Of the customers with one stay and one weight, the one with most slack fills up first."""
    players = market.players
    by_slack = np.argsort(-players.slack, kind="stable")
    _, first = groups(market.stay_of_player[0][by_slack], level_name[by_slack])
    chosen = np.sort(by_slack[first])
    require_model_size(len(chosen) * market.horizon.slots // 5, "use the formulation qp")
    rows, excess = players[chosen], {}
    for name, level, presence, slack in zip(
        rows.names, level_name[chosen], rows.presence, rows.slack.tolist(), strict=True
    ):
        stay = enumerate((presence / presence.sum()).tolist())
        mean_share = pyo.quicksum(part * model.share[level, h] for h, part in stay if part)
        excess[name] = mean_share - (1 - slack)
    if all_are_met:
        model.need = pyo.Constraint(list(excess), rule=lambda _, i: excess[i] == 0)
    else:
        model.battery_limit = pyo.Constraint(list(excess), rule=lambda _, i: excess[i] <= 0)


def _by_level(players: Fleet, level: Ints, amounts: Floats) -> Floats:
    """By weight and slot, the sum of an amount over the players who are plugged in."""
    total = np.zeros((level.max(initial=-1) + 1, players.horizon.slots))
    for rows, chunk in players.chunks():
        np.add.at(total, level[rows], chunk.presence * (chunk.count * amounts[rows])[:, None])
    return total
