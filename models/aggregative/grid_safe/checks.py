"""What the certificate adds for a grid-safe equilibrium. The market's adder is the surcharge."""

import numpy as np
from scipy.optimize import nnls

from ...core.arrays import Floats
from ...core.certificate import Check, violation_check
from ...core.options import Options
from ..fast import price_search
from ..fleet import Fleet
from ..market import Market
from ..scenario import AggregativeScenario
from .feeder import Feeder

# The model's rows are tangents taken near the answer, whose slopes are a little off those at it.
# With this factor, the tolerance 1e-6 on a square allows 1% of a surcharge.
_TANGENT_ALLOWANCE = 10


def grid_checks(
    scenario: AggregativeScenario,
    market: Market,
    fleet: Fleet,
    schedule_kwh: Floats,
    options: Options,
) -> list[Check]:
    feeder = Feeder(scenario, market, fleet)
    load_mw = feeder.load_mw(schedule_kwh)
    readings = feeder.flow.confirm(load_mw, feeder.profile).readings
    checks = [feeder.limits.check(readings), _least_surcharges_check(feeder, load_mw, readings)]
    if market.price_slope.all():  # otherwise the plain game has many equilibria
        checks.append(_same_schedule_check(market, fleet, schedule_kwh, options))
    return checks


def _least_surcharges_check(feeder: Feeder, load_mw: Floats, readings: Floats) -> Check:
    """Duals charge each bus by what its load does to the limits that bind, and for nothing else."""
    surcharge, limits = feeder.market.adder.T, feeder.limits
    unexplained = np.abs(surcharge).max(axis=1)
    scale = np.maximum(feeder.price_size, _TANGENT_ALLOWANCE * unexplained)
    binds = limits.excess(readings) > -10 * feeder.margin
    for slot in np.flatnonzero(binds.any(axis=1) & (unexplained > 0)):
        slopes = limits.slopes(feeder.flow.slopes(load_mw[slot], feeder.profile[slot]))[binds[slot]]
        duals, _ = nnls(slopes.T, surcharge[slot])
        unexplained[slot] = np.abs(surcharge[slot] - duals @ slopes).max()
    return violation_check(
        "surcharges are only for limits that bind",
        [f"the slot at {time}" for time in feeder.scenario.horizon.table()["time"]],
        excess=unexplained**2,
        scale=scale**2,
    )


def _same_schedule_check(
    market: Market, fleet: Fleet, schedule_kwh: Floats, options: Options
) -> Check:
    """Squared, as a payoff is: the tolerance 1e-6 allows a thousandth of the battery."""
    plain_kwh, _ = price_search.equilibrium(market, fleet, options)
    return violation_check(
        "the plain game under the surcharges agrees",
        fleet.names,
        excess=np.abs(plain_kwh - schedule_kwh).max(axis=1) ** 2,
        scale=fleet.capacity_kwh**2,
    )
