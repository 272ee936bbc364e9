"""Indifferent players: how they split for the operator, and the grid if they turn against it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np
import pyomo.environ as pyo

from ...core.arrays import Floats
from ...core.errors import NoEquilibriumError
from ...core.options import Options
from ...grid.limits import Limits
from ...grid.power_flow import PowerFlow
from ...grid.rows import LimitRows, install_rows
from ...solvers.gateway import solve_model
from ...solvers.values import values
from ..market import Market, Play
from ..scenario import TrilevelScenario
from ..stations.demand_curve import DemandCurve

_MOST_SPLIT_ROUNDS = 20
_MOST_PRICE_COMBINATIONS = 256
_TIED_WITHIN = 1e-7  # of the price scale: what a solver leaves of an exact tie


def most_even_split(market: Market, play: Play, rows: LimitRows, options: Options) -> Play:
    """Where several safe splits of the tied groups cost the same, the one with the least Σ x²."""
    is_best = market.best_stations(play.price, _TIED_WITHIN) > 0
    totals = play.units.sum(axis=1)
    if market.substitution < 1 or not ((is_best.sum(axis=1) > 1) & (totals > 0)).any():
        return play
    groups, stations = range(len(market.groups)), range(len(market.stations))
    model = pyo.ConcreteModel(name="split")
    model.units = pyo.Var(groups, stations, bounds=lambda _, i, j: (0, totals[i] * is_best[i, j]))
    model.total = pyo.Constraint(groups, rule=lambda m, i: sum(m.units[i, :]) == totals[i])
    load_mw = [market.mw_per_unit * sum(model.units[:, j]) for j in stations]
    if (play.incentive > 0).any():
        payout = sum(s * load for s, load in zip(play.incentive.tolist(), load_mw, strict=True))
        model.no_dearer = pyo.Constraint(expr=payout <= market.payout(play) * (1 + 1e-9))
    model.unevenness = pyo.Objective(expr=sum(x**2 for x in model.units.values()))
    for _ in range(_MOST_SPLIT_ROUNDS):
        install_rows(model, rows, load_mw)
        try:
            solve_model(model, options.for_checks())
        except NoEquilibriumError:  # the only safe split is the one in hand
            break
        split = replace(play, units=values(model.units, groups, stations))
        if rows.refine(market.load_mw(split)):
            return split
    return play


def worst_tie_readings(
    scenario: TrilevelScenario, play: Play, flow: PowerFlow, limits: Limits
) -> Floats:
    """Readings under the choices that strain the limits most. NaN if the power flow diverges.

    For each limit, every indifferent group goes where a MW harms that limit most.
    """
    market = Market.of(scenario)
    loads = [market.load_mw(play)]
    if not flow.run(loads[0]).converged[0]:
        return np.full(len(flow.names), np.nan)
    harm = limits.slopes(flow.slopes(loads[0]))
    for price in _equally_good_prices(scenario, market, play):
        units = market.demand(price)
        if market.substitution < 1:
            loads.append(market.mw_per_unit * units.sum(axis=0))
            continue
        is_best = market.best_stations(price, _TIED_WITHIN) > 0
        choices = np.unique(np.argmax(np.where(is_best, harm[:, None, :], -np.inf), axis=2), axis=0)
        group_mw = market.mw_per_unit * units.sum(axis=1)
        loads += [np.bincount(choice, group_mw, len(price)).astype(float) for choice in choices]
    readings = flow.run(np.unique(loads, axis=0)).readings
    # Ranked by all limits, worst first: a generator's fixed voltage may top every case alike.
    strain = -np.sort(-np.nan_to_num(limits.excess(readings), nan=np.inf), axis=1)
    worst: Floats = readings[
        max(range(len(strain)), key=lambda case: strain[case].round(9).tolist())
    ]
    return worst


def _equally_good_prices(
    scenario: TrilevelScenario, market: Market, play: Play
) -> Iterator[Floats]:
    if scenario.conduct != "independent":
        yield play.price
        return
    within = _TIED_WITHIN * market.profit_floor / market.mw_per_unit
    choices = [
        DemandCurve.alone(market, station).best_prices(unit_cost, within)
        for station, unit_cost in enumerate((market.energy_cost - play.incentive).tolist())
    ]
    for prices in islice(product(*choices), _MOST_PRICE_COMBINATIONS):
        yield np.array(prices)
