"""Which formulation and algorithm solve the operator's problem."""

from ...core.errors import InputError
from ...core.options import AUTO, Options
from ...solvers.catalogue import can_take, require_able
from ...solvers.kinds import Kind
from ..scenario import TrilevelScenario
from .optimum import Leader
from .problem import Optimum, Problem


def choose_formulation(scenario: TrilevelScenario, options: Options) -> str:
    formulation, solver = options.formulation, options.solver
    if formulation == AUTO:
        takes_only_milp = not can_take(solver, Kind.MPEC) and can_take(solver, Kind.MILP)
        formulation = "milp" if takes_only_milp and scenario.conduct == "independent" else "mpec"
    if formulation == "milp" and scenario.conduct != "independent":
        raise InputError(
            f"The milp formulation cannot take conduct {scenario.conduct}, whose multipliers have "
            "no bound in the data: use mpec, with scip or ipopt."
        )
    require_able(solver, Kind.MILP if formulation == "milp" else Kind.MPEC)
    return formulation


def best_play(problem: Problem) -> Optimum:
    if problem.needs_no_operator and not problem.options.names_a_solver:
        return Optimum(problem.bilevel, bound=0.0)
    return Leader(problem, problem.model()).optimise()
