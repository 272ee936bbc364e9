"""The tri-level certificate: each group's QP, each station's MPEC, and the AC power flow."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.certificate import Certificate, Check, gain_check, violation_check
from ..core.decisions import read_numbers
from ..core.errors import NoEquilibriumError
from ..core.options import Options
from ..core.result import Tables
from ..grid.limits import Limits
from ..grid.power_flow import PowerFlow
from ..solvers.gateway import relative_gap, solve_model
from .followers import group_model, pricing_model
from .leader.optimum import Leader, Optimum, operator_cost, station_flow
from .market import Market, Play
from .scenario import TrilevelScenario


def certify(scenario: TrilevelScenario, tables: Tables, options: Options) -> Certificate:
    """Certify decisions of unknown origin, for which the operator's problem is solved too."""
    play = read_decisions(Market.of(scenario), tables)
    certificate = certify_followers(scenario, play, station_flow(scenario), options)
    try:
        leader = Leader(scenario, replace(options.for_checks(), formulation=options.formulation))
        optimum = leader.optimise()
    except NoEquilibriumError as error:
        if error.status == "time_limit" or certificate.certified:
            raise
        return certificate
    market, cost = leader.market, operator_cost(scenario, play)
    is_incentive = scenario.operator.instrument == "incentive"
    check = gain_check(
        "the operator cannot hold the limits for less",
        ["operator"],
        gains=cost * (1 - scenario.operator.gap) - operator_cost(scenario, optimum.play),
        payoffs=cost,
        # A solver's tolerance on a voltage row is worth this much money.
        floor=1e3 * market.profit_floor if is_incentive else market.price_scale,
    )
    certificate = replace(certificate, checks=(*certificate.checks, check))
    return with_label(certificate, optimum, cost) if certificate.certified else certificate


def with_label(certificate: Certificate, optimum: Optimum, cost: float) -> Certificate:
    if cost == 0:
        return replace(certificate, optimum="global", gap=0.0)
    if not optimum.is_global or optimum.solution.bound is None:
        return replace(certificate, optimum="local")
    return replace(certificate, optimum="global", gap=relative_gap(cost, optimum.solution.bound))


def read_decisions(market: Market, tables: Tables) -> Play:
    stations = read_numbers(tables, "stations", ["incentive", "price"], names=market.stations)
    columns = [f"{station}_mw" for station in market.stations]
    load_mw = read_numbers(tables, "purchases", columns, names=market.groups)
    return Play(stations[:, 0], stations[:, 1], load_mw / market.mw_per_unit)


def certify_followers(
    scenario: TrilevelScenario, play: Play, flow: PowerFlow, options: Options
) -> Certificate:
    market, options = Market.of(scenario), options.for_checks()
    checks = (
        _groups_check(market, play, options),
        _stations_check(scenario, market, play, options),
        _bounds_check(scenario, market, play),
        Limits(scenario.grid, flow).check(flow.confirm(market.load_mw(play)).readings),
    )
    return Certificate(checks, scenario.tolerance)


def _groups_check(market: Market, play: Play, options: Options) -> Check:
    payoffs = market.group_payoffs(play)
    best = [
        solve_model(group_model(market, group, play.price), options).objective
        for group in range(len(market.groups))
    ]
    return gain_check(
        "no group gains by buying otherwise",
        market.groups,
        gains=best - payoffs,
        payoffs=payoffs,
        floor=market.group_payoff_floor,
    )


def _stations_check(
    scenario: TrilevelScenario, market: Market, play: Play, options: Options
) -> Check:
    names, stations = market.stations, range(len(market.stations))
    profits = market.profits(_as_stations_expect(scenario, market, play))
    if scenario.conduct == "independent":
        models = [pricing_model(market.alone(j), play.incentive[[j]], {}) for j in stations]
    elif scenario.conduct == "competitive":
        rivals = [{k: float(play.price[k]) for k in stations if k != j} for j in stations]
        models = [pricing_model(market, play.incentive, prices) for prices in rivals]
    else:
        names, profits = ["the stations together"], profits.sum(keepdims=True)
        models = [pricing_model(market, play.incentive, {})]
    best = [solve_model(model, options).objective for model in models]
    return gain_check(
        f"no {scenario.conduct} station gains by another price",
        names,
        gains=best - profits,
        payoffs=profits,
        floor=market.profit_floor,
    )


def _as_stations_expect(scenario: TrilevelScenario, market: Market, play: Play) -> Play:
    """Independent stations each expect all the demand that there would be without rivals."""
    if scenario.conduct != "independent":
        return play
    alone = [market.alone(j).demand(play.price[[j]]) for j in range(len(market.stations))]
    return replace(play, units=np.hstack(alone))


def _bounds_check(scenario: TrilevelScenario, market: Market, play: Play) -> Check:
    operator = scenario.operator
    paid: Floats = play.incentive if operator.instrument == "incentive" else -play.incentive
    most_paid = np.inf if operator.incentive_max is None else operator.incentive_max
    sales = np.maximum(play.sales, _as_stations_expect(scenario, market, play).sales)
    of_stations = np.max(
        [
            np.max([-play.price, -paid, paid - most_paid], axis=0) / market.price_scale,
            sales / market.capacity - 1,
        ],
        axis=0,
    )
    of_groups = -play.units.min(axis=1) / market.satiety_units
    return violation_check(
        "capacities and signs hold",
        [*market.stations, *market.groups],
        excess=np.concatenate([of_stations, of_groups]),
        scale=1,
    )
