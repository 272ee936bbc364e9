"""Solve the retailer's game."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.options import AUTO, Options
from ..core.result import Metric, Result
from ..solvers.gateway import Solution, solve_model
from ..solvers.values import values
from .capped import CappedProblem
from .certify import RetailerBest, capped_best, certify_decisions, retailer_best, uncapped_best
from .findings import finding, notes
from .market import Market
from .mpec import mpec_model
from .scenario import RetailerScenario
from .tables import tabulate
from .uncapped import UncappedProblem

Problem = CappedProblem | UncappedProblem


def build(scenario: RetailerScenario, options: Options) -> pyo.ConcreteModel:
    """The retailer's model. Where needs cannot all be met, the least shortfall is found first."""
    formulation = _formulation(scenario, options)
    return _model(_problem(Market.of(scenario), options), formulation)


def solve(scenario: RetailerScenario, options: Options, model: pyo.ConcreteModel | None) -> Result:
    market, problem = Market.of(scenario), None
    if model is None:
        formulation = _formulation(scenario, options)
        problem = _problem(market, options)
        model = _model(problem, formulation)
    elif len(getattr(model, "price", ())) != market.horizon.slots:
        raise InputError("The model is not this scenario's: start from evgames.build(scenario).")

    solution = solve_model(model, options, gap=0, seed=scenario.seed)
    price = values(model.price, model.slots)
    schedule_kwh = market.response_kwh(price)
    if problem is None:
        best = retailer_best(market, options)
    else:
        best = _best_known(problem, solution, price, options)
    certificate = certify_decisions(market, price, schedule_kwh, best, options)

    tables, metrics = tabulate(market, price, schedule_kwh, options)
    if not scenario.is_capped:
        metrics |= _under_the_cap(market, metrics, options)
    has_no_choice = isinstance(problem, CappedProblem) and problem.fixes_every_price
    return Result(
        scenario=scenario,
        solver=solution.solver,
        formulation="mpec" if hasattr(model, "stationarity") else "qp",
        algorithm="central",
        finding=finding(metrics, tables),
        certificate=certificate,
        metrics=metrics,
        tables=tables,
        notes=notes(market, metrics, tables, has_no_choice),
        solved_model=lambda: model,
    )


def _formulation(scenario: RetailerScenario, options: Options) -> str:
    if options.formulation == "qp" and not scenario.is_capped:
        raise InputError(
            'The formulation qp rests on the price cap: with retailer.price_cap = "none", use mpec.'
        )
    if options.formulation == AUTO:
        return "qp" if scenario.is_capped else "mpec"
    return options.formulation


def _problem(market: Market, options: Options) -> Problem:
    if market.scenario.is_capped:
        return CappedProblem.of(market, options)
    return UncappedProblem.of(market, options)


def _model(problem: Problem, formulation: str) -> pyo.ConcreteModel:
    if formulation == "mpec":
        return mpec_model(problem.market, problem.bounds, problem.least_shortfall_kwh)
    return problem.model()


def _best_known(
    problem: Problem, solution: Solution, price: Floats, options: Options
) -> RetailerBest:
    """Without the cap, the search just made is not repeated: nearby prices are solved again."""
    if isinstance(problem, CappedProblem):
        return capped_best(problem, options)
    market = problem.market
    nearby = uncapped_best(UncappedProblem.of(market, options.for_checks(), near=price), options)
    if solution.bound is None:
        return replace(nearby, margin_bound=None)
    bound = solution.bound + market.generation_cost(market.fixed_load_kw)
    return replace(nearby, margin_bound=max(bound, nearby.margin))


def _under_the_cap(
    market: Market, uncapped: dict[str, Metric], options: Options
) -> dict[str, Metric]:
    """The same game with the cap, to show what the cap costs the retailer."""
    retailer = market.scenario.retailer.model_copy(update={"price_cap": "lowest_weight"})
    capped = Market.of(market.scenario.model_copy(update={"retailer": retailer}))
    model = CappedProblem.of(capped, options).model()
    profit = solve_model(model, options.for_checks()).objective
    fleet, drawn_kwh = capped.fleet, capped.response_kwh(values(model.price, model.slots))
    short_kwh = np.maximum(fleet.energy_kwh - fleet.efficiency * drawn_kwh.sum(axis=1), 0)
    cost_of_cap = float(uncapped["profit"] or 0) - profit
    return {
        "capped_profit": profit,
        "capped_shortfall_kwh": float(fleet.count @ short_kwh),
        "capped_base_load_customers": int(fleet.count @ ~capped.is_player),
        "cost_of_cap": cost_of_cap if abs(cost_of_cap) > 1e-9 * abs(profit) else 0.0,
    }
