"""The stations' best responses to a trial play, and the cuts that they yield."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.options import Options
from ...solvers.gateway import solve_model
from ...solvers.values import values
from ..followers import pricing_model
from ..market import Market, Play
from ..scenario import TrilevelScenario
from .conduct import add_joint_deviation_cut, add_own_deviation_cut
from .demand_curve import DemandCurve, Offer


def read_play(model: pyo.ConcreteModel, market: Market, incentive: Floats | None = None) -> Play:
    """The model's values, without the solver's rounding of zeros."""
    if incentive is None:
        incentive = values(model.incentive, market.stations)
        incentive[np.abs(incentive) <= 1e-10 * market.choke_price] = 0
    units = values(model.units, market.groups, market.stations)
    play = Play(incentive, values(model.price, market.stations), units)
    return replace(play, units=units * market.buys(play))


def best_joint_play(market: Market, incentive: Floats, options: Options) -> Play:
    model = pricing_model(market, incentive, {})
    solve_model(model, options.for_checks())
    return read_play(model, market, incentive)


def best_offers(market: Market, play: Play) -> tuple[list[Offer], Floats]:
    """Each station's best answer to its rivals' prices, and the money that it gains by it."""
    unit_costs = (market.energy_cost - play.incentive).tolist()
    offers = [
        DemandCurve.facing(market, station, play.price).best_offer(unit_cost)
        for station, unit_cost in enumerate(unit_costs)
    ]
    best = [offer.profit(unit_cost) for offer, unit_cost in zip(offers, unit_costs, strict=True)]
    return offers, market.mw_per_unit * np.array(best) - market.profits(play)


def deviating_offers(scenario: TrilevelScenario, market: Market, play: Play) -> dict[str, Offer]:
    """The best offers of the competitive stations that gain by leaving `play`."""
    offers, gains = best_offers(market, play)
    size = np.maximum(np.abs(market.profits(play)), market.profit_floors(play, has_rivals=True))
    gainers = np.flatnonzero(gains > scenario.tolerance / 2 * size)
    return {market.stations[j]: offers[j] for j in gainers}


def cut_off_deviations(
    model: pyo.ConcreteModel, scenario: TrilevelScenario, play: Play, options: Options
) -> bool:
    """Add a cut for each coalition that gains by leaving `play`. True if any does."""
    market = Market.of(scenario)
    if scenario.conduct == "cooperative":
        better, profit = (
            best_joint_play(market, play.incentive, options),
            market.profits(play).sum(),
        )
        size = max(abs(profit), market.profit_floors(play, has_rivals=False).sum())
        if market.profits(better).sum() - profit > scenario.tolerance / 2 * size:
            add_joint_deviation_cut(model, market, better)
            return True
    if scenario.conduct == "competitive":
        offers = deviating_offers(scenario, market, play)
        for station, offer in offers.items():
            add_own_deviation_cut(model, market, station, offer.sales)
        return bool(offers)
    return False
