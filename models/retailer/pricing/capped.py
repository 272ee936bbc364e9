"""The retailer under the cap (12): which prices it may choose, and the most that they can earn."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.options import Options
from ...solvers.gateway import Solution, solve_model
from ...solvers.values import values
from ..market import ROUNDING, Market
from ..model import retailer_model, shortfall_model
from ..mpec import mpec_model
from ..need_rows import Limits, Needs, first_to_fill


@dataclass(frozen=True)
class CappedProblem:
    """The prices that leave the least shortfall. One customer's need stands for each stay."""

    market: Market
    limits: Limits
    least_shortfall_kwh: float

    @classmethod
    def of(cls, market: Market, options: Options) -> "CappedProblem":
        needs = Needs.of(market, first_to_fill(market))
        lower, upper = np.zeros(market.horizon.slots), np.ones(market.horizon.slots)
        if not market.flat_price_meets_needs:
            return cls._least_short(market, Limits(lower, upper, needs[:0], needs), options)
        return cls(market, Limits(lower, upper, needs[needs.independent(options)], needs[:0]), 0.0)

    @classmethod
    def _least_short(cls, market: Market, permitted: Limits, options: Options) -> "CappedProblem":
        """An LP's optima are the points that hold every row and bound that has a multiplier.

        That describes them exactly, where a row on the total shortfall would let solvers trade
        their tolerance for profit.
        """
        needs = permitted.at_most
        needs.require_size(len(needs))
        model = shortfall_model(market, permitted)
        solution = solve_model(model, options.for_checks())
        price = values(model.relative_price, model.slots)
        multiplier = _duals(solution, model.battery_limit, needs)
        cost = market.demand.battery_kwh_per_price * market.lowest_weight
        is_held = np.abs(cost - multiplier @ needs.matrix) > ROUNDING * cost

        mean_price = needs.matrix @ price
        least_cost = np.where(needs.matrix > 0, cost, np.inf).min(axis=1)
        is_exact = (multiplier > ROUNDING * least_cost) & (mean_price <= needs.target + 1e-7)
        # Targets give way by the LP's rounding, so that its own prices meet every row.
        target = np.where(is_exact, mean_price, np.minimum(needs.target, mean_price))
        needs = Needs(needs.customers, target)
        exact = needs[is_exact]
        limits = Limits(
            np.where(is_held, price, permitted.lower),
            np.where(is_held, price, permitted.upper),
            exact[exact.independent(options)],
            needs[~is_exact],
        )
        return cls(market, limits, _shortfall_kwh(market, mean_price))

    def qp(self) -> pyo.ConcreteModel:
        return retailer_model(self.market, self.limits)

    def mpec(self) -> pyo.ConcreteModel:
        return mpec_model(self.market, self.limits)

    @property
    def fixes_every_price(self) -> bool:
        return len(self.limits.exact) == np.count_nonzero(self.market.demand.full_kw)

    def margin_bound(self, options: Options) -> float:
        """No permitted prices earn more than this: revenue less the cost that the players add.

        It is the Lagrangian bound, which holds for any multipliers and is worked out here in
        closed form. A solver only suggests them, so its errors can loosen but not falsify it.
        """
        market, limits, model = self.market, self.limits, self.qp()
        solution = solve_model(model, options.for_checks())
        on_need = _duals(solution, model.need, limits.exact)
        on_limit = np.minimum(_duals(solution, model.battery_limit, limits.at_most), 0)
        pairs = ((on_need, limits.exact), (on_limit, limits.at_most))
        pull = sum(multiplier @ rows.matrix for multiplier, rows in pairs)

        # In each slot, margin − pull × relative price is a parabola in the relative price.
        hours, unit = market.horizon.step_hours, market.lowest_weight
        a = market.scenario.retailer.cost_coefficient
        full, slope = market.demand.full_kw, market.demand.kw_per_price * unit
        rise = hours * (unit * full + 2 * a * slope * (market.fixed_load_kw + full)) - pull
        bend = 2 * hours * slope * (unit + a * slope)
        vertex = np.divide(rise, bend, out=np.zeros_like(rise), where=bend > 0)
        best = np.clip(vertex, limits.lower, limits.upper)
        load_kw = full - slope * best
        penalty = sum(multiplier @ (rows.matrix @ best - rows.target) for multiplier, rows in pairs)
        return market.revenue(unit * best, load_kw) - market.added_cost(load_kw) - float(penalty)


def _duals(solution: Solution, constraint: pyo.Constraint, needs: Needs) -> Floats:
    return np.array([solution.duals.get(constraint[i], 0.0) for i in needs.customers.names])


def _shortfall_kwh(market: Market, mean_price_by_stay: Floats) -> float:
    players = market.players
    mean_price = market.lowest_weight * mean_price_by_stay[market.stay_of_player[0]]
    full_kwh = players.count * players.energy_kwh / (1 - players.slack)
    shortfall_kwh = float(full_kwh @ ((mean_price - players.target_price) / players.weight))
    return shortfall_kwh if shortfall_kwh > ROUNDING * market.players_energy_kwh else 0.0
