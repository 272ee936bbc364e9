"""What each driver pays under a policy, and what the operator collects."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ..fleet import Fleet
from ..market import KWH_PER_MWH, Market
from ..policies import Sales, Use, uncontrolled_schedule_kwh
from .setting import Setting


@dataclass(frozen=True)
class Bills:
    """For one EV of each row."""

    count: Floats
    total: Floats
    """Energy, fees and wear."""
    fees: Floats
    use: Use

    @classmethod
    def of(cls, market: Market, fleet: Fleet, schedule_kwh: Floats, price: Floats) -> "Bills":
        """At this `price` for energy, and with the market's fees and adder."""
        sales = Sales.of(fleet, schedule_kwh, market.fee)
        fees = np.einsum("vt,t->v", schedule_kwh, market.fee + 0 * price) + sales.fees
        if market.adder.any():
            fees += np.einsum("vt,vt->v", schedule_kwh, market.adder[fleet.bus])
        if market.peak_fee:
            fees += market.peak_fee * fleet.peaks_kwh(schedule_kwh, market.peak_free_kwh)
        total = np.einsum("vt,t->v", schedule_kwh, price) + fees + fleet.wear * sales.sold_kwh
        use = Use.of(fleet, schedule_kwh, sales.sold_kwh)
        return cls(fleet.count, total / KWH_PER_MWH, fees / KWH_PER_MWH, use)

    @classmethod
    def under(cls, setting: Setting, schedule_kwh: Floats) -> "Bills":
        """Of followers and the others together."""
        price = setting.market.price(setting.followers.load_kwh(schedule_kwh))
        plans = [(setting.followers, schedule_kwh)] if len(setting.followers) else []
        if len(setting.others):
            plans.append(
                (setting.others.without_discharging(), uncontrolled_schedule_kwh(setting.others))
            )
        parts = [cls.of(setting.market, fleet, kwh, price) for fleet, kwh in plans]
        count, total, fees = (
            np.concatenate([getattr(part, key) for part in parts])
            for key in ("count", "total", "fees")
        )
        load_kwh = np.sum([part.use.load_kwh for part in parts], axis=0)
        return cls(count, total, fees, replace(parts[0].use, load_kwh=load_kwh))

    def measures(self) -> dict[str, float]:
        low, high = np.quantile(self.total, [0.1, 0.9], weights=self.count, method="inverted_cdf")
        return {
            "mean_bill": float(np.average(self.total, weights=self.count)),
            "bill_p10": float(low),
            "bill_p90": float(high),
            "fee_revenue": float((self.count * self.fees).sum()),
        }
