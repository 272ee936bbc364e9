"""(S), the least generation cost: by its Pyomo model, or for many customers by valley filling."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.options import Options
from ...solvers.gateway import solve_model
from ...solvers.values import values
from ..fleet import Fleet, groups, has_few_groups, totals
from ..market import Market
from ..model import optimum_model

_MOST_MODEL_VARIABLES = 5000


@dataclass(frozen=True)
class Optimum:
    load_kw: Floats
    share: Callable[[Ints], Floats]
    """For the given players, by slot: the share of its power that each takes while plugged in."""
    gap: float = 0.0
    """The most by which the cost may lie above the least, relative."""


def least_cost(market: Market, options: Options) -> Optimum:
    players = market.players
    if not len(players):
        return Optimum(np.zeros(market.horizon.slots), lambda rows: players[rows].presence)
    most_customers = _MOST_MODEL_VARIABLES // market.horizon.slots
    if has_few_groups(most_customers, market.stay_of_player[0], players.need_slots):
        return by_model(market, options)
    return by_valley_filling(market, options)


def by_model(market: Market, options: Options) -> Optimum:
    pool, first = groups(market.stay_of_player[0], market.players.need_slots)
    pools = _pooled(market.players, pool, first)
    model = optimum_model(market, pools)
    solve_model(model, options.for_checks())
    share = values(model.share, pools.names, model.slots)
    return Optimum(pools.power_kw @ (share * pools.presence), lambda rows: share[pool[rows]])


def by_valley_filling(market: Market, options: Options) -> Optimum:
    from .valley_filling import fill_valleys  # imports Numba

    # Any set of slots holds a whole number of a stay's slots, and perhaps its first and last
    # part. Customers whose needs fall between the same two such lengths can be pooled exactly.
    players = market.players
    head, tail = -players.begin % 1, players.end % 1
    band = sum(np.floor(players.need_slots - part) for part in (0, head, tail, head + tail))
    pools = _pooled(players, *groups(market.stay_of_player[0], np.asarray(band)))
    mixture = fill_valleys(pools, market.fixed_load_kw, options)
    return Optimum(mixture.load_kw, lambda rows: mixture.share(players[rows]), mixture.gap)


def _pooled(players: Fleet, pool: Ints, first: Ints) -> Fleet:
    """Each pool as one customer with the sum of its members' power and need."""
    return replace(
        players[first],
        count=np.ones(len(first)),
        efficiency=np.ones(len(first)),
        power_kw=totals(pool, players.count * players.power_kw),
        energy_kwh=totals(pool, players.count * players.need_kwh),
    )
