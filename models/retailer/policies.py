"""The game beside the three ways of charging that the paper compares it with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.metrics import peak_to_average, ratio
from .market import Market, uncontrolled_load_kw
from .optimum import Optimum


@dataclass(frozen=True)
class Policy:
    """How the players charge. Customers who are base load do the same under every policy."""

    load_kw: Floats
    share: Callable[[Ints], Floats]
    """For the given players, by slot: the share of its power that each takes until it is full."""


def policies(market: Market, price: Floats, load_kw: Floats, optimum: Optimum) -> dict[str, Policy]:
    players = market.players
    even_share = 1 - players.slack
    return {
        "equilibrium": Policy(load_kw, lambda rows: players[rows].best_share(price)),
        "optimum": Policy(optimum.load_kw, optimum.share),
        "equal_rate": Policy(
            market.plugged_in(players.power_kw * even_share), lambda rows: even_share[rows, None]
        ),
        "uncontrolled": Policy(uncontrolled_load_kw(players), lambda rows: np.ones((len(rows), 1))),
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
