"""What the certificate adds for a grid-safe equilibrium. The market's adder is the surcharge."""

import numpy as np

from ..core.arrays import Floats
from ..core.certificate import Check, violation_check
from ..core.options import Options
from . import fast
from .fleet import Fleet
from .grid_safe import Feeder
from .market import Market
from .scenario import AggregativeScenario


def grid_checks(
    scenario: AggregativeScenario,
    market: Market,
    fleet: Fleet,
    schedule_kwh: Floats,
    options: Options,
) -> list[Check]:
    feeder = Feeder(scenario, market, fleet)
    readings = feeder.flow.confirm(feeder.load_mw(schedule_kwh), feeder.profile).readings
    slack = -feeder.limits.excess(readings).max(axis=1) - 2 * feeder.margin
    checks = [
        feeder.limits.check(readings),
        violation_check(
            "surcharges only where a limit binds",
            [f"the slot at {time}" for time in scenario.horizon.table()["time"]],
            excess=np.minimum(np.abs(market.adder).max(axis=0) / feeder.price_size, slack),
            scale=1,
        ),
    ]
    if market.price_slope.all():  # otherwise the plain game has many equilibria
        checks.append(_same_schedule_check(market, fleet, schedule_kwh, options))
    return checks


def _same_schedule_check(
    market: Market, fleet: Fleet, schedule_kwh: Floats, options: Options
) -> Check:
    """Squared, as a payoff is: the tolerance 1e-6 allows a thousandth of the battery."""
    plain_kwh, _ = fast.equilibrium(market, fleet, options)
    return violation_check(
        "the plain game under the surcharges agrees",
        fleet.names,
        excess=np.abs(plain_kwh - schedule_kwh).max(axis=1) ** 2,
        scale=fleet.capacity_kwh**2,
    )
