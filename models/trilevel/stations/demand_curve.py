"""One station's sales as a function of its price, and its best price.

Sales are piecewise linear, so profit is concave only piece by piece: the pieces are compared.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..market import TIED_WITHIN, Market, entry_threshold


@dataclass(frozen=True)
class Offer:
    price: float
    sales: float

    def profit(self, unit_cost: float) -> float:
        return (self.price - unit_cost) * self.sales


@dataclass(frozen=True)
class DemandCurve:
    """Sales are intercept − steepness × price from `lowest` to `highest`, within capacity."""

    lowest: Floats
    highest: Floats
    intercept: Floats
    steepness: Floats

    @classmethod
    def facing(cls, market: Market, station: int, prices: Floats) -> "DemandCurve":
        """The curve against the rivals' `prices`. The station wins a tie that it could undercut."""
        kinks, steeper, jumps = _kinks(market, station, prices)
        order = np.argsort(-kinks)
        steepness = np.cumsum(steeper[order])[::-1]
        intercept = np.cumsum((steeper * kinks + jumps)[order])[::-1]
        edges = np.append(0.0, kinks[order][::-1])
        is_piece = np.diff(edges) > 1e-12 * edges[1:]
        intercept, steepness = intercept[is_piece], steepness[is_piece]
        edges = np.append(edges[:-1][is_piece], edges[-1])
        lowest, highest = edges[:-1], edges[1:]
        capacity = market.capacity[station]
        lowest = np.maximum(lowest, (intercept - capacity) / steepness)
        fits = lowest <= highest
        # Where sales jump past the capacity, a tied group fills the station exactly.
        sales_above = np.append((intercept - steepness * edges[:-1])[1:], 0)[: len(fits)]
        filled = ~fits & (sales_above <= capacity)
        intercept = np.where(filled, capacity + steepness * highest, intercept)
        kept = fits | filled
        # A last piece of one point, where nobody buys, lets the station stay out.
        return cls(
            np.append(np.minimum(lowest, highest)[kept], edges[-1]),
            np.append(highest[kept], edges[-1]),
            np.append(intercept[kept], edges[-1]),
            np.append(steepness[kept], 1.0),
        )

    @classmethod
    def alone(cls, market: Market, station: int) -> "DemandCurve":
        return cls.facing(market.alone(station), 0, np.zeros(1))

    def best_offer(self, unit_cost: float) -> Offer:
        price, sales, _ = self._candidates(unit_cost)
        best = int(np.argmax((price - unit_cost) * sales))
        return Offer(float(price[best]), float(sales[best]))

    def best_prices(self, unit_cost: float, within: float) -> Floats:
        """Each piece's best price, where its profit is `within` that much of the best."""
        price, sales, is_peak = self._candidates(unit_cost)
        profit = (price - unit_cost) * sales
        can_be_best = is_peak | (price == self.lowest[0]) | (profit == profit.max())
        return np.unique(price[can_be_best & (profit >= profit.max() - within)])

    def _candidates(self, unit_cost: float) -> tuple[Floats, Floats, Floats]:
        peak = (self.intercept / self.steepness + unit_cost) / 2
        price = np.clip(peak, self.lowest, self.highest)
        return price, np.maximum(self.intercept - self.steepness * price, 0), price == peak


def _kinks(market: Market, station: int, prices: Floats) -> tuple[Floats, Floats, Floats]:
    """Own prices at which a group starts to buy here, or stops buying at a rival.

    With each comes the rise in steepness below it, and the jump in sales there.
    """
    gamma, worth = market.substitution, market.worth[:, station]
    per_money = 0.5 / market.satiation
    rivals = -np.sort(-np.delete(market.worth - prices, station, axis=1), axis=1)
    threshold = entry_threshold(rivals, gamma)
    kinks, steeper, jumps = worth - threshold, per_money, per_money * threshold
    if gamma == 1:  # no price undercuts a tie at zero
        kinks = np.where((jumps > 0) & (kinks <= TIED_WITHIN * market.group_price_scale), 0, kinks)
    elif gamma > 0:
        used = np.arange(rivals.shape[1] + 1)
        beside_rivals = 1 / (1 - gamma**2 * used / (1 - gamma + gamma * used))
        sells = rivals > threshold[:, None]
        exits = worth[:, None] - rivals / gamma + np.cumsum(rivals, axis=1) - used[1:] * rivals
        kinks = np.append(kinks, exits[sells])
        flatter = np.outer(per_money, np.diff(beside_rivals))[sells]
        steeper = np.append(per_money * beside_rivals[sells.sum(axis=1)], -flatter)
        jumps = 0 * kinks
    return kinks[kinks > 0], steeper[kinks > 0], jumps[kinks > 0]
