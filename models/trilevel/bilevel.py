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
from .stations.deviations import best_joint_play, best_offers, cut_off_deviations, read_play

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
    play = _by_best_responses(scenario, market, np.array(prices), options)
    return play or _by_exact_search(scenario, market, options)


def _by_best_responses(
    scenario: TrilevelScenario, market: Market, prices: Floats, options: Options
) -> Play | None:
    """Stations answer each other in turn. That is quick where it settles."""
    for _ in range(_MOST_RESPONSE_ROUNDS):
        options.seconds_left()
        before = prices.copy()
        for station, cost in enumerate(market.energy_cost.tolist()):
            offer = DemandCurve.facing(market, station, prices).best_offer(cost)
            prices[station] = max(offer.price, cost)
        if np.abs(prices - before).max() <= 1e-13 * market.price_scale:
            break
    play = market.play_at(prices)
    allowed = scenario.tolerance / 2 * np.maximum(np.abs(market.profits(play)), market.profit_floor)
    fits = (play.sales <= market.capacity * (1 + 1e-9)).all()
    return play if fits and (best_offers(market, play)[1] <= allowed).all() else None


def _by_exact_search(scenario: TrilevelScenario, market: Market, options: Options) -> Play:
    """The operator's model without incentives or grid: infeasible if there is no equilibrium."""
    idle = scenario.model_copy(update={"operator": Operator(incentive_max=0.0)})
    model = operator_model(idle, "mpec")
    for _ in range(_MOST_CUT_ROUNDS):
        try:
            solve_model(model, options.for_checks())
        except NoEquilibriumError as error:
            if error.status == "time_limit":
                raise
            break
        play = read_play(model, market)
        if not cut_off_deviations(model, idle, play, options):
            return play
    raise _no_equilibrium(scenario, market, options)


def _no_equilibrium(
    scenario: TrilevelScenario, market: Market, options: Options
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
        metrics={"smallest_gain": float(nearest.fun)},
    )
