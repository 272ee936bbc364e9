"""Pure equilibria of the first stage. As w(0) = 0 and w(1) = 1, they are the same for every α."""

import numpy as np

from ...core.arrays import Ints
from ...core.options import Options
from ..profiles import TIE, along, first_least, logs_of, pure_mix
from .payoffs import Payoffs, Table


def pure_equilibria(table: Table) -> Ints:
    """Every profile in which each aggregator's start is a cheapest one."""
    market = table.market
    profiles, costs = table.solved()
    is_stable = np.ones(len(profiles), dtype=bool)
    for player, floor in enumerate(market.cost_floor):
        own = along(costs[:, player], market.starts, player)
        gain = own - own.min(axis=1, keepdims=True)
        is_stable &= (gain <= TIE * np.maximum(np.abs(own), floor)).ravel()
    return profiles[is_stable]


def select(payoffs: Payoffs, equilibria: Ints, which: str) -> Ints:
    """The `best` or `worst` by total cost. Of equals, the earliest starts in order of name."""
    in_order = equilibria[np.lexsort(equilibria[:, payoffs.market.name_order].T[::-1])]
    total = payoffs.costs(in_order).sum(axis=1)
    return in_order[first_least(total if which == "best" else -total)]


def follow_best_starts(payoffs: Payoffs, profile: Ints, options: Options) -> Ints:
    """Let the aggregators take their best starts in turn, until a round begins as an earlier one.

    Gives the profiles of the cycle reached. A single profile is a pure equilibrium.
    """
    market, path = payoffs.market, [profile]
    position_at: dict[bytes, int] = {}
    while (key := path[-1].tobytes()) not in position_at:
        position_at[key] = len(path) - 1
        for player in market.name_order:
            options.seconds_left()
            outlook = payoffs.outlook(logs_of(pure_mix(path[-1], market.slots)), player, 1.0)
            if outlook.relative_gain > TIE and outlook.best_start != path[-1][player]:
                path.append(path[-1].copy())
                path[-1][player] = outlook.best_start
    return np.unique(path[position_at[key] :], axis=0)
