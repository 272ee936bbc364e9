"""The checks of groups, stations and the grid."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.certificate import Check, gain_check, violation_check
from ...core.options import Options
from ...grid.limits import Limits
from ...grid.power_flow import PowerFlow
from ...solvers.gateway import solve_model
from ..followers import pricing_model
from ..market import Market, Play
from ..scenario import TrilevelScenario
from .best_payoffs import Customers, best_group_payoffs


def follower_checks(
    scenario: TrilevelScenario, play: Play, flow: PowerFlow, options: Options
) -> tuple[Check, ...]:
    market = Market.of(scenario)
    return (
        _groups_check(market, play),
        _stations_check(scenario, market, play, options.for_checks()),
        _bounds_check(scenario, market, play),
        *([_margin_check(scenario, market, play)] if scenario.forbids_ties else []),
        Limits(scenario.grid, flow).check(flow.confirm(market.load_mw(play)).readings),
    )


def _groups_check(market: Market, play: Play) -> Check:
    payoffs = market.group_payoffs(play)
    return gain_check(
        "no group gains by buying otherwise",
        market.groups,
        gains=best_group_payoffs(market, play.price) - payoffs,
        payoffs=payoffs,
        floor=market.group_payoff_floor,
    )


def _stations_check(
    scenario: TrilevelScenario, market: Market, play: Play, options: Options
) -> Check:
    names, expected = market.stations, _as_stations_expect(scenario, market, play)
    profits = market.profits(expected)
    floor = market.profit_floors(expected, has_rivals=scenario.conduct == "competitive")
    if scenario.conduct == "cooperative":
        names, profits, floor = ["the stations together"], profits.sum(keepdims=True), floor.sum()
        best = [solve_model(pricing_model(market, play.incentive, {}), options).objective]
    else:
        customers = [Customers.without_rivals(market, j) for j in range(len(names))]
        if scenario.conduct == "competitive":
            customers = Customers.against(market, play.price)
        unit_costs = market.energy_cost - play.incentive
        best = [
            market.mw_per_unit * own.best(unit_costs[[j]], market.capacity[j])[1][0]
            for j, own in enumerate(customers)
        ]
    return gain_check(
        f"no {scenario.conduct} station gains by another price",
        names,
        gains=best - profits,
        payoffs=profits,
        floor=floor,
    )


def _as_stations_expect(scenario: TrilevelScenario, market: Market, play: Play) -> Play:
    """Independent stations each expect all the demand that there would be without rivals."""
    if scenario.conduct != "independent":
        return play
    alone = np.maximum(market.worth - play.price, 0) / (2 * market.satiation[:, None])
    return replace(play, units=alone)


def _bounds_check(scenario: TrilevelScenario, market: Market, play: Play) -> Check:
    operator = scenario.operator
    paid: Floats = play.incentive if operator.instrument == "incentive" else -play.incentive
    most_paid = np.inf if operator.incentive_max is None else operator.incentive_max
    sales = np.maximum(play.sales, _as_stations_expect(scenario, market, play).sales)
    own_scale = np.where(market.choke_price > 0, market.choke_price, market.price_scale)
    of_stations = np.maximum(
        np.max([-play.price, -paid, paid - most_paid], axis=0) / own_scale,
        sales / market.capacity - 1,
    )
    of_groups = -play.units.min(axis=1) / market.satiety_units
    return violation_check(
        "capacities and signs hold",
        [*market.stations, *market.groups],
        excess=np.concatenate([of_stations, of_groups]),
        scale=1,
    )


def _margin_check(scenario: TrilevelScenario, market: Market, play: Play) -> Check:
    return violation_check(
        "groups prefer their station by tie_margin",
        market.groups,
        excess=market.missed_margins(play, scenario.operator.tie_margin),
        scale=market.group_price_scale,
    )
