"""Any other solver that Pyomo finds, through Pyomo's own interface."""

import logging
import math
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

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
