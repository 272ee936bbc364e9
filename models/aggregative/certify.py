"""Every EV's own problem (17), solved again at the prices that the schedule itself gives."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.certificate import Certificate, Check, gain_check, violation_check
from ..core.decisions import read_schedule
from ..core.options import Options
from ..core.progress import progress
from ..core.result import Tables
from ..solvers.gateway import solve_model
from ..solvers.values import values
from .compiled import kernel
from .fast.passes import Tariff
from .fast.water_filling import Work, deviate_all
from .fleet import Envelope, Fleet
from .market import Market
from .model import best_response_model
from .population.fleets import fleet_of
from .scenario import AggregativeScenario

SAMPLE_SIZE = 10
_LEAST_BILL = 0.1  # a smaller bill counts as that for this share of an EV's energy at a mean price
_CONSTRAINTS = (
    "state of charge within limits (2)",
    "enough charge at the end (2), (3)",
    "power within limits (4), (5)",
)


def certify(scenario: AggregativeScenario, tables: Tables, options: Options) -> Certificate:
    fleet = fleet_of(scenario)
    schedule_kwh = read_schedule(tables, fleet.names, fleet.slots)
    market = Market.of(scenario, fleet)
    if scenario.is_managed:
        surcharge = read_schedule(tables, list(fleet.buses), fleet.slots, "surcharges")
        market = replace(market, adder=np.ascontiguousarray(surcharge))
    return certify_schedule(scenario, market, fleet, schedule_kwh, options)


def certify_schedule(
    scenario: AggregativeScenario,
    market: Market,
    fleet: Fleet,
    schedule_kwh: Floats,
    options: Options,
) -> Certificate:
    """The certificate in `market`, whose adder the EVs pay too."""
    load_kwh = fleet.load_kwh(schedule_kwh)
    price = market.price(load_kwh) + market.adder
    gains, bills, energy_kwh, *excesses = _audit(market, fleet, schedule_kwh, price, options)

    # Not the battery alone, which may be set huge so as never to bind.
    size_kwh = np.minimum(np.maximum(energy_kwh, energy_kwh.mean() or np.inf), fleet.capacity_kwh)
    # Where the fleet drives all prices to zero, the baseline still gives them a size.
    price_size = max(np.abs(price).mean(), np.abs(market.baseline_price).mean()) or 1.0
    scale = np.maximum(np.abs(bills), _LEAST_BILL * price_size * size_kwh)
    worst = int(np.argmax(gains / scale))
    checks = [
        gain_check(
            "best response (17), every distinct EV",
            fleet.names,
            gains=gains,
            payoffs=scale,
            floor=0,
        ),
        _check_by_solver(
            market, fleet, schedule_kwh, load_kwh, scale, worst, scenario.seed, options
        ),
        *(
            violation_check(description, fleet.names, excess=excess, scale=size_kwh)
            for description, excess in zip(_CONSTRAINTS, excesses, strict=True)
        ),
    ]
    if scenario.is_managed:
        from .grid_safe.checks import grid_checks  # pandapower takes seconds to import

        checks += grid_checks(scenario, market, fleet, schedule_kwh, options)
    return Certificate(tuple(checks), scenario.tolerance)


def _audit(
    market: Market, fleet: Fleet, schedule_kwh: Floats, price: Floats, options: Options
) -> Floats:
    """Rows: each EV's gain, bill, kWh bought or needed, and excess over each of `_CONSTRAINTS`."""
    slope = market.slope_per_kwh
    tariff, findings = Tariff.of(price, 2 * slope), np.empty((len(fleet), 6))

    def on_part(rows: slice, envelope: Envelope) -> int:
        plans, bus = np.require(schedule_kwh[rows], float, ["C", "W"]), fleet.bus[rows]
        best = np.empty_like(plans)
        deviate_all(Work.under(tariff), tariff, slope, envelope, bus, plans, best)
        _compare(price[bus], slope, envelope, plans, best, findings[rows])
        return len(plans)

    with progress("Certifying EVs", len(fleet)) as advance:
        for done in fleet.map(on_part):
            options.seconds_left()
            advance(done)
    return findings.T


@kernel
def _compare(
    price: Floats, slope: Floats, envelope: Envelope, plans: Floats, best: Floats, findings: Floats
) -> None:
    for ev in range(len(plans)):
        gain = bill = bought = soc_excess = power_excess = shortfall = 0.0
        for t in range(len(slope)):
            x, y = plans[ev, t], best[ev, t]
            # λx − (λ − βx + βy)y, factored so that two large bills are never subtracted.
            gain += (x - y) * (price[ev, t] + slope[t] * y)
            bill += price[ev, t] * x
            bought += x
            soc_excess = max(soc_excess, shortfall, bought - envelope.most_kwh[ev, t])
            shortfall = envelope.least_kwh[ev, t] - bought
            power_excess = max(power_excess, -x, x - envelope.max_kwh[ev, t])
        findings[ev, 0], findings[ev, 1] = gain, bill
        findings[ev, 2] = max(bought, bought + shortfall)
        findings[ev, 3], findings[ev, 4], findings[ev, 5] = soc_excess, shortfall, power_excess


def _check_by_solver(
    market: Market,
    fleet: Fleet,
    schedule_kwh: Floats,
    load_kwh: Floats,
    scale: Floats,
    worst: int,
    seed: int,
    options: Options,
) -> Check:
    """A second opinion that shares no algorithm with the first: the Pyomo model, by a solver."""
    size = min(SAMPLE_SIZE, len(fleet))
    rows = np.union1d(np.random.default_rng(seed).choice(len(fleet), size, replace=False), [worst])
    price, gains = market.price(load_kwh) + market.adder, []
    for row in rows.tolist():
        plan = schedule_kwh[row]
        model = best_response_model(market, fleet, row, load_kwh - plan)
        solve_model(model, options.for_checks())
        (best,) = values(model.charge_kwh, model.vehicles, model.slots)
        gains.append((plan - best) @ (price[fleet.bus[row]] + market.slope_per_kwh * best))
    description = "best response (17) in Pyomo, sample and worst"
    return gain_check(description, fleet.names[rows], gains=gains, payoffs=scale[rows], floor=0)
