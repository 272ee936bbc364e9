"""Solve the tri-level game, and say what came of it."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from ..core.certificate import Certificate
from ..core.errors import listing, require_own_model
from ..core.options import Options
from ..core.result import Result, Tables
from ..core.summary import format_cell
from .certify import certify, certify_optimum
from .leader.methods import best_play, choose_formulation
from .leader.optimum import Leader
from .leader.problem import Optimum, Problem
from .market import Play
from .scenario import TrilevelScenario
from .tables import tabulate


def build(scenario: TrilevelScenario, options: Options) -> pyo.ConcreteModel:
    """The operator's model, with the grid's rows as seen from the bi-level load."""
    return Problem(scenario, options, choose_formulation(scenario, options)).model()


def solve(scenario: TrilevelScenario, options: Options, model: pyo.ConcreteModel | None) -> Result:
    if model is not None:
        return _solve_changed(scenario, options, model)
    problem = Problem(scenario, options, choose_formulation(scenario, options))
    optimum = best_play(problem)
    return _result(problem, optimum, lambda _: certify_optimum(problem, optimum, options))


def _solve_changed(
    scenario: TrilevelScenario, options: Options, model: pyo.ConcreteModel
) -> Result:
    """The user's changes may have cost the operator, so its own problem is solved too."""
    axes = [list(getattr(model, name, ())) for name in ("groups", "stations")]
    require_own_model(axes == [scenario.groups.names, scenario.stations.names])
    problem = Problem(scenario, options, "mpec" if model.component("digit") is None else "milp")
    optimum = Leader(problem, model, is_users=True).optimise()
    checks = Options(formulation=problem.formulation, deadline=options.deadline)
    return _result(problem, optimum, lambda tables: certify(scenario, tables, checks))


def _result(
    problem: Problem, optimum: Optimum, certificate_of: Callable[[Tables], Certificate]
) -> Result:
    tables, metrics = tabulate(problem, optimum.play)
    return Result(
        scenario=problem.scenario,
        solver=optimum.solver,
        formulation=problem.formulation,
        algorithm="central",
        finding=_finding(problem, optimum.play),
        certificate=certificate_of(tables),
        metrics=metrics,
        tables=tables,
        notes=_notes(problem),
        solved_model=problem.model if optimum.model is None else lambda: optimum.model,
    )


def _finding(problem: Problem, play: Play) -> str:
    market, instrument = problem.market, problem.scenario.operator.instrument
    readings = problem.flow.run(market.load_mw(problem.bilevel)).readings[0]
    if problem.bilevel_is_safe:
        before = "Left alone, the stations keep the grid within its limits"
    elif np.isnan(readings).any():
        before = "Left alone, the stations load the grid until its power flow diverges"
    else:
        worst = int(np.argmax(problem.limits.excess(readings)))
        before = f"Left alone, the stations put {problem.limits.describe(worst, readings)}"
    rates = [
        f"{abs(rate):.4g} at {station}"
        for station, rate in zip(market.stations, play.incentive.tolist(), strict=True)
        if abs(rate) > 1e-9 * market.price_scale
    ]
    if not rates:
        steering = "" if problem.bilevel_is_safe else " if indifferent players choose as it wishes"
        return f"{before}; the operator needs no {instrument}{steering}."
    money = "costs the operator" if instrument == "incentive" else "collects"
    return (
        f"{before}; {'an' if instrument == 'incentive' else 'a'} {instrument} of {listing(rates)} "
        f"holds the limits, and {money} {format_cell(abs(market.payout(play)))}."
    )


def _notes(problem: Problem) -> tuple[str, ...]:
    scenario, notes = problem.scenario, []
    if problem.formulation == "milp":
        notes.append(
            f"The optimum is among multiples of operator.step = {scenario.operator.step:g}."
        )
    if np.isnan(scenario.stations.floats("blind_load_mw")).any():
        notes.append("A station without blind_load_mw takes an equal share of the bi-level load.")
    return tuple(notes)
