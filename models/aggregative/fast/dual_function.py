"""The dual function of the potential (29), whose variables are the slots' prices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ..market import Market
from .passes import Totals


@dataclass(frozen=True)
class DualPoint:
    """The dual function at one set of prices. Slots with no slope keep their baseline price."""

    market: Market
    price: Floats
    softness: float
    totals: Totals
    supply: Floats
    """The kWh that the market gives per unit rise of each price: 1/β, or 0 if it cannot rise."""

    @cached_property
    def gradient(self) -> Floats:
        supplied_kwh = (self.price - self.market.baseline_price) * self.supply
        return np.where(self.supply > 0, self.totals.load_kwh - supplied_kwh, 0.0)

    @cached_property
    def own_term(self) -> float:
        return float(self.softness * self.market.slope_per_kwh @ self.totals.squares) / 2

    @cached_property
    def value(self) -> float:
        rise = self.price - self.market.baseline_price
        return float(self.totals.cost.sum() + self.own_term - rise**2 @ self.supply / 2)

    @cached_property
    def response(self) -> Floats:
        """Minus the Jacobian of the load."""
        swaps = self.totals.swaps + self.totals.swaps.T
        response: Floats = np.diag(swaps.sum(axis=1) + self.totals.drops) - swaps
        return response

    @cached_property
    def step(self) -> Floats:
        return self.step_to(self.softness)

    @property
    def shortfall(self) -> float:
        """By Newton's model, how far the dual function is below its maximum."""
        return float(self.gradient @ self.step) / 2

    def step_to(self, softness: float) -> Floats:
        """The step that clears the market at `softness`, if no EV's tight constraints change."""
        ratio, moves = self.softness / softness, self.supply > 0
        excess_kwh = self.gradient + (ratio - 1) * self.totals.drift_kwh
        step = np.divide(excess_kwh, self.supply, out=np.zeros_like(self.price), where=moves)
        # Only slots in which some EV would respond are coupled, and they are often few.
        coupled = np.flatnonzero(moves & (self.response.diagonal() > 0))
        matrix = ratio * self.response[np.ix_(coupled, coupled)] + np.diag(self.supply[coupled])
        step[coupled] = np.linalg.solve(matrix, excess_kwh[coupled])
        return step

    def bend(self, direction: Floats) -> float:
        """Minus the dual function's second derivative along a direction."""
        return float(direction @ self.response @ direction + direction**2 @ self.supply)
