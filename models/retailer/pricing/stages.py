"""The retailer's aims in their order, on a model of many pieces: least shortfall, then margin.

A solver resolves a millionth of a sum, which can be all of a small class beside a large one. So
the shortfall is made least in tiers: over all players, then over the far smaller classes, and so
on. The solver only picks a piece, whose own optimum is then worked out exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Bools, Floats
from ...core.errors import NoEquilibriumError
from ...core.options import AUTO, Options
from ...solvers.gateway import Solution, solve_model
from ...solvers.values import values
from ..evidence.piece import Piece
from ..market import Market
from ..mpec import relative_shortfall, weight_key

_MOST_NODES = 2000
_EFFORT = 4e7  # nodes × variables²
_MOST_WEIGHTS_BY_SLOTS = 1000
_FAR_SMALLER = 1e-3
_LEEWAY = 1e-7  # of a tier's energy: held exactly, so few prices are left that solvers miss them
_PROVEN = 1e-5  # a solver's tolerances, summed over a few rows


@dataclass(frozen=True)
class Found:
    piece: Piece | None
    """The best known."""
    is_least_short: bool
    """Whether no prices of the model leave less shortfall."""
    margin_bound: float | None = None

    def bound_on(self, best: Piece | None) -> float | None:
        """The bound on the margin, if the search proves `best` and no piece contradicts it."""
        if best is None or self.piece is None or self.margin_bound is None:
            return None
        if self.piece.excess_over(best) > 1e-6 or not best.is_near(self.margin_bound):
            return None
        return max(self.margin_bound, best.best.margin_bound)


def least_short(
    model: pyo.ConcreteModel, market: Market, known: Piece | None, options: Options
) -> Found:
    is_proven = True
    for number, tier in enumerate(_tiers(market)):
        if known is not None and known.meets_needs:
            return Found(known, True)
        if known is not None:
            hold_shortfall(model, known, _LEEWAY, tiers=number)
        aim = pyo.Objective(expr=relative_shortfall(model, market, tier))
        solution, known = _search(model, market, aim, known, options)
        bound = None if solution is None else solution.bound
        is_proven &= (
            known is not None
            and bound is not None
            and _shortfall(market, known.least.price, tier) <= bound + _PROVEN
        )
    return Found(known, is_proven or (known is not None and known.meets_needs))


def most_profitable(model: pyo.ConcreteModel, least: Found, options: Options) -> Found:
    """`model` must leave no more shortfall than `least`."""
    assert least.piece is not None
    market = least.piece.market
    solution, piece = _search(model, market, margin_of(model, market), least.piece, options)
    return replace(least, piece=piece, margin_bound=None if solution is None else solution.bound)


def margin_of(model: pyo.ConcreteModel, market: Market) -> pyo.Objective:
    """The profit without the base load's constant cost, which would blunt the gap."""
    margin = model.profit.expr + market.generation_cost(market.fixed_load_kw)
    return pyo.Objective(expr=margin, sense=pyo.maximize)


def hold_shortfall(
    model: pyo.ConcreteModel, piece: Piece, leeway: float = _LEEWAY, tiers: int | None = None
) -> None:
    """Allow each of the first `tiers` no more shortfall than `piece` leaves it."""
    market = piece.market
    rows = [
        relative_shortfall(model, market, tier)
        <= _shortfall(market, piece.least.price, tier) + leeway
        for tier in _tiers(market)[:tiers]
    ]
    rows = [pyo.Constraint.Skip if isinstance(row, bool) else row for row in rows]
    model.del_component("least_shortfall")
    model.del_component("least_shortfall_of_small")
    if rows:
        model.least_shortfall = pyo.Constraint(
            rule=lambda _: rows[0],
            doc="shortfall ≤ its least: batteries are filled as far as prices can",
        )
        model.least_shortfall_of_small = pyo.Constraint(
            range(1, len(rows)),
            rule=lambda _, tier: rows[tier],
            doc="the same for far smaller classes, whom the total would hide",
        )


def is_within_reach(market: Market, is_hard: bool = False) -> bool:
    """Whether to branch over all prices. The margin among prices that leave a shortfall is hard."""
    pairs = len(np.unique(weight_key(market.players))) * market.horizon.slots
    most = _MOST_WEIGHTS_BY_SLOTS / (5 if is_hard else 1)
    return pairs <= most or market.scenario.retailer.search_nodes is not None


def most_nodes(model: pyo.ConcreteModel, market: Market) -> int:
    """By default about the same effort at any size, as a node's cost grows with the model."""
    fitting = math.ceil(_EFFORT / max(model.nvariables(), 1) ** 2)
    return market.scenario.retailer.search_nodes or min(fitting, _MOST_NODES)


def try_for(
    model: pyo.ConcreteModel, market: Market, aim: Any, options: Options
) -> Solution | None:
    """Solve for `aim` in place of the profit, within `most_nodes`. None if that fails."""
    model.profit.deactivate()
    model.aim = aim
    try:
        nodes = most_nodes(model, market)
        return solve_model(model, options, seed=market.scenario.seed, most_nodes=nodes)
    except NoEquilibriumError as error:
        if error.status == "time_limit":
            raise
        return None
    finally:
        model.del_component("aim")
        model.profit.activate()


def _search(
    model: pyo.ConcreteModel, market: Market, aim: Any, known: Piece | None, options: Options
) -> tuple[Solution | None, Piece | None]:
    options = replace(options, solver="scip") if options.solver == AUTO else options
    if (solution := try_for(model, market, aim, options)) is None:
        return None, known
    piece = Piece.around(market, values(model.relative_price, model.slots), options)
    return solution, piece if piece is not None and piece.beats(known) else known


def _tiers(market: Market) -> list[Bools]:
    class_kwh = market.players.count * market.players.energy_kwh
    tiers = [class_kwh > 0]
    while (smaller := class_kwh < _FAR_SMALLER * class_kwh[tiers[-1]].max()).any():
        tiers.append(smaller)
    return tiers


def _shortfall(market: Market, price: Floats, tier: Bools) -> float:
    """As a share of the tier's energy."""
    members = market.players[tier]
    share = members.presence * members.best_share(price * market.lowest_weight)
    stored_kwh = members.efficiency * members.kwh(share).sum(axis=1)
    return float(1 - members.count @ stored_kwh / (members.count @ members.energy_kwh))
