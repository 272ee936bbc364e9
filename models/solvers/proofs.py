"""What a solver's answer proves: a bound on the objective, or that the model has no point."""

from dataclasses import replace

import numpy as np

from .active_set import kkt_error
from .catalogue import run
from .kinds import Kind, classify
from .program import Answer, Program, Status
from .request import Request

_SEARCHES_GLOBALLY = ("highs", "scip")
_LARGEST_KKT_ERROR = 1e-8
_LARGEST_OVERSHOOT = 1e-4  # of a bound beyond a feasible point, through a solver's tolerances


def proven_bound(program: Program, kind: Kind, answer: Answer, request: Request) -> float | None:
    """The bound of the solver's search. A convex program's KKT point is its own bound."""
    assert answer.x is not None
    objective, bound = program.objective(answer.x), answer.bound
    if kind.is_convex:
        has_strict_tolerances = bound is None and not request.options.solver_options
        if has_strict_tolerances or (
            answer.duals is not None
            and kkt_error(program, answer.x, answer.duals) <= _LARGEST_KKT_ERROR
        ):
            return objective
    if bound is None or not np.isfinite(bound):
        return None
    size = 1 + abs(objective) + abs(objective - program.constant)
    return min(bound, objective) if bound <= objective + _LARGEST_OVERSHOOT * size else None


def proven_status(
    program: Program, kind: Kind, name: str, said: Status, request: Request
) -> Status:
    """`infeasible` and `unbounded` only with a proof, and `no_point_found` for a failed search.

    A local method proves nothing, an interior-point method little, and a user's option can cut
    feasible points off. So a global solver, with its own options, looks for any point at all.
    """
    is_trusted = name in _SEARCHES_GLOBALLY and not request.options.solver_options
    is_in_doubt = {
        "infeasible": not is_trusted,
        "infeasible_or_unbounded": True,
        "unbounded": not is_trusted,
        "not_converged": kind.is_convex and name != "highs",
    }
    if not is_in_doubt.get(said):
        return said
    flat = program.without_objective()
    # Whoever chose a local solver is not kept waiting for a global search.
    checked = _linear_part(flat) if name == "ipopt" else flat
    checker = "highs" if classify(checked) in (Kind.LP, Kind.MILP) else "scip"
    found = run(checker, checked, Request(request.options.for_checks())).status
    if found in ("infeasible", "infeasible_or_unbounded"):  # with no objective, it is bounded
        return "infeasible"
    if found == "time_limit":
        return found
    if found == "optimal" and (name != "ipopt" or kind.is_convex):
        return "unbounded" if said.endswith("unbounded") else "not_converged"
    return "no_point_found" if said == "infeasible" else "not_converged"


def _linear_part(program: Program) -> Program:
    """A relaxation: without the nonlinear rows and the SOS1 sets."""
    linear = program.without_rows([*program.products.row.tolist(), *program.curved_rows])
    return replace(linear, sos1=())
