"""Solve the tri-level game, and say what came of it."""

import numpy as np
import pyomo.environ as pyo

from ..core.errors import listing
from ..core.options import Options
from ..core.result import Result
from ..core.summary import format_cell
from .certify import certify, certify_followers, with_label
from .leader.optimum import Leader, operator_cost
from .market import Play
from .scenario import TrilevelScenario
from .tables import tabulate


def build(scenario: TrilevelScenario, options: Options) -> pyo.ConcreteModel:
    """The operator's model, with the grid's rows as seen from the bi-level load."""
    return Leader(scenario, options).model


def solve(scenario: TrilevelScenario, options: Options, model: pyo.ConcreteModel | None) -> Result:
    leader = Leader(scenario, options, model)
    optimum = leader.optimise()
    play = optimum.play
    tables, metrics = tabulate(leader, play)
    if model is None:
        certificate = certify_followers(scenario, play, leader.flow, options)
        certificate = with_label(certificate, optimum, operator_cost(scenario, play))
    else:
        # The user's changes may have cost the operator, so its own problem is solved again.
        checks = Options(formulation=leader.formulation, deadline=options.deadline)
        certificate = certify(scenario, tables, checks)
    return Result(
        scenario=scenario,
        solver=optimum.solution.solver,
        formulation=leader.formulation,
        algorithm="central",
        finding=_finding(leader, play),
        certificate=certificate,
        metrics=metrics,
        tables=tables,
        notes=_notes(leader),
        solved_model=lambda: leader.model,
    )


def _finding(leader: Leader, play: Play) -> str:
    market, instrument = leader.market, leader.scenario.operator.instrument
    readings = leader.flow.run(market.load_mw(leader.bilevel)).readings[0]
    if leader.bilevel_is_safe:
        before = "Left alone, the stations keep the grid within its limits"
    elif np.isnan(readings).any():
        before = "Left alone, the stations load the grid until its power flow diverges"
    else:
        worst = int(np.argmax(leader.limits.excess(readings)))
        before = f"Left alone, the stations put {leader.limits.describe(worst, readings)}"
    rates = [
        f"{abs(rate):.4g} at {station}"
        for station, rate in zip(market.stations, play.incentive.tolist(), strict=True)
        if abs(rate) > 1e-9 * market.price_scale
    ]
    if not rates:
        steering = "" if leader.bilevel_is_safe else " if indifferent players choose as it wishes"
        return f"{before}; the operator needs no {instrument}{steering}."
    money = "costs the operator" if instrument == "incentive" else "collects"
    return (
        f"{before}; {'an' if instrument == 'incentive' else 'a'} {instrument} of {listing(rates)} "
        f"holds the limits, and {money} {format_cell(abs(market.payout(play)))}."
    )


def _notes(leader: Leader) -> tuple[str, ...]:
    scenario, notes = leader.scenario, []
    if leader.formulation == "milp":
        notes.append(
            f"The optimum is among multiples of operator.step = {scenario.operator.step:g}."
        )
    if np.isnan(scenario.stations.floats("blind_load_mw")).any():
        notes.append("A station without blind_load_mw takes an equal share of the bi-level load.")
    return tuple(notes)
