"""The retailer without the cap, who may price customers out of some slots."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Floats
from ..core.options import Options
from ..solvers.gateway import solve_model
from .market import ROUNDING, Market
from .model import PriceRange
from .mpec import mpec_model

_AT_A_WEIGHT = 1e-6  # a price this close to a weight, relatively, may move either way


@dataclass(frozen=True)
class UncappedProblem:
    market: Market
    bounds: PriceRange
    least_shortfall_kwh: float

    @classmethod
    def of(cls, market: Market, options: Options, near: Floats | None = None) -> "UncappedProblem":
        """With `near`, each of those prices may move only as far as the next weight."""
        bounds = _useful_range(market) if near is None else _range_around(market, near)
        shortfall = 0.0
        if not market.flat_price_meets_needs:
            model = mpec_model(market, bounds, None)
            shortfall = solve_model(model, options, gap=0, seed=market.scenario.seed).objective
        if shortfall > ROUNDING:
            return cls(market, bounds, shortfall * market.players_energy_kwh)
        upper = np.clip(_highest_meeting_needs(market), bounds.lower, bounds.upper)
        return cls(market, PriceRange(bounds.lower, upper), 0.0)

    def model(self) -> pyo.ConcreteModel:
        return mpec_model(self.market, self.bounds, self.least_shortfall_kwh)


def _useful_range(market: Market) -> PriceRange:
    """Above the highest weight of those plugged in, a price changes nothing."""
    upper = np.full(market.horizon.slots, market.lowest_weight)
    for _, chunk in market.players.chunks():
        upper = np.maximum(upper, ((chunk.presence > 0) * chunk.weight[:, None]).max(axis=0))
    return PriceRange(np.zeros_like(upper), upper / market.lowest_weight)


def _range_around(market: Market, price: Floats) -> PriceRange:
    upper = _useful_range(market).upper * market.lowest_weight
    lower, price = np.zeros_like(upper), np.clip(price, 0, upper)
    for _, chunk in market.players.chunks():
        weight = np.where(chunk.presence > 0, chunk.weight[:, None], np.nan)
        below, above = weight < price * (1 - _AT_A_WEIGHT), weight > price * (1 + _AT_A_WEIGHT)
        lower = np.maximum(lower, weight.max(axis=0, where=below, initial=0))
        upper = np.minimum(upper, weight.min(axis=0, where=above, initial=np.inf))
    return PriceRange(lower / market.lowest_weight, upper / market.lowest_weight)


def _highest_meeting_needs(market: Market) -> Floats:
    """A customer who cannot spare a whole slot must take a share of it, which bounds its price."""
    highest = np.full(market.horizon.slots, np.inf)
    for _, chunk in market.players.chunks():
        spare_slots = (chunk.slack * (chunk.end - chunk.begin))[:, None]
        limit = chunk.weight[:, None] * spare_slots / np.maximum(chunk.presence, spare_slots)
        must_charge = chunk.presence > spare_slots * (1 + _AT_A_WEIGHT)
        highest = np.minimum(highest, limit.min(axis=0, where=must_charge, initial=np.inf))
    return highest * (1 + _AT_A_WEIGHT) / market.lowest_weight
