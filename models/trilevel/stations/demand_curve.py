"""One station's sales as a function of its price, and its best price.

Sales are piecewise linear, so profit is concave only piece by piece: the pieces are compared.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..market import Market, entry_threshold


@dataclass(frozen=True)
class Offer:
    price: float
    sales: float
    peak_of_piece: int | None
    """The piece whose own peak this is, or None at the end of a piece."""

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
        """The curve against the rivals' `prices`. The station is taken to win any tie."""
        kinks, rounding = _kinks(market, station, prices), 1e-9 * market.price_scale
        edges = np.unique(np.append(np.clip(kinks, 0, None), 0))
        edges = edges[np.append(np.diff(edges) > rounding, True)]
        if market.substitution == 1 and (np.abs(kinks) <= rounding).any():
            # A group is tied at a price of zero. Its piece is cut to that one point below.
            edges = np.insert(edges, 0, -10 * rounding)
        lowest, highest = edges[:-1], edges[1:]
        pieces = [
            _line_at(market, station, prices, middle)
            for middle in ((lowest + highest) / 2).tolist()
        ]
        intercept, steepness = np.array(pieces).reshape(-1, 2).T
        capacity = market.capacity[station]
        lowest = np.maximum(np.maximum(lowest, 0), (intercept - capacity) / steepness)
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
        price, sales, is_peak = self._candidates(unit_cost)
        best = int(np.argmax((price - unit_cost) * sales))
        return Offer(float(price[best]), float(sales[best]), best if is_peak[best] else None)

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


def _kinks(market: Market, station: int, prices: Floats) -> Floats:
    """Own prices at which a group starts to buy here, or stops buying at a rival."""
    gamma, worth = market.substitution, market.worth[:, station]
    rivals = np.delete(market.worth - prices, station, axis=1)
    entries = worth - entry_threshold(rivals, gamma)
    if gamma in (0, 1):
        return entries
    better = np.maximum(rivals[:, None, :] - rivals[:, :, None], 0).sum(axis=2)
    exits = worth[:, None] - (rivals / gamma - better)
    return np.concatenate([entries, exits[(rivals > 0) & (exits < entries[:, None])]])


def _line_at(market: Market, station: int, prices: Floats, price: float) -> tuple[float, float]:
    """Intercept and steepness of the station's sales around a price that is no kink."""
    gamma, prices = market.substitution, prices.copy()
    prices[station] = price
    units = market.demand(prices)
    buys = units[:, station] > 0
    rivals_used = (units[buys] > 0).sum(axis=1) - 1
    diversion = 0.0 if gamma == 1 else gamma**2 * rivals_used / (1 - gamma + gamma * rivals_used)
    steepness = float((1 / (2 * market.satiation[buys] * (1 - diversion))).sum())
    return float(units[:, station].sum()) + steepness * price, steepness
