"""Needs as rows on prices: a customer just fills up if its stay's mean price is its target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from ..core.arrays import Floats, Ints
from ..core.limits import require_within
from ..core.options import Options
from .fleet import Fleet, groups
from .market import Market

_MOST_ENTRIES = 10_000_000
_ROWS_PER_FACTORISATION = 4096
_LEAST_PIVOT = 1e-8  # a row this close to the span of others holds, to rounding, when they do


@dataclass(frozen=True)
class Needs:
    customers: Fleet
    target: Floats
    """Each one's target price, relative to the lowest weight."""
    shut_up_to: Floats | None = None
    """In each slot, customers up to this weight are shut out, and do not feel its price."""

    @classmethod
    def of(cls, market: Market, rows: Ints) -> "Needs":
        customers = market.players[rows]
        return cls(customers, customers.target_price / market.lowest_weight)

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Any) -> "Needs":
        return Needs(self.customers[rows], self.target[rows], self.shut_up_to)

    @property
    def matrix(self) -> Floats:
        """Times the prices, this gives each stay's mean price."""
        customers = self.customers
        matrix = customers.presence / (customers.end - customers.begin)[:, None]
        if self.shut_up_to is not None:
            matrix *= customers.weight[:, None] > self.shut_up_to
        return matrix

    def means(self, price: Floats) -> Floats:
        """`matrix @ price`, a few rows at a time."""
        parts = [self[rows].matrix @ price for rows, _ in self.customers.chunks()]
        return np.concatenate([[], *parts])

    def by_slot(self, amounts: Floats) -> Floats:
        """`amounts @ matrix`, likewise."""
        parts = (amounts[:, rows] @ self[rows].matrix for rows, _ in self.customers.chunks())
        return sum(parts, np.zeros((len(amounts), self.customers.horizon.slots)))

    def require_size(self, rows: int) -> None:
        """Refuse a model that holds too many `rows` of these."""
        remedy = "use longer slots, or round the customers' times"
        entries = rows * self.customers.horizon.slots
        require_within(entries, _MOST_ENTRIES, "distinct stays × slots", remedy)

    def independent(self, options: Options) -> Ints:
        """Rows from which all others follow: Ipopt cannot take more equations than variables."""
        self.require_size(min(len(self), self.customers.horizon.slots))
        kept = np.zeros(0, dtype=np.int64)
        occupied = np.count_nonzero(self.customers.plugged_in(np.ones(len(self))))
        for first in range(0, len(self), _ROWS_PER_FACTORISATION):
            options.seconds_left()
            tried = np.r_[kept, first : min(len(self), first + _ROWS_PER_FACTORISATION)]
            triangle, order = qr(self[tried].matrix.T, mode="r", pivoting=True)
            pivots = np.abs(triangle.diagonal())
            kept = np.sort(tried[order[: np.count_nonzero(pivots > _LEAST_PIVOT)]])
            if np.count_nonzero(pivots > 1e-3) == occupied:
                break
        return kept


@dataclass(frozen=True)
class Limits:
    """The prices that the retailer may choose from, relative to the lowest weight."""

    lower: Floats
    upper: Floats
    exact: Needs
    """Needs that are met exactly."""
    at_most: Needs
    """Needs that may go short, but may not be exceeded."""
    start: Floats | None = None
    """Prices known to meet all of this, for a local solver to start from."""


def first_to_fill(market: Market, *keys: NDArray[Any]) -> Ints:
    """Of the players with one stay and equal `keys`, the one with the highest target price."""
    group, first = groups(market.stay_of_player[0], *keys) if keys else market.stay_of_player
    if market.flat_price_meets_needs:
        return first
    by_target = np.argsort(-market.players.target_price, kind="stable")
    return by_target[np.unique(group[by_target], return_index=True)[1]]
