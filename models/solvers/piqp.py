"""PIQP: large convex QP."""

import numpy as np
import piqp
from scipy import sparse

from .program import Answer, Program, Status
from .request import Request

_STATUS: dict[str, Status] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_DUAL_INFEASIBLE": "unbounded",
}


def solve(program: Program, request: Request) -> Answer:
    """PIQP has no time limit of its own: the gateway looks at the clock when it returns."""
    answer = _solve(program, request, is_cautious=False)
    if answer.status == "optimal":
        return answer
    request.options.seconds_left()
    return _solve(program, request, is_cautious=True)


def _solve(program: Program, request: Request, is_cautious: bool) -> Answer:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.verbose = request.options.verbose
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-9
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-10
    if is_cautious:  # shorter steps get through problems that have no strict interior
        settings.tau, settings.reg_lower_limit = 0.9, 1e-13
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
