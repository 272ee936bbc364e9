"""The LP that bounds the operator's cost where each group buys at one station.

A station's rates are cut into levels. On a level it attracts as with the best of its rates, and
costs as with the least that could win the group.
An offer is a level of a station that could win a group.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ..market import TIED_WITHIN, Market
from ..stations.reaction import Branch, Reaction, price_range, winning_incentives

_LEVEL_COUNTS = (48, 32, 24, 16, 12, 8, 6, 4, 3, 2, 1)


def level_model(
    market: Market, reaction: Reaction, is_paid: bool, most_offers: int
) -> pyo.ConcreteModel:
    """`reached[j, l]` says that station j is on level l or a cheaper one.

    `taken[i, n]` says that group i takes one of its n best offers. It must, once a station has
    reached a level that no later offer can match.
    """
    assured = (market.worth - [price_range(own)[1] for own in reaction]).max(axis=1, initial=0)
    tied = TIED_WITHIN * market.group_price_scale
    for count in _LEVEL_COUNTS:
        rate, low, high = np.array([_levels(own, count, is_paid) for own in reaction]).transpose(
            2, 0, 1
        )
        is_offer = market.worth[:, :, None] - low >= (assured - tied)[:, None, None]
        if is_offer.sum() <= most_offers:
            break
    stations, needed = range(len(reaction)), winning_incentives(market, reaction)

    model = pyo.ConcreteModel(name="levels")
    reached = model.reached = pyo.Var(
        stations, range(count + 1), bounds=lambda _, j, level: (int(level == 0), int(level < count))
    )
    model.taken = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    rows = model.rows = pyo.ConstraintList()
    on = {(j, k): reached[j, k] - reached[j, k + 1] for j in stations for k in range(count)}
    for share in on.values():
        rows.add(share >= 0)
    least_mw, most_mw = ([list[Any]() for _ in stations] for _ in range(2))
    payout = []
    for i, mw in enumerate((market.mw_per_unit / (2 * market.satiation)).tolist()):
        offers = np.argwhere(is_offer[i])
        best, worst = ((market.worth[i, :, None] - price)[is_offer[i]] for price in (low, high))
        order = np.argsort(-best, kind="stable")
        matching = np.searchsorted(-best[order], tied[i] - worst, side="right")
        taken = [0, *(model.taken[i, n] for n in range(len(order)))]
        for (before, after), offer in zip(pairwise(taken), order.tolist(), strict=True):
            (j, level), share = offers[offer].tolist(), after - before
            rows.add(share >= 0)
            rows.add(share <= on[j, level])
            if worst[offer] > max(tied[i], assured[i] - tied[i]):
                rows.add(taken[matching[offer]] >= reached[j, level])
            least = mw * float(max(worst[offer], assured[i]))
            least_mw[j].append(least * share)
            most_mw[j].append(max(mw * float(best[offer]), least) * share)
            payout.append(float(max(rate[j, level], needed[i, j])) * least * share)
    model.load_mw = pyo.Var(stations, domain=pyo.NonNegativeReals)
    for j in stations:
        rows.add(model.load_mw[j] >= pyo.quicksum(least_mw[j]))
        rows.add(model.load_mw[j] <= pyo.quicksum(most_mw[j]))
    surcharges = (float(rate[key]) * share for key, share in on.items())
    model.cost = pyo.Objective(expr=pyo.quicksum(payout if is_paid else surcharges))
    return model


def _levels(branches: list[Branch], count: int, is_paid: bool) -> Floats:
    """A row a level, dearest first: its least rate, and its lowest and highest price."""
    first, last = branches[0].first, branches[-1].last
    share = np.linspace(0, 1, count + 1) ** 1.5  # most rates are small
    edges = first + (last - first) * share if is_paid else last - (last - first) * share[::-1]
    edges[0], edges[-1] = first, last
    return np.array(
        [(min(map(abs, ends)), *price_range(branches, *ends)) for ends in pairwise(edges.tolist())]
    )
