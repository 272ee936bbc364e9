"""A lower bound on the operator's cost, from a convex problem that admits every affordable play."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.errors import NoEquilibriumError
from ...grid.rows import install_rows
from ...solvers.gateway import solve_model
from ..leader.problem import Problem
from ..market import Market, entry_threshold
from ..stations.reaction import Reaction, price_range
from .levels import level_model


def lower_bound(problem: Problem, reaction: Reaction, budget: float, most_offers: int) -> float:
    """`reaction` holds every play that costs no more than `budget`, which some safe play does."""
    rows = problem.rows
    if not rows.rows or not rows.are_valid_cuts:
        return 0.0
    if problem.market.substitution == 1:
        model = level_model(problem.market, reaction, problem.sign > 0, most_offers)
    else:
        model = _own_price_model(problem.market, reaction, problem.sign > 0)
    install_rows(model, rows, list(model.load_mw.values()))
    try:
        bound = solve_model(model, problem.options.for_checks()).bound
    except NoEquilibriumError as error:
        if error.status == "time_limit":
            raise
        return 0.0
    return float(np.clip(bound or 0.0, 0, budget))


def _own_price_model(market: Market, reaction: Reaction, is_paid: bool) -> pyo.ConcreteModel:
    """Each group may be given a price of its own, up to the station's.

    With β_j the least of p + s/2 on station j's branches, the payout is at least 2 Σ (β − p) x, and
    at a group's optimum p x = worth x − 2 a2 [(1 − γ) Σ x² + γ (Σ x)²]. That is convex in x.
    The variable `surplus` is 2 a2 x, in units of the price scale like all money here.
    """
    gamma, scale = market.substitution, market.price_scale
    cheapest, dearest = np.transpose([price_range(own) for own in reaction])
    fewest, most = (
        market.demand(p).sum(axis=1) * 2 * market.satiation for p in (dearest, cheapest)
    )
    can_buy = market.worth - cheapest >= entry_threshold(market.worth - dearest, gamma)[:, None]
    pairs = [(i, j) for i, j in np.argwhere(can_buy).tolist()]
    worth, mw = (market.worth / scale).tolist(), market.mw_per_unit * scale / (2 * market.satiation)
    groups, stations = range(len(worth)), range(len(reaction))

    model = pyo.ConcreteModel(name="own prices")
    x = model.surplus = pyo.Var(pairs, domain=pyo.NonNegativeReals)
    total = model.total = pyo.Var(groups, bounds=lambda _, i: (fewest[i] / scale, most[i] / scale))
    model.price = pyo.Var(stations, bounds=lambda _, j: (cheapest[j] / scale, dearest[j] / scale))
    model.adds_up = pyo.Constraint(
        groups,
        rule=lambda _, i: total[i] == sum(x[i, j] for j in np.flatnonzero(can_buy[i]).tolist()),
    )
    model.buys_enough = pyo.Constraint(
        pairs,
        rule=lambda m, i, j: (1 - gamma) * x[i, j] + gamma * total[i] + m.price[j] >= worth[i][j],
    )
    model.load_mw = pyo.Expression(
        stations,
        rule=lambda _, j: sum(mw[i] * x[i, j] for i in np.flatnonzero(can_buy[:, j]).tolist()),
    )
    ends = [
        np.array([(s, b.price(s)) for b in own for s in (b.first, b.last)]).T for own in reaction
    ]
    if not is_paid:
        model.surcharges = pyo.Objective(
            expr=sum(
                _least_surcharge(ends[j][0], ends[j][1], scale * model.price[j]) for j in stations
            )
        )
        return model
    beta = [float((price + s / 2).min()) / scale for s, price in ends]
    paid = sum(mw[i] * (beta[j] - worth[i][j] + (1 - gamma) * x[i, j]) * x[i, j] for i, j in pairs)
    paid += sum(mw[i] * gamma * total[i] ** 2 for i in groups)
    model.payout = pyo.Objective(expr=2 * scale * paid)
    return model


def _least_surcharge(incentives: Floats, prices: Floats, price: Any) -> Any:
    """The line from the station's lowest price that passes under all of its branches' ends."""
    rises = prices > prices.min()
    per_rise = np.abs(incentives[rises]) / (prices[rises] - prices.min())
    return float(per_rise.min() if rises.any() else 0) * (price - float(prices.min()))
