"""The certificate: each customer's problem solved again, and a bound on the retailer's gain."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.certificate import Certificate, Check, gain_check, violation_check
from ..core.decisions import read_numbers, read_schedule
from ..core.options import Options
from ..core.result import Tables
from ..solvers.gateway import solve_model
from ..solvers.values import values
from .fleet import Fleet, groups, has_few_groups
from .market import Market
from .model import customer_model, payoff
from .pricing.capped import CappedProblem
from .pricing.uncapped import UncappedProblem
from .scenario import RetailerScenario

_MOST_QP_VARIABLES = 3000


@dataclass(frozen=True)
class RetailerBest:
    """What the retailer could reach. A margin is revenue less the cost that the players add."""

    least_shortfall_kwh: float
    margin: float
    margin_bound: float | None
    """No prices earn more. None if only nearby prices were searched."""
    price: Floats | None = None
    """Prices that earn `margin`, where a search found it."""


def certify(scenario: RetailerScenario, tables: Tables, options: Options) -> Certificate:
    market, slots = Market.of(scenario), scenario.horizon.slots
    price = read_numbers(tables, "slots", ["price"], rows=slots)[:, 0]
    schedule_kwh = read_schedule(tables, market.fleet.names, slots)
    return certify_decisions(market, price, schedule_kwh, retailer_best(market, options), options)


def retailer_best(market: Market, options: Options) -> RetailerBest:
    if market.scenario.is_capped:
        return capped_best(CappedProblem.of(market, options), options)
    return uncapped_best(UncappedProblem.of(market, options.for_checks()), options)


def capped_best(problem: CappedProblem, options: Options) -> RetailerBest:
    bound = problem.margin_bound(options)
    return RetailerBest(problem.least_shortfall_kwh, bound, bound)


def uncapped_best(problem: UncappedProblem, options: Options) -> RetailerBest:
    market, model = problem.market, problem.mpec()
    solution = problem.search(model, options.for_checks())
    price = values(model.price, model.slots)
    load_kw = market.load_kw(market.response_kwh(price))
    margin = market.revenue(price, load_kw) - market.added_cost(load_kw)
    return RetailerBest(problem.least_shortfall_kwh, margin, solution.bound, price)


def certify_decisions(
    market: Market, price: Floats, schedule_kwh: Floats, best: RetailerBest, options: Options
) -> Certificate:
    load_kw = market.load_kw(schedule_kwh)
    revenue, added_cost = market.revenue(price, load_kw), market.added_cost(load_kw)
    margin = revenue - added_cost
    # The base load's own cost would hide any gain, and a margin can be near zero by chance.
    worth_of_needs = market.lowest_weight * market.players_energy_kwh
    turnover = max(abs(revenue) + abs(added_cost), 1e-6 * worth_of_needs) or np.inf
    checks = (
        *_customer_gains(market, price, schedule_kwh, options),
        gain_check(
            "the retailer's best prices",
            ["the retailer"],
            gains=[best.margin - margin],
            payoffs=[margin],
            floor=turnover,
        ),
        _price_check(market, price),
        *_charging_checks(market, schedule_kwh, best.least_shortfall_kwh),
    )
    if best.margin_bound is None:
        return Certificate(checks, market.scenario.tolerance, "local")
    gap = float(max(0.0, best.margin_bound - margin) / turnover)
    return Certificate(checks, market.scenario.tolerance, "global", gap)


def _customer_gains(
    market: Market, price: Floats, schedule_kwh: Floats, options: Options
) -> list[Check]:
    """By the exact response (5), and where there are few customers by their Pyomo QP as well."""
    players, rows = market.players, np.flatnonzero(market.is_player)
    if not len(players):
        return []
    now, best = np.empty(len(players)), np.empty(len(players))
    for part, chunk in players.chunks():
        full_kwh = chunk.kwh(chunk.presence)
        share = schedule_kwh[rows[part]] / np.where(full_kwh > 0, full_kwh, np.inf)
        now[part] = _mean_payoff(chunk, price, share)
        best[part] = _mean_payoff(chunk, price, np.minimum(chunk.best_share(price), 1))

    keys = market.stay_of_player[0], players.weight
    if has_few_groups(_MOST_QP_VARIABLES // market.horizon.slots, *keys):
        kind, first = groups(*keys)
        distinct = players[first]
        model = customer_model(distinct, price)
        solve_model(model, options.for_checks())
        share = values(model.share, distinct.names, range(market.horizon.slots))
        best = np.maximum(best, _mean_payoff(distinct, price, share)[kind])
    description = "each customer's best response"
    return [gain_check(description, players.names, gains=best - now, payoffs=now, floor=1e-6)]


def _mean_payoff(customers: Fleet, price: Floats, share: Floats) -> Floats:
    """(3) over the stay, as a share of w·δ."""
    hourly = payoff(share, price / customers.weight[:, None])
    total: Floats = np.einsum("ih,ih->i", customers.presence, hourly)
    return total / (customers.end - customers.begin)


def _price_check(market: Market, price: Floats) -> Check:
    cap = market.lowest_weight if market.scenario.is_capped else np.inf
    return violation_check(
        "prices between 0 and the cap" if market.scenario.is_capped else "no negative price",
        [f"the price at {market.horizon.label(slot)}" for slot in range(len(price))],
        excess=np.maximum(-price, price - cap),
        scale=market.lowest_weight,
    )


def _charging_checks(
    market: Market, schedule_kwh: Floats, least_shortfall_kwh: float
) -> list[Check]:
    fleet, is_player = market.fleet, market.is_player
    outside_kwh = np.empty(len(fleet))
    for rows, chunk in fleet.chunks():
        kwh = schedule_kwh[rows]
        allowed = np.clip(kwh, 0, chunk.kwh(chunk.presence))
        if (is_base_load := ~is_player[rows]).any():
            allowed[is_base_load] = chunk[is_base_load].uncontrolled_kwh()
        outside_kwh[rows] = np.abs(kwh - allowed).sum(axis=1)
    description = "charging within stay and power" + (
        "" if is_player.all() else ", or as base load"
    )
    checks = [violation_check(description, fleet.names, excess=outside_kwh, scale=fleet.scale_kwh)]

    players, scale = market.players, market.players.scale_kwh
    short_kwh = players.need_kwh - schedule_kwh.sum(axis=1)[is_player]
    if least_shortfall_kwh == 0:
        met = violation_check("every need met", players.names, excess=abs(short_kwh), scale=scale)
        return [*checks, met] if len(players) else checks
    total_kwh = (players.count * players.efficiency) @ short_kwh
    return [
        *checks,
        violation_check("no battery overfilled", players.names, excess=-short_kwh, scale=scale),
        violation_check(
            "the least total shortfall",
            ["the retailer"],
            excess=[total_kwh - least_shortfall_kwh],
            scale=market.players_energy_kwh,
        ),
    ]
