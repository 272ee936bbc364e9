"""What a pass over the fleet takes and gives."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints

TINY_PRICE = 1e-100  # the size of prices that are all zero: reciprocals must stay finite


class Tariff(NamedTuple):
    """What EVs face. `price` and `order` have a row for each bus."""

    price: Floats
    order: Ints
    """Slots from the cheapest to the dearest."""
    curvature: Floats

    @classmethod
    def of(cls, price: Floats, curvature: Floats) -> "Tariff":
        # The least curvature moves no price by a rounding error. It shares ties evenly.
        least = 1e-24 * max(np.abs(price).max() + curvature.max(), TINY_PRICE)
        return cls(price, np.argsort(price, kind="stable"), np.maximum(curvature, least))


class Totals(NamedTuple):
    """Sums over EVs, weighted by their counts."""

    load_kwh: Floats
    cost: Floats
    """By slot: Σ price·x."""
    squares: Floats
    """By slot: Σ x²."""
    swaps: Floats
    """[s, t] + [t, s]: the kWh that move from slot s to t per unit rise of the price in s."""
    drops: Floats
    """The kWh that a slot loses, to no other, per unit rise of its price."""
    drift_kwh: Floats
    """The part of the load that is in inverse proportion to the curvature."""

    @classmethod
    def zeros(cls, slots: int, with_slopes: bool) -> "Totals":
        load_kwh, cost, squares, drops, drift_kwh = np.zeros((5, slots))
        swaps = np.zeros((slots, slots) if with_slopes else (0, 0))
        return cls(load_kwh, cost, squares, swaps, drops, drift_kwh)
