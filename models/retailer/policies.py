"""The game beside the three ways of charging that the paper compares it with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.metrics import peak_to_average, ratio
from .fleet import Fleet
from .least_cost.optimum import Optimum
from .market import Market, uncontrolled_load_kw


@dataclass(frozen=True)
class Policy:
    """How the players charge. Customers who are base load do the same under every policy."""

    load_kw: Floats
    share: Callable[[Ints, Fleet], Floats]
    """The share of its power that each customer takes in each slot, until it is full.

    Its arguments are the customers' rows among the players, and the customers as they turn out.
    """


def policies(market: Market, price: Floats, load_kw: Floats, optimum: Optimum) -> dict[str, Policy]:
    players = market.players
    even_share = 1 - players.slack
    even_kw = market.plugged_in(players.power_kw * even_share)
    return {
        "equilibrium": Policy(load_kw, lambda _, customers: customers.best_share(price)),
        "optimum": Policy(optimum.load_kw, lambda rows, _: optimum.share(rows)),
        "equal_rate": Policy(even_kw, lambda rows, _: even_share[rows, None]),
        "uncontrolled": Policy(uncontrolled_load_kw(players), lambda _, __: np.ones(1)),
    }


def measures(
    market: Market, price: Floats, ev_load_kw: Floats, fixed_load_kw: Floats
) -> dict[str, float]:
    """Every policy is billed at the game's prices, as only the game has any."""
    total_kw, customers = fixed_load_kw + ev_load_kw, market.players.count.sum()
    cost, revenue = market.generation_cost(total_kw), market.revenue(price, ev_load_kw)
    return {
        "generation_cost": cost,
        "revenue": revenue,
        "profit": revenue - cost,
        "bill_per_customer": ratio(revenue, customers),
        "added_cost_per_customer": ratio(market.added_cost(ev_load_kw, fixed_load_kw), customers),
        "peak_kw": float(total_kw.max()),
        "peak_to_average": peak_to_average(total_kw),
    }
