"""The game without the operator: stations price, and groups buy."""

import numpy as np
from scipy.optimize import differential_evolution

from ..core.arrays import Floats
from ..core.errors import NoEquilibriumError
from ..core.options import Options
from ..solvers.gateway import solve_model
from .market import Market, Play
from .model import operator_model
from .scenario import Operator, TrilevelScenario
from .stations.demand_curve import DemandCurve
from .stations.deviations import (
    best_joint_play,
    best_offers,
    cut_off_deviations,
    deviating_offers,
    read_play,
)

_MOST_RESPONSE_ROUNDS = 300
_MOST_CUT_ROUNDS = 15


def bilevel_play(scenario: TrilevelScenario, options: Options) -> Play:
    market = Market.of(scenario)
    if scenario.conduct == "cooperative":
        return best_joint_play(market, np.zeros(len(market.stations)), options)
    prices = [
        DemandCurve.alone(market, station).best_offer(cost).price
        for station, cost in enumerate(market.energy_cost.tolist())
    ]
    if scenario.conduct == "independent":
        return market.play_at(np.array(prices))
    play = by_best_responses(market, np.zeros(len(prices)), np.array(prices), options)
    if is_price_equilibrium(scenario, market, play):
        return play
    return _by_exact_search(scenario, market, options)


def by_best_responses(market: Market, incentive: Floats, prices: Floats, options: Options) -> Play:
    """Competitive stations answer each other in turn. That is quick where it settles."""
    prices = prices.copy()
    for _ in range(_MOST_RESPONSE_ROUNDS):
        options.seconds_left()
        before = prices.copy()
        for station, cost in enumerate((market.energy_cost - incentive).tolist()):
            offer = DemandCurve.facing(market, station, prices).best_offer(cost)
            prices[station] = max(offer.price, cost)
        if np.abs(prices - before).max() <= 1e-13 * market.price_scale:
            break
    return market.play_at(prices, incentive)


def is_price_equilibrium(scenario: TrilevelScenario, market: Market, play: Play) -> bool:
    fits = bool((play.sales <= market.capacity * (1 + 1e-9)).all())
    return fits and not deviating_offers(scenario, market, play)


def _by_exact_search(scenario: TrilevelScenario, market: Market, options: Options) -> Play:
    """The operator's model without incentives or grid: infeasible if there is no equilibrium."""
    idle = scenario.model_copy(update={"operator": Operator(incentive_max=0.0)})
    model, status = operator_model(idle, "mpec"), "not_converged"
    for _ in range(_MOST_CUT_ROUNDS):
        try:
            solve_model(model, options.for_checks())
        except NoEquilibriumError as error:
            if error.status == "time_limit":
                raise
            status = "no_equilibrium" if error.status == "infeasible" else status
            break
        play = read_play(model, market)
        if not cut_off_deviations(model, idle, play, options):
            return play
    raise _no_equilibrium(scenario, market, options, status)


def _no_equilibrium(
    scenario: TrilevelScenario, market: Market, options: Options, status: str
) -> NoEquilibriumError:
    def largest_gain(prices: Floats) -> float:
        options.seconds_left()
        play = market.play_at(prices)
        overloaded = (play.sales > market.capacity * (1 + 1e-9)).any()
        return np.inf if overloaded else float(best_offers(market, play)[1].max())

    ranges = [(0, choke) for choke in market.choke_price]
    nearest = differential_evolution(
        largest_gain, ranges, maxiter=60, popsize=10, tol=1e-3, polish=False, seed=scenario.seed
    )
    prices = ", ".join(f"{price:.3g}" for price in nearest.x)
    remedy = "below 1" if market.substitution == 1 else "further below 1"
    return NoEquilibriumError(
        f"No equilibrium in prices was found for competitive stations: at best (prices {prices}) "
        f"a station still gains {nearest.fun:.4g} by deviating, so try a substitution {remedy}.",
        status,
        metrics={"smallest_gain": float(nearest.fun)},
    )
