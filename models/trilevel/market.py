"""The scenario as arrays, with every player's payoff and the groups' demand in closed form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Bools, Floats
from .scenario import TrilevelScenario

TIED_WITHIN = 1e-7  # of a group's price scale: what a solver leaves of an exact tie


@dataclass(frozen=True)
class Play:
    """Everybody's decision."""

    incentive: Floats
    price: Floats
    units: Floats
    """Groups × stations."""

    @property
    def sales(self) -> Floats:
        sales: Floats = self.units.sum(axis=0)
        return sales


@dataclass(frozen=True)
class Market:
    """Quantities are in units, and money is per unit unless it is a payoff."""

    groups: list[str]
    stations: list[str]
    worth: Floats
    """Groups × stations: a1 less the travel cost."""
    satiation: Floats
    substitution: float
    energy_cost: Floats
    capacity: Floats
    mw_per_unit: float

    @classmethod
    def of(cls, scenario: TrilevelScenario) -> "Market":
        stations = scenario.stations
        a1 = [
            [group.a1[name] if isinstance(group.a1, dict) else group.a1 for name in stations.names]
            for group in scenario.groups
        ]
        capacity_mw = np.nan_to_num(stations.floats("capacity_mw"), nan=np.inf, posinf=np.inf)
        return cls(
            groups=scenario.groups.names,
            stations=stations.names,
            worth=np.array(a1, dtype=float) - stations.floats("travel_cost"),
            satiation=scenario.groups.floats("a2"),
            substitution=scenario.substitution,
            energy_cost=stations.floats("energy_cost"),
            capacity=np.where(capacity_mw > 1e300, np.inf, capacity_mw) / scenario.mw_per_unit,
            mw_per_unit=scenario.mw_per_unit,
        )

    def alone(self, station: int) -> "Market":
        """The market as a station sees it when it knows of no rival."""
        return replace(
            self,
            stations=[self.stations[station]],
            worth=self.worth[:, [station]],
            energy_cost=self.energy_cost[[station]],
            capacity=self.capacity[[station]],
        )

    @cached_property
    def choke_price(self) -> Floats:
        """Each station's price at which nobody buys there."""
        highest_worth: Floats = self.worth.max(axis=0)
        return np.maximum(highest_worth, 0)

    @property
    def price_scale(self) -> float:
        return float(self.choke_price.max()) or 1.0

    @cached_property
    def group_price_scale(self) -> Floats:
        """The worth to each group of its best-liked offer."""
        highest_worth = self.worth.max(axis=1)
        return np.where(highest_worth > 0, highest_worth, self.price_scale)

    @property
    def satiety_units(self) -> Floats:
        """What each group would buy of that offer, were it free."""
        return self.group_price_scale / (2 * self.satiation)

    @property
    def free_sales(self) -> Floats:
        """What each station would sell without rivals and capacity, at a price of zero."""
        sales: Floats = (0.5 / self.satiation) @ np.maximum(self.worth, 0)
        return sales

    @property
    def group_payoff_floor(self) -> Floats:
        """Stands in for a payoff near zero: a thousandth of what the group has at stake."""
        return 1e-3 * self.mw_per_unit * self.group_price_scale * self.satiety_units / 2

    def profit_floors(self, play: Play, has_rivals: bool) -> Floats:
        """The same for each station, over its customers and those that it could win at cost."""
        to_beat = entry_threshold(self.worth - play.price, self.substitution * has_rivals)
        to_beat -= TIED_WITHIN * self.group_price_scale
        at_cost = self.worth - np.maximum(self.energy_cost - play.incentive, 0)
        in_reach = (at_cost >= to_beat[:, None]) | (play.units != 0)
        stake = (0.25 / self.satiation) @ (self.worth * in_reach) ** 2
        when_full = self.choke_price * np.minimum(self.capacity, self.free_sales)
        floors: Floats = np.where(when_full > 0, np.minimum(stake, when_full), stake)
        return 1e-3 * self.mw_per_unit * floors

    def buys(self, play: Play) -> Bools:
        """Groups × stations: where a purchase is more than a solver's rounding."""
        return play.units > 1e-9 * self.satiety_units[:, None]

    def missed_margins(self, play: Play, margin: float) -> Floats:
        """For each group that buys: by how much less than `margin` it prefers its best station."""
        second, best = np.partition(self.worth - play.price, -2, axis=1)[:, -2:].T
        return np.where(self.buys(play).any(axis=1), margin - (best - second), 0.0)

    def demand(self, price: Floats) -> Floats:
        """Groups × stations: the best purchases at these prices. Ties are split evenly."""
        surplus, gamma = self.worth - price, self.substitution
        if gamma == 1:
            is_best = self.best_stations(price)
            share = is_best / is_best.sum(axis=1, keepdims=True)
            units: Floats = share * np.maximum(surplus, 0) / (2 * self.satiation[:, None])
            return units
        above = np.maximum(surplus - entry_threshold(surplus, gamma)[:, None], 0)
        return above / (2 * self.satiation[:, None] * (1 - gamma))

    def best_stations(self, price: Floats, within: float = 1e-12) -> Floats:
        """Groups × stations: 1 where no other station leaves the group more per unit."""
        surplus = self.worth - price
        best = surplus.max(axis=1, keepdims=True)
        is_best: Floats = (surplus >= best - within * self.group_price_scale[:, None]).astype(float)
        return is_best

    def play_at(self, price: Floats, incentive: Floats | None = None) -> Play:
        return Play(0 * price if incentive is None else incentive, price, self.demand(price))

    def group_payoffs(self, play: Play) -> Floats:
        units, gamma = play.units, self.substitution
        sated = (1 - gamma) * (units**2).sum(axis=1) + gamma * units.sum(axis=1) ** 2
        surplus = ((self.worth - play.price) * units).sum(axis=1)
        payoffs: Floats = self.mw_per_unit * (surplus - self.satiation * sated)
        return payoffs

    def profits(self, play: Play) -> Floats:
        return self.mw_per_unit * (play.price + play.incentive - self.energy_cost) * play.sales

    def load_mw(self, play: Play) -> Floats:
        return self.mw_per_unit * play.sales

    def payout(self, play: Play) -> float:
        return float(play.incentive @ self.load_mw(play)) + 0.0


def entry_threshold(surplus: Floats, gamma: float) -> Floats:
    """For each group (row): the surplus per unit that a station must offer to sell to it."""
    best_first = -np.sort(-surplus, axis=1)
    used = np.arange(1, surplus.shape[1] + 1)
    candidates = gamma * np.cumsum(best_first, axis=1) / (1 - gamma + gamma * used)
    threshold: Floats = candidates.max(axis=1, initial=0)
    return threshold
