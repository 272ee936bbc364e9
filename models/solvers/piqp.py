"""PIQP: large convex QP."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse

from .bound_rows import solve_with_bounds
from .long_rows import with_short_rows
from .program import Answer, Program, Status
from .request import Request

_STATUS: dict[str, Status] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}
# Shorter, refined steps get through problems without a strict interior, and more regularisation
# through those with nearly parallel rows.
_ATTEMPTS: tuple[Mapping[str, float], ...] = (
    {"max_iter": 80},
    {"tau": 0.9, "iterative_refinement_always_enabled": True, "reg_lower_limit": 1e-13},
    {"reg_lower_limit": 1e-8, "reg_finetune_lower_limit": 1e-9},
)


def solve(program: Program, request: Request) -> Answer:
    """PIQP has no time limit of its own: the gateway looks at the clock when it returns."""
    return solve_with_bounds(program, lambda reduced: _persevere(reduced, request))


def _persevere(program: Program, request: Request) -> Answer:
    shortened = with_short_rows(program)
    for attempt in _ATTEMPTS[request.has_parallel_rows :]:
        request.options.seconds_left()
        answer = _solve(shortened, request, attempt)
        if answer.status == "optimal":
            break
    assert answer.x is not None and answer.duals is not None
    return replace(answer, x=answer.x[: program.size], duals=answer.duals[: len(program.row_lower)])


def _solve(program: Program, request: Request, attempt: Mapping[str, float]) -> Answer:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.verbose = request.options.verbose
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-9
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-10
    for key, value in attempt.items():
        setattr(settings, key, value)
    request.pass_options("piqp", lambda key, value: setattr(settings, key, value))

    is_equality = program.row_lower == program.row_upper
    is_range = ~is_equality & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    solver.setup(
        sparse.csc_matrix(program.hessian),
        program.cost,
        sparse.csc_matrix(program.rows[is_equality]),
        program.row_lower[is_equality],
        sparse.csc_matrix(program.rows[is_range]),
        program.row_lower[is_range],
        program.row_upper[is_range],
        program.lower,
        program.upper,
    )
    status = solver.solve()
    found = solver.result
    duals = np.zeros(len(is_equality))
    duals[is_equality] = -found.y
    duals[is_range] = found.z_l - found.z_u
    detail = status.name.removeprefix("PIQP_").replace("_", " ").lower()
    return Answer(_STATUS.get(status.name, "not_converged"), np.array(found.x), duals, None, detail)
