"""The one way to solve a Pyomo model: classify it, pick a solver, and accept only an optimum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from scipy import sparse

from ..core.errors import NoEquilibriumError
from ..core.options import AUTO, TIME_LIMIT_MESSAGE, Options
from . import plugins
from .catalogue import BUNDLED, SOLVERS_FOR, adapter, require_able, works
from .compiler import Compiled, NotQuadraticError, compile_model, the_objective
from .kinds import Kind, classify
from .polish import polish
from .program import Answer, Program
from .request import Request
from .scaling import objective_factor


@dataclass(frozen=True)
class Solution:
    """An optimum. The variables' values are in the model."""

    solver: str
    kind: Kind
    objective: float
    bound: float | None
    """No feasible point is better than this. None if the optimum is only local."""
    duals: ComponentMap
    """By constraint: the change in the objective per unit added to its right-hand side."""

    @property
    def gap(self) -> float | None:
        return None if self.bound is None else relative_gap(self.objective, self.bound)


def relative_gap(objective: float, bound: float) -> float:
    difference = abs(objective - bound)
    return difference / max(abs(objective), abs(bound)) if difference > 1e-9 else 0.0


def solve_model(
    model: pyo.Block,
    options: Options | None = None,
    *,
    gap: float = Request.gap,
    starts: int = Request.starts,
    seed: int = 0,
    has_parallel_rows: bool = False,
) -> Solution:
    """Solve `model` and load its values.

    Raises `InputError` if the solver cannot take the model, and `NoEquilibriumError` for anything
    but an optimum. After a time limit its `metrics` hold the `incumbent` and the `bound`.
    """
    request = Request(options or Options(), gap, starts, seed, has_parallel_rows)
    name = request.options.solver
    try:
        compiled = compile_model(model)
    except NotQuadraticError:
        require_able(name, Kind.GENERAL)
        plugin = "scip_direct" if name in (AUTO, "scip") else name
        return _solve_by_plugin(model, plugin, Kind.GENERAL, request)
    kind = classify(compiled.program)
    require_able(name, kind)
    if name not in (AUTO, *BUNDLED):
        return _solve_by_plugin(model, name, kind, request, compiled)

    factor = objective_factor(compiled.program)
    program = compiled.program.scaled(factor)
    name, answer = _first_answer(program, kind, request)
    if answer.status != "optimal":
        raise _failure(name, answer, program, compiled.sense / factor)
    request.options.seconds_left()
    is_global = kind.is_convex or name != "ipopt"
    return _load(model, compiled, polish(program, answer, request), factor, name, kind, is_global)


def _first_answer(program: Program, kind: Kind, request: Request) -> tuple[str, Answer]:
    """The chosen solver's answer. `auto` goes on to the next solver if one fails numerically."""
    options = request.options
    names = filter(works, SOLVERS_FOR[kind] if options.solver == AUTO else [options.solver])
    for name in names:
        answer = _run(name, program, request)
        if kind.is_convex and answer.status in ("infeasible", "not_converged") and name != "highs":
            # Interior-point methods can neither prove infeasibility reliably nor rule it out.
            status = "infeasible" if _has_no_point(program, options) else "not_converged"
            answer = replace(answer, status=status)  # type: ignore[arg-type]
        if answer.status != "not_converged" or options.solver_options:
            break
    return name, answer


def _run(name: str, program: Program, request: Request) -> Answer:
    request.options.seconds_left()
    if (program.lower > program.upper).any():
        return Answer("infeasible")
    if program.size == 0:
        holds = program.violation(program.cost) <= 1e-9
        return Answer(
            "optimal" if holds else "infeasible", program.cost, program.rows @ program.cost
        )
    return adapter(name)(program, request)


def _has_no_point(program: Program, options: Options) -> bool:
    flat = sparse.csc_array(program.hessian.shape)
    feasibility = replace(program, cost=np.zeros(program.size), hessian=flat)
    return _run("highs", feasibility, Request(options.for_checks())).status == "infeasible"


def _solve_by_plugin(
    model: pyo.Block, name: str, kind: Kind, request: Request, compiled: Compiled | None = None
) -> Solution:
    status, detail = plugins.solve(model, name, request)
    if status != "optimal":
        raise _failure(name, Answer(status, detail=detail))
    if compiled is None:
        return Solution(name, kind, pyo.value(the_objective(model)), None, ComponentMap())
    factor = objective_factor(compiled.program)
    x = np.nan_to_num(np.array([variable.value for variable in compiled.variables], dtype=float))
    answer = polish(compiled.program.scaled(factor), Answer("optimal", x), request)
    # Nothing says whether an unknown solver searched a nonconvex problem globally.
    return _load(model, compiled, answer, factor, name, kind, kind.is_convex or kind is Kind.MILP)


def _load(
    model: pyo.Block,
    compiled: Compiled,
    answer: Answer,
    factor: float,
    name: str,
    kind: Kind,
    is_global: bool,
) -> Solution:
    assert answer.x is not None
    x = np.clip(answer.x, compiled.program.lower, compiled.program.upper) + 0.0
    for variable, value in zip(compiled.variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    duals = ComponentMap()
    if answer.duals is not None:
        values = (answer.duals * compiled.sense / factor).tolist()
        duals.update(zip(compiled.constraints, values, strict=True))
    if isinstance(getattr(model, "dual", None), pyo.Suffix):
        model.dual.update(duals)
    objective = compiled.program.objective(x)
    bound = objective if kind.is_convex or answer.bound is None else answer.bound / factor
    proven = compiled.sense * min(bound, objective) if is_global else None
    return Solution(name, kind, compiled.sense * objective, proven, duals)


def _failure(
    name: str, answer: Answer, program: Program | None = None, factor: float = 1.0
) -> NoEquilibriumError:
    metrics: dict[str, Any] = {}
    if program is not None and answer.status == "time_limit" and answer.bound is not None:
        metrics["bound"] = answer.bound * factor
        if answer.x is not None:
            metrics["incumbent"] = program.objective(answer.x) * factor
    message = {
        "infeasible": f"{name} found no point that meets all of the model's constraints.",
        "unbounded": f"{name} found the model's objective unbounded.",
        "time_limit": TIME_LIMIT_MESSAGE,
        "not_converged": f"{name} found no optimum ({answer.detail}): try another solver.",
    }[answer.status]
    return NoEquilibriumError(message, answer.status, metrics)
