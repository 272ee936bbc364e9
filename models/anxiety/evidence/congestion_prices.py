"""The least congestion prices that support a plan.

The dual of a full slot is often not unique, and at an overloaded station it has no upper bound.
The least one is unique, so every solver and algorithm reports the same.
"""

from dataclasses import replace

import numpy as np

from ..stage import Plan

_AT_BOUND = 1e-7


def with_least_prices(plan: Plan) -> Plan:
    """Lower every price until some EV would move into its slot, by shortest paths."""
    stage, charge_kwh, price = plan.stage, plan.charge_kwh, plan.congestion_price
    if not price.any():
        return plan
    marginal = stage.curvature * charge_kwh + stage.slope + price[stage.slot]
    margin_kwh = _AT_BOUND * np.minimum(stage.most_kwh, stage.demand_kwh[stage.owner])
    can_fall, can_rise = charge_kwh > margin_kwh, charge_kwh < stage.most_kwh - margin_kwh
    firsts = stage.starts[:-1]
    dearest_used = np.maximum.reduceat(np.where(can_fall, marginal, -np.inf), firsts)[stage.owner]
    # An EV's dearest kWh gets cheaper only as far as all the slots that it uses do.
    below_dearest = np.where(can_fall, dearest_used - marginal, np.inf)
    above_dearest = np.where(can_rise, np.maximum(marginal - dearest_used, 0), np.inf)
    drop = price
    while True:
        ev_drop = np.minimum.reduceat(drop[stage.slot] + below_dearest, firsts)
        allowed = drop.copy()
        np.minimum.at(allowed, stage.slot, ev_drop[stage.owner] + above_dearest)
        if (allowed == drop).all():
            return replace(plan, congestion_price=price - drop)
        drop = allowed
