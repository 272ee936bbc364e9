"""The one way to solve a Pyomo model: classify it, pick a solver, and accept only an optimum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from ..core.errors import NoEquilibriumError
from ..core.options import AUTO, TIME_LIMIT_MESSAGE, Options
from . import plugins
from .catalogue import BUNDLED, SOLVERS_FOR, require_able, run, works
from .compiler import Compiled, NotQuadraticError, compile_model, the_objective
from .kinds import Kind, classify
from .polish import polish
from .program import Answer, Program
from .proofs import proven_bound, proven_status
from .request import Request
from .scaling import objective_factor


class NoPointFoundError(NoEquilibriumError):
    """The solver met no feasible point. The status is `infeasible` only if none exists."""


@dataclass(frozen=True)
class Solution:
    """An optimum. The variables' values are in the model."""

    solver: str
    kind: Kind
    objective: float
    bound: float | None
    """No feasible point is better than this. None where the solver proved no bound."""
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
        return _solve_general(model, plugin, request)
    kind = classify(compiled.program)
    require_able(name, kind)
    factor = objective_factor(compiled.program)
    program = compiled.program.scaled(factor)
    if name in (AUTO, *BUNDLED):
        name, answer = _first_answer(program, kind, request)
    else:
        answer = _plugin_answer(model, compiled, factor, kind, request)
        answer = replace(answer, status=proven_status(program, kind, name, answer.status, request))
    if answer.status != "optimal":
        raise _failure(name, answer, program, compiled.sense / factor)
    request.options.seconds_left()
    answer = polish(program, answer, request)
    answer = replace(answer, bound=proven_bound(program, kind, answer, request))
    return _load(model, compiled, answer, factor, name, kind)


def _first_answer(program: Program, kind: Kind, request: Request) -> tuple[str, Answer]:
    """The chosen solver's answer. `auto` goes on to the next solver if one fails numerically."""
    options = request.options
    names = filter(works, SOLVERS_FOR[kind] if options.solver == AUTO else [options.solver])
    for name in names:
        answer = run(name, program, request)
        answer = replace(answer, status=proven_status(program, kind, name, answer.status, request))
        if answer.status != "not_converged" or options.solver_options:
            break
    return name, answer


def _plugin_answer(
    model: pyo.Block, compiled: Compiled, factor: float, kind: Kind, request: Request
) -> Answer:
    name = request.options.solver
    answer = plugins.solve(model, name, request)
    # For other classes, plug-ins give a local optimum's own objective as its bound.
    has_searched = kind is Kind.MILP or name.startswith("scip")
    bound = answer.bound * factor if has_searched and answer.bound is not None else None
    x = np.nan_to_num(np.array([variable.value for variable in compiled.variables], dtype=float))
    return replace(answer, x=x if answer.status == "optimal" else None, bound=bound)


def _solve_general(model: pyo.Block, name: str, request: Request) -> Solution:
    answer = plugins.solve(model, name, request)
    if answer.status != "optimal":
        is_proven = answer.status != "infeasible" or name.startswith("scip")
        raise _failure(name, answer if is_proven else Answer("no_point_found"))
    return Solution(name, Kind.GENERAL, pyo.value(the_objective(model)), None, ComponentMap())


def _load(
    model: pyo.Block, compiled: Compiled, answer: Answer, factor: float, name: str, kind: Kind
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
    bound = None if answer.bound is None else compiled.sense * min(answer.bound / factor, objective)
    return Solution(name, kind, compiled.sense * objective, bound, duals)


def _failure(
    name: str, answer: Answer, program: Program | None = None, factor: float = 1.0
) -> NoEquilibriumError:
    metrics: dict[str, Any] = {}
    if program is not None and answer.status == "time_limit" and answer.bound is not None:
        metrics["bound"] = answer.bound * factor
        if answer.x is not None:
            metrics["incumbent"] = program.objective(answer.x) * factor
    if answer.status == "infeasible":
        return NoPointFoundError("No point meets all of the model's constraints.", "infeasible")
    if answer.status == "no_point_found":
        return NoPointFoundError(
            f"{name} found no point that meets all of the model's constraints, though one may "
            "exist: try scip.",
            "not_converged",
        )
    if answer.status == "unbounded":
        return NoEquilibriumError(f"{name} found the model's objective unbounded.", "unbounded")
    if answer.status == "time_limit":
        return NoEquilibriumError(TIME_LIMIT_MESSAGE, "time_limit", metrics)
    message = f"{name} found no optimum ({answer.detail}): try another solver."
    return NoEquilibriumError(message, "not_converged")
