"""Other incentives, tried on the followers and the grid: no safe one may beat a proven bound."""

import numpy as np

from ...core.arrays import Floats
from ...grid.limits import Limits
from ...grid.power_flow import PowerFlow
from ..market import Market
from ..scenario import TrilevelScenario
from .best_payoffs import Customers, sales_at

_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999)
_DRAWS = 24


def cheapest_trial(
    scenario: TrilevelScenario, incentive: Floats, flow: PowerFlow, in_steps: bool
) -> float:
    """The operator's least cost among safe trials with independent stations, or infinity."""
    market, operator = Market.of(scenario), scenario.operator
    rates = _rates(np.abs(incentive), market.price_scale, scenario.seed)
    rates = np.minimum(rates, np.inf if operator.incentive_max is None else operator.incentive_max)
    if in_steps:
        rates = np.floor(rates / operator.step) * operator.step
    is_paid = operator.instrument == "incentive"
    unit_costs = market.energy_cost + (-rates if is_paid else rates)
    prices = [
        Customers.without_rivals(market, j).best(unit_costs[:, j], capacity)[0]
        for j, capacity in enumerate(market.capacity.tolist())
    ]
    load_mw = market.mw_per_unit * np.array([sales_at(market, p) for p in np.transpose(prices)])
    is_safe = (Limits(scenario.grid, flow).excess(flow.run(load_mw).readings) <= 0).all(axis=1)
    return float((rates * load_mw if is_paid else rates).sum(axis=1)[is_safe].min(initial=np.inf))


def _rates(own: Floats, price_scale: float, seed: int) -> Floats:
    """Shares of the answer, the answer shaken, and a few stations at rates of any size."""
    generator, shape = np.random.default_rng(seed), (_DRAWS, len(own))
    is_drawn = generator.random(shape) < min(0.5, 2 / len(own))
    shaken = own * np.where(is_drawn, generator.uniform(0, 1.2, shape), 1)
    fresh = is_drawn * price_scale * 10 ** generator.uniform(-3, 1, shape)
    return np.vstack([np.outer(_SHARES, own), shaken, fresh])
