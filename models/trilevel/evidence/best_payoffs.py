"""The most that a group or a single station can get, from the dual of the group's problem.

With t the worth of a group's last unit, and v_j what station j leaves it per unit, every t ≥ 0
bounds its payoff by

    t² / (4 a2 γ) + Σ_j (v_j − t)₊² / (4 a2 (1 − γ)),

and the least of these bounds is reached.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..market import TIED_WITHIN, Market


def best_group_payoffs(market: Market, price: Floats) -> Floats:
    surplus, gamma = market.worth - price, market.substitution
    last_unit = _worth_of_last_unit(surplus, gamma)
    squares = last_unit**2 / gamma if gamma > 0 else 0 * last_unit
    if gamma < 1:
        squares += (np.maximum(surplus - last_unit[:, None], 0) ** 2).sum(axis=1) / (1 - gamma)
    payoffs: Floats = market.mw_per_unit * squares / (4 * market.satiation)
    return payoffs


def sales_at(market: Market, price: Floats) -> Floats:
    """Each station's sales. An indifferent group takes the first of its best stations."""
    surplus, gamma = market.worth - price, market.substitution
    last_unit, per_money = _worth_of_last_unit(surplus, gamma), 0.5 / market.satiation
    if gamma == 1:
        return np.bincount(surplus.argmax(axis=1), last_unit * per_money, len(price)).astype(float)
    sales: Floats = per_money @ np.maximum(surplus - last_unit[:, None], 0) / (1 - gamma)
    return sales


def _worth_of_last_unit(surplus: Floats, gamma: float) -> Floats:
    """The root of (1 − γ) t = γ Σ (v − t)₊. Newton's steps rise to it, and end there exactly."""
    worth: Floats = gamma * surplus.max(axis=1, initial=0)
    for _ in range(surplus.shape[1] if 0 < gamma < 1 else 0):
        used = surplus > worth[:, None]
        step = gamma * (surplus * used).sum(axis=1) / (1 - gamma + gamma * used.sum(axis=1))
        if (step <= worth).all():
            break
        worth = np.maximum(step, worth)
    return worth


@dataclass(frozen=True)
class Customers:
    """Below each of the `prices`, a station sells `units` more, and `rates` more per price cut."""

    prices: Floats
    units: Floats
    rates: Floats

    @classmethod
    def without_rivals(cls, market: Market, station: int) -> "Customers":
        return cls(market.worth[:, station], 0 * market.satiation, 0.5 / market.satiation)

    @classmethod
    def against(cls, market: Market, price: Floats) -> list["Customers"]:
        """Each station's, at its rivals' prices. It wins any tie that it could undercut."""
        stations, surplus = range(len(price)), market.worth - price
        if market.substitution == 0:
            return [cls.without_rivals(market, j) for j in stations]
        if market.substitution < 1:
            return [cls._shared(market, j, np.delete(surplus, j, axis=1)) for j in stations]
        second, best = np.sort(np.pad(surplus, ((0, 0), (0, 2))), axis=1)[:, -2:].T
        elsewhere = np.where(surplus == best[:, None], second[:, None], best[:, None])
        highest, rates = market.worth - elsewhere, 0.5 / market.satiation
        highest[highest <= TIED_WITHIN * market.group_price_scale[:, None]] = 0
        return [cls(highest[:, j], elsewhere[:, j] * rates, rates) for j in stations]

    @classmethod
    def _shared(cls, market: Market, station: int, rivals: Floats) -> "Customers":
        """As the own price falls, t rises from its value among the rivals, past each v in turn."""
        gamma, per_money = market.substitution, 0.5 / market.satiation[:, None]
        start = _worth_of_last_unit(rivals, gamma)[:, None]
        t = np.sort(np.hstack([start, np.maximum(rivals, start)]), axis=1)
        left = np.arange(t.shape[1])[::-1]  # rivals that still sell, past each t
        at_rivals = (np.cumsum(t[:, ::-1], axis=1)[:, ::-1] - t * (left + 1)) / (1 - gamma)
        prices = market.worth[:, [station]] - t - (1 - gamma) * (t / gamma - at_rivals)
        units_per_t = 1 / gamma + left / (1 - gamma)
        rates = per_money * np.diff(units_per_t / (1 + (1 - gamma) * units_per_t), prepend=0)
        # Rivals that never sold leave several steps at the start, which must count as one.
        at_start = t == start
        rates[:, 0] = (rates * at_start).sum(axis=1)
        at_start[:, 0] = False
        return cls(prices[~at_start], 0 * prices[~at_start], rates[~at_start])

    def best(self, unit_costs: Floats, capacity: float) -> tuple[Floats, Floats]:
        """For each cost, the best price and its profit, sought over the units sold."""
        order = np.argsort(-self.prices, kind="stable")[: np.count_nonzero(self.prices > 0)]
        top, rate = self.prices[order], np.cumsum(self.rates[order])
        gained = rate * -np.diff(top, append=0)
        most = np.cumsum(self.units[order] + gained)
        least = most - gained
        is_reached = np.append(0, most)[:-1] <= capacity
        top, rate, least, most = (each[is_reached] for each in (top, rate, least, most))
        cost = unit_costs[:, None]
        sold = np.minimum(np.clip((least + rate * (top - cost)) / 2, least, most), capacity)
        price = top - np.maximum(sold - least, 0) / rate
        staying_out = np.full_like(cost, self.prices.max(initial=0))
        profit = np.hstack([0 * cost, (price - cost) * sold])
        chosen = np.arange(len(cost)), profit.argmax(axis=1)
        return np.hstack([staying_out, price])[chosen], profit[chosen]
