"""HiGHS: LP, MILP and small convex QP."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy
import numpy as np
from scipy import sparse

from .program import Answer, Program, Status
from .request import Request
from .scaling import solve_in_units

_STATUS: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kTimeLimit": "time_limit",
}


def solve(program: Program, request: Request) -> Answer:
    answer = _solve(program, request)
    curvature = program.hessian.diagonal()
    if curvature.any() and not request.options.solver_options:
        # The QP method's tolerances are absolute, and it often fails where larger numbers pass.
        natural = 1 / np.sqrt(np.where(curvature > 0, curvature, 1))
        for unit in (natural / 1e4, np.full(program.size, 1e-3), natural / 100):
            if answer.status in ("not_converged", "unbounded", "infeasible_or_unbounded"):
                answer = solve_in_units(program, unit, lambda scaled: _solve(scaled, request))
    return answer


@contextmanager
def own_threads() -> Iterator[None]:
    """HiGHS keeps its pool of threads from one run to the next, unless it is reset.

    A later run then fails if it asks for another number, and hangs in a forked process, which has
    the pool's record without its threads.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _solve(program: Program, request: Request) -> Answer:
    highs = highspy.Highs()

    def set_option(key: str, value: float | str) -> None:
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise ValueError(key)

    set_option("output_flag", request.options.verbose)
    set_option("mip_rel_gap", request.gap)
    set_option("mip_abs_gap", 1e-9)
    set_option("mip_feasibility_tolerance", 1e-8)
    # The active-set QP method can cycle for ever.
    set_option("qp_iteration_limit", 10_000 + 100 * program.size)
    if (seconds := request.options.seconds_left()) is not None:
        set_option("time_limit", seconds)
    request.pass_options("highs", set_option)
    highs.passModel(_as_highs_model(program))
    with own_threads():
        highs.run()

    solution, status = highs.getSolution(), highs.getModelStatus()
    return Answer(
        _STATUS.get(status.name, "not_converged"),
        np.array(solution.col_value) if solution.value_valid else None,
        np.array(solution.row_dual) if solution.dual_valid else None,
        highs.getInfo().mip_dual_bound if program.is_discrete else None,
        highs.modelStatusToString(status),
    )


def _as_highs_model(program: Program) -> highspy.HighsModel:
    model = highspy.HighsModel()
    lp, matrix = model.lp_, sparse.csc_array(program.rows)
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.constant
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    _fill(lp.a_matrix_, matrix)
    if program.is_discrete:
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in program.integer]
    if program.hessian.count_nonzero():
        model.hessian_.dim_ = program.size
        _fill(model.hessian_, sparse.tril(program.hessian, format="csc"))
    return model


def _fill(target: highspy.HighsSparseMatrix, matrix: sparse.csc_array) -> None:
    target.start_, target.index_, target.value_ = matrix.indptr, matrix.indices, matrix.data
