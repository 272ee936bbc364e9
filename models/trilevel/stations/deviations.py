"""The stations' best responses to a trial play, and the cuts that they yield."""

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
    return Play(
        values(model.incentive, market.stations) if incentive is None else incentive,
        values(model.price, market.stations),
        values(model.units, market.groups, market.stations),
    )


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


def cut_off_deviations(
    model: pyo.ConcreteModel, scenario: TrilevelScenario, play: Play, options: Options
) -> bool:
    """Add a cut for each coalition that gains by leaving `play`. True if any does."""
    market = Market.of(scenario)
    profits, allowed = market.profits(play), scenario.tolerance / 2
    if scenario.conduct == "cooperative":
        better = best_joint_play(market, play.incentive, options)
        gain = market.profits(better).sum() - profits.sum()
        if gain > allowed * max(abs(profits.sum()), market.profit_floor):
            add_joint_deviation_cut(model, market, better)
            return True
    if scenario.conduct == "competitive":
        offers, gains = best_offers(market, play)
        gainers = np.flatnonzero(gains > allowed * np.maximum(np.abs(profits), market.profit_floor))
        for j in gainers:
            add_own_deviation_cut(model, market, market.stations[j], offers[j].sales)
        return bool(len(gainers))
    return False
