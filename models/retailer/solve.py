"""Solve the retailer's game."""

from dataclasses import dataclass, replace

import pyomo.environ as pyo

from ..core.arrays import Floats
from ..core.certificate import Certificate
from ..core.errors import InputError, NoEquilibriumError, require_own_model
from ..core.options import AUTO, Options
from ..core.result import Metric, Result
from ..solvers.gateway import solve_model
from ..solvers.values import values
from .certify import RetailerBest, capped_best, certify_decisions, retailer_best, uncapped_best
from .findings import finding, notes
from .market import Market
from .pricing.capped import CappedProblem
from .pricing.uncapped import UncappedProblem
from .scenario import RetailerScenario
from .tables import tabulate

_MOST_REFINEMENTS = 20


@dataclass(frozen=True)
class _Answer:
    model: pyo.ConcreteModel
    solver: str
    price: Floats
    schedule_kwh: Floats
    certificate: Certificate
    needs_fix_prices: bool = False


def build(scenario: RetailerScenario, options: Options) -> pyo.ConcreteModel:
    """The retailer's model. Where needs cannot all be met, the least shortfall is found first."""
    _check_request(scenario, options)
    if not scenario.is_capped:
        return UncappedProblem.of(Market.of(scenario), options).mpec()
    problem = CappedProblem.of(Market.of(scenario), options)
    return problem.mpec() if options.formulation == "mpec" else problem.qp()


def solve(scenario: RetailerScenario, options: Options, model: pyo.ConcreteModel | None) -> Result:
    _check_request(scenario, options)
    market = Market.of(scenario)
    if model is not None:
        answer = _solve_changed(market, model, options)
    elif scenario.is_capped:
        answer = _solve_capped(market, options)
    else:
        answer = _solve_uncapped(market, options)
    tables, metrics = tabulate(market, answer.price, answer.schedule_kwh, options)
    if not scenario.is_capped:
        metrics |= _under_the_cap(market, metrics, options)
    model = answer.model
    return Result(
        scenario=scenario,
        solver=answer.solver,
        formulation="mpec" if hasattr(model, "stationarity") else "qp",
        algorithm="central",
        finding=finding(metrics, tables),
        certificate=answer.certificate,
        metrics=metrics,
        tables=tables,
        notes=notes(market, metrics, tables, answer.needs_fix_prices),
        solved_model=lambda: model,
    )


def _check_request(scenario: RetailerScenario, options: Options) -> None:
    if options.formulation == "qp" and not scenario.is_capped:
        raise InputError(
            'The formulation qp rests on the price cap: with retailer.price_cap = "none", use mpec.'
        )


def _solve_capped(market: Market, options: Options) -> _Answer:
    problem = CappedProblem.of(market, options)
    model = problem.mpec() if options.formulation == "mpec" else problem.qp()
    solver = solve_model(model, options, starts=1).solver  # the cap leaves the MPEC convex too
    price, best = values(model.price, model.slots), capped_best(problem, options)
    answer = _certified(market, model, solver, price, best, options)
    return replace(answer, needs_fix_prices=problem.fixes_every_price)


def _solve_uncapped(market: Market, options: Options) -> _Answer:
    """The search is not repeated for the certificate: nearby prices are solved for again.

    A local solver may stop where a price meets a weight, and a global one within its gap of the
    optimum. Better prices nearby then take the place of theirs.
    """
    problem = UncappedProblem.of(market, options)
    model = problem.mpec()
    try:
        solution = problem.search(model, options)
        solver, bound, price = solution.solver, solution.bound, values(model.price, model.slots)
    except NoEquilibriumError as error:
        # The least shortfall leaves so few prices that a solver can miss them all. One is known.
        if problem.limits.start is None or error.status == "time_limit":
            raise
        solver = "scip" if options.solver == AUTO else options.solver
        bound, price = None, problem.limits.start * market.lowest_weight
    for _ in range(_MOST_REFINEMENTS):
        nearby = uncapped_best(UncappedProblem.of(market, options.for_checks(), price), options)
        best = replace(nearby, margin_bound=None if bound is None else max(bound, nearby.margin))
        answer = _certified(market, model, solver, price, best, options)
        if answer.certificate.certified or nearby.price is None:
            break
        price = nearby.price
    return answer


def _solve_changed(market: Market, model: pyo.ConcreteModel, options: Options) -> _Answer:
    require_own_model(len(getattr(model, "price", ())) == market.horizon.slots)
    solver = solve_model(model, options, seed=market.scenario.seed).solver
    price, best = values(model.price, model.slots), retailer_best(market, options)
    return _certified(market, model, solver, price, best, options)


def _certified(
    market: Market,
    model: pyo.ConcreteModel,
    solver: str,
    price: Floats,
    best: RetailerBest,
    options: Options,
) -> _Answer:
    schedule_kwh = market.response_kwh(price)
    certificate = certify_decisions(market, price, schedule_kwh, best, options)
    return _Answer(model, solver, price, schedule_kwh, certificate)


def _under_the_cap(
    market: Market, uncapped: dict[str, Metric], options: Options
) -> dict[str, Metric]:
    """The same game with the cap, to show what the cap costs the retailer."""
    retailer = market.scenario.retailer.model_copy(update={"price_cap": "lowest_weight"})
    capped = Market.of(market.scenario.model_copy(update={"retailer": retailer}))
    model = CappedProblem.of(capped, options).qp()
    profit = solve_model(model, options.for_checks()).objective
    fleet, drawn_kwh = capped.fleet, capped.response_kwh(values(model.price, model.slots))
    cost_of_cap = float(uncapped["profit"] or 0) - profit
    return {
        "capped_profit": profit,
        "capped_shortfall_kwh": float(fleet.count @ fleet.shortfall_kwh(drawn_kwh)),
        "capped_base_load_customers": int(fleet.count @ ~capped.is_player),
        "cost_of_cap": cost_of_cap if abs(cost_of_cap) > 1e-9 * abs(profit) else 0.0,
    }
