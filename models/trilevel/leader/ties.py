"""Indifferent players: how they split for the operator, and the grid if they turn against it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from operator import mul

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
from ..market import TIED_WITHIN, Market, Play
from ..scenario import TrilevelScenario
from ..stations.demand_curve import DemandCurve

_MOST_SPLIT_ROUNDS = 20
_MOST_PRICE_COMBINATIONS = 256


def most_even_split(market: Market, play: Play, rows: LimitRows, options: Options) -> Play:
    """Where several safe splits of the tied groups cost the same, the one with the least Σ x²."""
    is_best = market.best_stations(play.price, TIED_WITHIN) > 0
    totals = play.units.sum(axis=1)
    is_tied = (is_best.sum(axis=1) > 1) & (totals > 0)
    if market.substitution < 1 or not is_tied.any():
        return play
    groups, stations = np.flatnonzero(is_tied).tolist(), range(len(market.stations))
    model = pyo.ConcreteModel(name="split")
    pairs = [(i, j) for i in groups for j in stations if is_best[i, j]]
    model.share = pyo.Var(pairs, bounds=(0, 1))
    model.total = pyo.Constraint(groups, rule=lambda m, i: sum(m.share[i, :]) == 1)
    group_mw = (market.mw_per_unit * totals).tolist()
    tied_mw = [
        sum(group_mw[i] * model.share[i, j] for i in groups if is_best[i, j]) for j in stations
    ]
    held_mw = (market.mw_per_unit * play.units[~is_tied].sum(axis=0)).tolist()
    nothing = 0 * model.share[pairs[0]]  # keeps every load an expression
    load_mw = [nothing + tied + held for tied, held in zip(tied_mw, held_mw, strict=True)]
    if (payout := market.payout(play)) > 0:
        rates = (play.incentive / payout).tolist()
        model.no_dearer = pyo.Constraint(expr=pyo.quicksum(map(mul, rates, load_mw)) <= 1 + 1e-9)
    model.unevenness = pyo.Objective(
        expr=sum((group_mw[i] * share) ** 2 for (i, _), share in model.share.items())
    )
    for _ in range(_MOST_SPLIT_ROUNDS):
        install_rows(model, rows, load_mw)
        try:
            solve_model(model, options.for_checks())
        except NoEquilibriumError:  # the only safe split is the one in hand
            break
        split = replace(play, units=play.units.copy())
        split.units[is_tied] = totals[is_tied, None] * values(model.share, groups, stations)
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
        is_best = market.best_stations(price, TIED_WITHIN) > 0
        is_tied = is_best.sum(axis=1) > 1
        held_mw = market.mw_per_unit * units[~is_tied].sum(axis=0)
        tied_mw = market.mw_per_unit * units[is_tied].sum(axis=1)
        choices = [np.where(is_best[is_tied], row, -np.inf).argmax(axis=1) for row in harm]
        loads += [held_mw + np.bincount(choice, tied_mw, len(price)) for choice in choices]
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
    within = TIED_WITHIN * market.profit_floors(play, has_rivals=False) / market.mw_per_unit
    choices = [
        DemandCurve.alone(market, station).best_prices(unit_cost, within[station])
        for station, unit_cost in enumerate((market.energy_cost - play.incentive).tolist())
    ]
    for prices in islice(product(*choices), _MOST_PRICE_COMBINATIONS):
        yield np.array(prices)
