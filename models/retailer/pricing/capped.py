"""The retailer under the cap (12): which prices it may choose."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from ...core.options import Options
from ..market import Market
from ..model import retailer_model
from ..mpec import mpec_model
from ..need_rows import Limits, Needs, first_to_fill
from .least_withheld import least_withheld


@dataclass(frozen=True)
class CappedProblem:
    """The prices that leave the least shortfall. One customer's need stands for each stay."""

    market: Market
    limits: Limits

    @classmethod
    def of(cls, market: Market, options: Options) -> "CappedProblem":
        """An LP's optima are the points that hold every row and bound that has a multiplier.

        That describes them exactly, where a row on the total shortfall would let solvers trade
        their tolerance for profit.
        """
        needs = Needs.of(market, first_to_fill(market))
        lower, upper = np.zeros(market.horizon.slots), np.ones(market.horizon.slots)
        if market.flat_price_meets_needs:
            return cls(market, Limits(lower, upper, needs[needs.independent(options)], needs[:0]))

        least = least_withheld(market.demand.battery_kwh_per_price, needs, lower, upper, options)
        assert least is not None  # at the cap no player overfills
        is_exact, is_held = least.on_need > 0, least.on_price != 0
        mean_price = needs.matrix @ least.price
        # Targets give way by the LP's rounding, so that its own prices meet every row.
        target = np.where(is_exact, mean_price, np.minimum(needs.target, mean_price))
        needs = Needs(needs.customers, target)
        exact = needs[is_exact]
        lower, upper = np.where(is_held, least.price, [lower, upper])
        return cls(
            market, Limits(lower, upper, exact[exact.independent(options)], needs[~is_exact])
        )

    def qp(self) -> pyo.ConcreteModel:
        return retailer_model(self.market, self.limits)

    def mpec(self) -> pyo.ConcreteModel:
        return mpec_model(self.market, self.limits)

    @property
    def fixes_every_price(self) -> bool:
        return len(self.limits.exact) == np.count_nonzero(self.market.demand.full_kw)
