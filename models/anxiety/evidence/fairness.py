"""Whether a plan's shortfall is the least and fairly shared, told without the shares themselves."""

import numpy as np

from ...core.arrays import Floats
from ..stage import Plan


def unfair_share(plan: Plan, negligible: float) -> Floats:
    """For each EV, how much of its demand it could claim from spare power or a better-served EV.

    A plan is max-min fair just if no chain of moves, each by one EV from one slot to another,
    brings a short EV energy from either. Amounts below the share `negligible` of an EV's demand or
    a slot's capacity are taken for none.
    """
    stage, charge_kwh = plan.stage, plan.charge_kwh
    lack_kwh = stage.demand_kwh - stage.received_kwh - stage.per_ev(charge_kwh)
    lack = lack_kwh / np.where(stage.demand_kwh > 0, stage.demand_kwh, np.inf)
    if lack.max() <= negligible:
        return np.zeros(len(lack))
    least_kwh = negligible * stage.demand_kwh[stage.owner]
    can_fall, can_rise = charge_kwh > least_kwh, charge_kwh < stage.most_kwh - least_kwh
    spare_kwh = stage.capacity_kwh - stage.per_slot(charge_kwh)
    # The least that anyone lacks who could give way in each slot. Spare power lacks nothing.
    in_slot = np.where(spare_kwh > negligible * stage.capacity_kwh, 0, np.inf)
    within_reach = lack
    while True:
        np.minimum.at(in_slot, stage.slot[can_fall], within_reach[stage.owner[can_fall]])
        offers = np.where(can_rise, in_slot[stage.slot], np.inf)
        reached = np.minimum(within_reach, np.minimum.reduceat(offers, stage.starts[:-1]))
        if (reached == within_reach).all():
            return np.asarray(lack - reached) / 2  # the two would meet half-way
        within_reach = reached
