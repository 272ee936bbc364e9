"""What the EVs would do if they did not play the game."""

import numpy as np

from ..core.arrays import Floats
from ..core.once import once_a_run
from ..core.options import Options
from .compiled import kernel
from .fast import price_search
from .fast.passes import Tariff
from .fast.response import respond
from .fleet import Envelope, Fleet
from .market import Market
from .scenario import AggregativeScenario


def uncontrolled_bus_load_kwh(fleet: Fleet) -> Floats:
    """Buses × slots, if each EV buys back what it has driven as soon as it can, at full power.

    It charges ahead of a trip only as far as constraints (2) and (3) force it to.
    """

    def on_part(rows: slice, envelope: Envelope) -> Floats:
        plans, (least, most) = np.empty_like(envelope.max_kwh), np.empty((2, fleet.slots))
        _charge_on_arrival(envelope, fleet.efficiency[rows], least, most, plans)
        return fleet.bus_load_kwh(plans, rows)

    return sum(fleet.map(on_part), np.zeros((len(fleet.buses), fleet.slots)))


@once_a_run
def unmanaged_schedule_kwh(
    _: AggregativeScenario, market: Market, fleet: Fleet, options: Options
) -> Floats:
    """The scenario's equilibrium without surcharges."""
    return price_search.equilibrium(market.without_adder(), fleet, options)[0]


def price_taking_load_kwh(market: Market, fleet: Fleet) -> Floats:
    """Each EV solves (1) at the baseline price, as if nobody moved it. Ties are shared evenly."""
    tariff = Tariff.of(market.baseline_price + market.adder, np.zeros(fleet.slots))
    return respond(tariff, fleet).load_kwh


@kernel
def _charge_on_arrival(
    envelope: Envelope, efficiency: Floats, least: Floats, most: Floats, plans: Floats
) -> None:
    max_kwh, slots = envelope.max_kwh, len(least)
    for ev in range(len(plans)):
        # Backwards: the range of the running sum from which the rest of the day can be done.
        low, high = -np.inf, np.inf
        for t in range(slots - 1, -1, -1):
            least[t] = max(low, envelope.least_kwh[ev, t])
            most[t] = min(high, envelope.most_kwh[ev, t])
            low, high = least[t] - max_kwh[ev, t], most[t]
        bought, owed, bought_per_kwh = 0.0, 0.0, 1 / efficiency[ev]
        for t in range(slots):
            owed += envelope.driving_kwh[ev, t] * bought_per_kwh
            wanted = min(max(owed, least[t]), most[t]) - bought
            plans[ev, t] = min(max(wanted, 0.0), max_kwh[ev, t])
            bought += plans[ev, t]
