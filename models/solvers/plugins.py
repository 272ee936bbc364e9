"""Any other solver that Pyomo finds, through Pyomo's own interface."""

import logging
import math
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from .kinds import Kind
from .program import Status
from .request import Request

_STATUS: dict[Any, Status] = {
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.locallyOptimal: "optimal",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.infeasibleOrUnbounded: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.maxTimeLimit: "time_limit",
}


@cache
def is_found(name: str) -> bool:
    """Whether Pyomo has this solver and says that it is installed. That may prove untrue."""
    with LoggingIntercept(None, "pyomo", logging.CRITICAL):
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # plug-ins raise what they like
            return False


def solve(model: pyo.Block, name: str, request: Request) -> tuple[Status, str]:
    """Load the optimum into `model`. Returns the status, and the solver's own word for it."""
    arguments: dict[str, Any] = {"load_solutions": False, "tee": request.options.verbose}
    if (seconds := request.options.seconds_left()) is not None:
        arguments["timelimit"] = math.ceil(seconds)
    if request.options.solver_options:
        arguments["options"] = dict(request.options.solver_options)
    with LoggingIntercept(None, "pyomo", logging.CRITICAL):
        try:
            results = pyo.SolverFactory(name).solve(model, **arguments)
            condition = results.solver.termination_condition
            if _STATUS.get(condition) == "optimal":
                model.solutions.load_from(results)
        except Exception as error:  # plug-ins raise what they like
            return "not_converged", " ".join(str(error).split())[:200]
    return _STATUS.get(condition, "not_converged"), str(condition)


@cache
def solves(name: str, kind: Kind) -> bool:
    """Pyomo's record of what a solver can do is incomplete, so try a problem of the class."""
    if not is_found(name):
        return False
    model, optimum = _tiny_problem(kind)
    status, _ = solve(model, name, Request())
    found = pyo.value(model.objective, exception=False)
    return status == "optimal" and found is not None and abs(found - optimum) < 1e-4


def _tiny_problem(kind: Kind) -> tuple[pyo.ConcreteModel, float]:
    """A problem with its optimum, which changes if what marks its class is ignored."""
    model = pyo.ConcreteModel()
    domain = pyo.Integers if kind in (Kind.MILP, Kind.MINLP) else pyo.Reals
    model.x = pyo.Var(bounds=(0, 4), domain=domain, initialize=1)
    model.y = pyo.Var(bounds=(0, 1), initialize=1)
    x, y = model.x, model.y
    model.total = pyo.Constraint(expr=x + y >= 1.5)
    objective, optimum = {
        Kind.LP: (x + 2 * y, 1.5),
        Kind.QP: (x**2 + y**2, 1.125),
        Kind.MILP: (x + 1.5 * y, 1.75),
        Kind.NLP: (x - y**2, -0.5),
        Kind.MPEC: (x**2 + y**2, 2.25),
        Kind.MINLP: (x**2 + y**2, 1.25),
        Kind.GENERAL: (x**4 + y**4, 2 * 0.75**4),
    }[kind]
    model.objective = pyo.Objective(expr=objective)
    if kind is Kind.MPEC:
        model.one_of = pyo.SOSConstraint(rule=lambda _: [x, y], sos=1)
    return model, optimum
