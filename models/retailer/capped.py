"""The retailer under the cap (12): which prices it may choose, and the most that they can earn."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import qr

from ..core.arrays import Floats, Ints
from ..core.limits import MAX_MODEL_VARIABLES, require_within
from ..core.options import Options
from ..solvers.gateway import Solution, solve_model
from ..solvers.values import values
from .market import ROUNDING, Market
from .model import PriceRange, StayRows, retailer_model, shortfall_model

_ROWS_PER_FACTORISATION = 4096
_LEAST_PIVOT = 1e-8  # a row this close to the span of others holds, to rounding, when they do


@dataclass(frozen=True)
class CappedProblem:
    """The prices that leave the least shortfall, as bounds and rows."""

    market: Market
    bounds: PriceRange
    exact: StayRows
    """Stays whose mean price is fixed. None follows from the others."""
    at_most: StayRows
    least_shortfall_kwh: float

    @classmethod
    def of(cls, market: Market, options: Options) -> "CappedProblem":
        target = np.zeros(len(market.stays))
        np.maximum.at(target, market.stay_of_player[0], market.players.target_price)
        rows = StayRows(market.stays, np.minimum(target / market.lowest_weight, 1))
        if not market.flat_price_meets_needs:
            return cls._with_least_shortfall(market, rows, options)
        bounds = PriceRange.under_cap(market.horizon.slots)
        return cls(market, bounds, rows[_independent(rows, options)], rows[:0], 0.0)

    @classmethod
    def _with_least_shortfall(
        cls, market: Market, rows: StayRows, options: Options
    ) -> "CappedProblem":
        """An LP's optima are the points that hold every row and bound with a multiplier.

        That describes them exactly, where a row on the total shortfall would let solvers trade
        their tolerance for profit.
        """
        entries = float(np.ceil(rows.stays.end - rows.stays.begin).sum())
        remedy = "round the customers' times, or use the rule `slack` for every weight"
        require_within(entries, 5 * MAX_MODEL_VARIABLES, "slots of distinct stays", remedy)
        model = shortfall_model(market, rows)
        solution = solve_model(model, options.for_checks())
        relative_price = values(model.relative_price, model.slots)
        multiplier = _duals(solution, model.battery_limit, rows)
        cost = market.demand.battery_kwh_per_price * market.lowest_weight
        reduced_cost = cost - multiplier @ rows.matrix
        is_held = np.abs(reduced_cost) > ROUNDING * cost
        bounds = PriceRange(
            np.where(is_held, relative_price, 0.0), np.where(is_held, relative_price, 1.0)
        )

        mean_price = rows.matrix @ relative_price
        least_cost = np.where(rows.matrix > 0, cost, np.inf).min(axis=1)
        is_exact = (multiplier > ROUNDING * least_cost) & (mean_price <= rows.target + 1e-7)
        # Targets give way by the LP's rounding, so that its own prices meet every row.
        target = np.where(is_exact, mean_price, np.minimum(rows.target, mean_price))
        rows = StayRows(rows.stays, target)
        exact = rows[is_exact]

        players = market.players
        stored_kwh = players.count * players.energy_kwh / (1 - players.slack)
        excess = mean_price[market.stay_of_player[0]] * market.lowest_weight - players.target_price
        shortfall_kwh = max(0.0, float(stored_kwh @ (excess / players.weight)))
        if shortfall_kwh <= ROUNDING * market.players_energy_kwh:
            shortfall_kwh = 0.0
        independent = _independent(exact, options)
        return cls(market, bounds, exact[independent], rows[~is_exact], shortfall_kwh)

    def model(self) -> pyo.ConcreteModel:
        return retailer_model(self.market, self.bounds, self.exact, self.at_most)

    @property
    def fixes_every_price(self) -> bool:
        return len(self.exact.target) == np.count_nonzero(self.market.demand.full_kw)

    def margin_bound(self, options: Options) -> float:
        """No permitted prices earn more than this: revenue less the cost that the players add.

        It is the Lagrangian bound, which holds for any multipliers and is worked out here in
        closed form. A solver only suggests them, so its errors can loosen but not falsify it.
        """
        market, model = self.market, self.model()
        solution = solve_model(model, options.for_checks())
        on_need = _duals(solution, model.need, self.exact)
        on_limit = np.minimum(_duals(solution, model.battery_limit, self.at_most), 0)
        pairs = ((on_need, self.exact), (on_limit, self.at_most))
        pull = sum(multiplier @ rows.matrix for multiplier, rows in pairs)

        # In each slot, margin − pull × relative price is a parabola in the relative price.
        hours, unit = market.horizon.step_hours, market.lowest_weight
        a = market.scenario.retailer.cost_coefficient
        full, slope = market.demand.full_kw, market.demand.kw_per_price * unit
        rise = hours * (unit * full + 2 * a * slope * (market.fixed_load_kw + full)) - pull
        bend = 2 * hours * slope * (unit + a * slope)
        vertex = np.divide(rise, bend, out=np.zeros_like(rise), where=bend > 0)
        best = np.clip(vertex, self.bounds.lower, self.bounds.upper)
        load_kw = full - slope * best
        penalty = sum(multiplier @ (rows.matrix @ best - rows.target) for multiplier, rows in pairs)
        return market.revenue(unit * best, load_kw) - market.added_cost(load_kw) - float(penalty)


def _duals(solution: Solution, constraint: pyo.Constraint, rows: StayRows) -> Floats:
    return np.array([solution.duals.get(constraint[stay], 0.0) for stay in rows.stays.names])


def _independent(rows: StayRows, options: Options) -> Ints:
    """Rows from which all others follow: Ipopt cannot take more equations than variables."""
    count, kept = len(rows.target), np.zeros(0, dtype=np.int64)
    occupied = np.count_nonzero(rows.stays.plugged_in(np.ones(count)))
    for first in range(0, count, _ROWS_PER_FACTORISATION):
        options.seconds_left()
        tried = np.r_[kept, first : min(count, first + _ROWS_PER_FACTORISATION)]
        triangle, order = qr(rows[tried].matrix.T, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        kept = np.sort(tried[order[: np.count_nonzero(pivots > _LEAST_PIVOT)]])
        if np.count_nonzero(pivots > 1e-3) == occupied:
            break
    return kept
