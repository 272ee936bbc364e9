"""The retailer without the cap, who may price customers out of some slots."""

from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.options import Options
from ...solvers.gateway import Solution, solve_model
from ...solvers.values import values
from ..fleet import Fleet
from ..market import ROUNDING, Market
from ..mpec import mpec_model, require_mpec_size, weight_key
from ..need_rows import Limits, Needs, first_to_fill

_AT_A_WEIGHT = 1e-6  # a price this close to a weight, relatively, may move either way


@dataclass(frozen=True)
class UncappedProblem:
    """The prices that leave the least shortfall."""

    market: Market
    limits: Limits
    least_shortfall_kwh: float

    @classmethod
    def of(cls, market: Market, options: Options, near: Floats | None = None) -> "UncappedProblem":
        """With `near`, each of those prices may move only as far as the next weight."""
        lower, upper = (bound / market.lowest_weight for bound in _price_range(market, near))
        rows = first_to_fill(market, weight_key(market.players))
        needs = Needs.of(market, rows)
        require_mpec_size(market, len(needs))
        if not market.flat_price_meets_needs:
            limits = Limits(lower, upper, needs[:0], needs)
            model = mpec_model(market, limits)
            model.profit.deactivate()
            model.shortfall = pyo.Objective(expr=model.relative_shortfall)
            shortfall = solve_model(model, options, seed=market.scenario.seed).objective
            if shortfall > ROUNDING:
                limits = replace(limits, start=values(model.relative_price, model.slots))
                return cls(market, limits, shortfall * market.players_energy_kwh)

        upper = np.clip(_highest_meeting_needs(market) / market.lowest_weight, lower, upper)
        # Rows of customers whom no price can shut out are plain means, and mostly redundant.
        highest = np.where(needs.customers.presence > 0, upper, 0).max(axis=1)
        is_kept = highest > needs.customers.weight / market.lowest_weight
        plain = np.flatnonzero(~is_kept)
        is_kept[plain[needs[plain].independent(options)]] = True
        return cls(market, Limits(lower, upper, needs[is_kept], needs[:0]), 0.0)

    def mpec(self) -> pyo.ConcreteModel:
        model = mpec_model(self.market, self.limits)
        if self.least_shortfall_kwh:
            least = self.least_shortfall_kwh / self.market.players_energy_kwh
            model.least_shortfall = pyo.Constraint(
                expr=model.relative_shortfall <= least,
                doc="shortfall ≤ its least: batteries are filled as far as prices can",
            )
        return model

    def search(self, model: pyo.ConcreteModel, options: Options) -> Solution:
        """Solve `mpec()` for the margin, as the base load's constant cost would blunt the gap."""
        profit = model.profit.expr
        model.profit.expr = profit + self.market.generation_cost(self.market.fixed_load_kw)
        solution = solve_model(model, options, seed=self.market.scenario.seed)
        model.profit.expr = profit
        return solution


def _price_range(market: Market, near: Floats | None) -> tuple[Floats, Floats]:
    """Above the highest weight of those plugged in, a price changes nothing."""
    lower = np.zeros(market.horizon.slots)
    upper = np.full_like(lower, market.lowest_weight)
    for _, chunk in market.players.chunks():
        upper = np.fmax(upper, np.fmax.reduce(_plugged_in_weights(chunk)))
    if near is None:
        return lower, upper
    price = np.clip(near, 0, upper)
    for _, chunk in market.players.chunks():
        weight = _plugged_in_weights(chunk)
        below, above = weight < price * (1 - _AT_A_WEIGHT), weight > price * (1 + _AT_A_WEIGHT)
        lower = np.maximum(lower, weight.max(axis=0, where=below, initial=0))
        upper = np.minimum(upper, weight.min(axis=0, where=above, initial=np.inf))
    return lower, upper


def _highest_meeting_needs(market: Market) -> Floats:
    """Bounds on prices that follow from meeting every need, and shorten the search."""
    players, (stay, first) = market.players, market.stay_of_player
    # Two customers with one stay and one target both fill up only if neither is ever shut out.
    key = weight_key(players)
    has_twin = (np.bincount(stay, key != key[first][stay]) > 0)[
        stay
    ] & market.flat_price_meets_needs
    highest = np.full(market.horizon.slots, np.inf)
    for rows, chunk in players.chunks():
        weight = _plugged_in_weights(chunk)
        highest = np.fmin(highest, np.fmin.reduce(weight[has_twin[rows]], initial=np.inf))
        # A customer who cannot spare a whole slot must take some of it.
        spare = (chunk.slack * (chunk.end - chunk.begin))[:, None] * (1 + _AT_A_WEIGHT)
        limit = weight * spare / np.maximum(chunk.presence, spare)
        highest = np.fmin(highest, limit.min(axis=0, where=chunk.presence > spare, initial=np.inf))
    return highest


def _plugged_in_weights(customers: Fleet) -> Floats:
    """By customer and slot, NaN while it is away."""
    return np.where(customers.presence > 0, customers.weight[:, None], np.nan)
