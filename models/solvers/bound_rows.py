"""Rows of one variable as bounds, which an interior-point solver takes at almost no cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .program import Answer, Program


def solve_with_bounds(program: Program, solve: Callable[[Program], Answer]) -> Answer:
    """Solve without those rows, and give each its dual back. All rows must be linear."""
    rows = program.rows
    is_single = (np.diff(rows.indptr) == 1) & (program.row_lower < program.row_upper)
    single = np.flatnonzero(is_single)
    column, weight = rows.indices[rows.indptr[single]], rows.data[rows.indptr[single]]
    if not len(single) or not weight.all():
        return solve(program)
    least, most = np.sort([program.row_lower[single], program.row_upper[single]] / weight, axis=0)
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, column, least)
    np.minimum.at(upper, column, most)
    if (lower > upper).any():  # perhaps by rounding alone, which is for the solver to judge
        return solve(program)
    answer = solve(
        replace(
            program,
            rows=rows[~is_single],
            row_lower=program.row_lower[~is_single],
            row_upper=program.row_upper[~is_single],
            lower=lower,
            upper=upper,
        )
    )
    if answer.x is None or answer.duals is None:
        return answer

    duals = np.zeros(len(is_single))
    duals[~is_single] = answer.duals
    push = (program.cost + program.hessian @ answer.x - rows.T @ duals)[column]
    holding = np.flatnonzero(np.where(push > 0, least == lower[column], most == upper[column]))
    first = holding[np.unique(column[holding], return_index=True)[1]]
    duals[single[first]] = push[first] / weight[first]
    return replace(answer, duals=duals)
